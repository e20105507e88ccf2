"""The report's figures. Each is drawn from the result's details alone, as a PNG."""

import base64
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Json = dict[str, Any]
BLUE, ORANGE, GREY = "#1f5fa8", "#d9620f", "#b8c2cc"
_MOST_PANELS = 12
_STYLE: Any = {
    "text.parse_math": False,  # a user's "$" is only a dollar sign
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    image: str
    wide: bool = False


def draw_plots(summary: Json, details: Json) -> tuple[list[Plot], Plot | None]:
    """The figures that suit this result, and apart from them the top series."""
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        series = details["digest"].get("series")
        return list(_plots(summary, details)), _series(series) if series else None


def _plots(summary: Json, details: Json) -> Iterator[Plot]:
    digest = details["digest"]
    if "density" in details:
        yield _density(details["density"])
    if mixing := details.get("mixing"):
        yield _heat_map(mixing) if len(mixing["shape"]) == 2 else _mixing(mixing)
    if digest.get("scatter", {}).get("points"):
        yield _scatter(digest["scatter"])
        yield _levels(digest["levels"], summary["spec"]["decision"].get("fdr"))
    if details.get("likelihood", {}).get("parameters"):
        yield _likelihood(details["likelihood"]["parameters"])


def _single() -> tuple[Figure, Axes]:
    figure = Figure((4.8, 3.1), layout="constrained")
    return figure, figure.subplots()


def _panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(max(count, 2), 4)
    rows = -(-count // columns)
    figure = Figure((9.8, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _image(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _label(text: str) -> str:
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= 32 else text[:31] + "…"


def _density(density: Json) -> Plot:
    figure, axes = _single()
    histogram = density["histogram"]
    axes.stairs(histogram["density"], histogram["edges"], fill=True, color=GREY, label="data")
    axes.plot(density["x"], density["density"], color=BLUE, label="fitted mixture")
    if density.get("null"):
        axes.plot(density["x"], density["null"], color=ORANGE, linestyle="--", label="null part")
    axes.set(xlabel=_label(density["variable"]), ylabel="density")
    axes.legend()
    return Plot("The data and the fit", "The curve should follow the histogram.", _image(figure))


def _mixing(mixing: Json) -> Plot:
    figure, axes = _single()
    nodes, mass, density = (np.array(mixing[key], float) for key in ("nodes", "mass", "density"))
    smooth = ~np.isnan(density)
    axes.fill_between(nodes[smooth], density[smooth], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(nodes[smooth], density[smooth], color=BLUE)
    share = np.cumsum(mass * smooth) / max(mass[smooth].sum(), 1e-300)
    first, last = np.searchsorted(share, [0.001, 0.999]) + np.array([-2, 2])
    ends = nodes[np.clip([first, last], 0, len(nodes) - 1)]
    axes.set(xlabel=mixing["dimensions"][0], ylabel="density", ylim=(0, None))
    caption = "The fitted mixing distribution, f_n."
    if not smooth.all():
        ends = np.array([min(ends[0], 0), max(ends[1], 0)])
        axes.axvline(0, color=ORANGE, linestyle="--")
        caption += f" A further {mass[~smooth].sum():.1%} lies at exactly zero."
    if ends[0] < ends[1]:
        axes.set_xlim(*ends)
    return Plot(f"The spread of the true {mixing['dimensions'][0]}s", caption, _image(figure))


def _heat_map(mixing: Json) -> Plot:
    figure, axes = _single()
    nodes = np.reshape(mixing["nodes"], (*mixing["shape"], 2))
    mass = np.reshape(mixing["mass"], mixing["shape"])
    mesh = axes.pcolormesh(
        nodes[0, :, 1], np.log10(nodes[:, 0, 0]), mass, cmap="Blues", shading="nearest"
    )
    figure.colorbar(mesh, label="share of series")
    axes.set(xlabel="autocorrelation φ", ylabel="log₁₀ of the innovation variance")
    return Plot("The series' noise", "The fitted mixing distribution, f_n.", _image(figure))


def _scatter(scatter: Json) -> Plot:
    figure, axes = _single()
    x, lfdr, found = np.array(scatter["points"], float).T
    is_z = scatter["statistic"] == "z"
    x = np.clip(x, -15, 15) if is_z else x
    for chosen, colour, label in ((found == 0, GREY, "other"), (found == 1, BLUE, "discovery")):
        axes.scatter(x[chosen], lfdr[chosen], s=7, color=colour, label=label, linewidths=0)
    axes.set(xlabel="z" if is_z else "estimated level", ylabel="lfdr", ylim=(-0.03, 1.03))
    axes.legend(loc="upper right")
    caption = "A unit's lfdr is the chance that it is null. Large jobs show a sample."
    return Plot("Local false discovery rates", caption, _image(figure))


def _levels(levels: Json, chosen: float | None) -> Plot:
    figure, axes = _single()
    axes.plot(levels["fdr"], levels["found"], color=BLUE)
    if chosen and chosen <= levels["fdr"][-1]:
        axes.axvline(chosen, color=ORANGE, linestyle="--")
    axes.set(
        xlabel="false discovery rate",
        ylabel="discoveries",
        ylim=(0, 1.05 * max(levels["found"][-1], 1)),
    )
    return Plot("Discoveries at other rates", "Any of these needs no new fit.", _image(figure))


def _likelihood(curves: Json) -> Plot:
    figure, panels = _panels(min(len(curves), _MOST_PANELS), 2.4)
    for axes, (name, curve) in zip(panels, curves.items(), strict=False):
        lines = {"this fit": curve["log_likelihood"], **curve["comparisons"]}
        for label, values in lines.items():
            colour = BLUE if label == "this fit" else ORANGE if label == "profile" else "#444"
            axes.plot(
                curve["values"], np.subtract(values, max(values)), ".-", color=colour, label=label
            )
        axes.set(xlabel=_label(name))
        axes.locator_params(nbins=5)
    panels[0].set(ylabel="log-likelihood less its peak")
    if len(lines) > 1:
        panels[0].legend()
    caption = "Along each parameter, with the others held at their estimates."
    return Plot("The likelihood", caption, _image(figure), wide=True)


def _series(series: list[Json]) -> Plot:
    figure, panels = _panels(len(series), 1.7)
    for axes, one in zip(panels, series, strict=True):
        times = one["times"]
        is_dated = isinstance(times[0], str)
        axes.axhline(0, color=GREY, linewidth=1)
        axes.plot(
            np.array(times, "datetime64[s]") if is_dated else times,
            one["values"],
            color=BLUE,
            linewidth=1,
        )
        axes.axhline(float(np.mean(one["values"])), color=ORANGE, linestyle="--", linewidth=1)
        axes.set_title(_label(one["id"]), fontsize=9)
        if is_dated:
            axes.set_xticks(
                np.array([times[0], times[-1]], "datetime64[s]"), [times[0][:10], times[-1][:10]]
            )
    return Plot("Their series", "The dashed line is the series' mean.", _image(figure), wide=True)

"""The little that the report needs of the units, so that it never has to read them."""

from typing import Any

import numpy as np
import polars as pl

TOP_UNITS = 25
_SCATTER_POINTS = 600
_LEVELS = np.linspace(0, 0.3, 61)


def digest(units: pl.DataFrame, series: list[dict[str, Any]]) -> dict[str, Any]:
    """`series` are the best ar1 series, each with its row in `units`."""
    if "lfdr" not in units:
        return {"top": _plain(units.head(TOP_UNITS))}
    statistic = "z" if "z" in units else "posterior_mean"
    lfdr = units["lfdr"].fill_null(np.inf).to_numpy()
    count = min(_SCATTER_POINTS // 3, len(lfdr))
    best = np.argpartition(lfdr, count - 1)[:count]
    best = best[np.lexsort([best, -np.abs(units[statistic].gather(best).to_numpy()), lfdr[best]])]
    spread = np.linspace(0, len(lfdr) - 1, _SCATTER_POINTS).astype(int)
    # The sample is topped up with borderline units, which are few but are what the plot is about.
    borderline = np.flatnonzero((lfdr > 0.01) & (lfdr < 0.9))
    picked = np.unique(np.concatenate([best, spread, borderline[:: len(borderline) // 300 + 1]]))
    points = units.select(statistic, "lfdr", "discovery")[picked].filter(pl.first().is_finite())
    low = units["qvalue"].filter(units["qvalue"] <= _LEVELS[-1]).sort().to_numpy()
    drawn = [one for one in series if units["discovery"][one["row"]]]
    return {
        "top": _plain(units[best[:TOP_UNITS]].filter(pl.col("status") == "ok")),
        "scatter": {"statistic": statistic, "points": [list(row) for row in points.rows()]},
        "levels": {
            "fdr": _LEVELS.tolist(),
            "found": np.searchsorted(low, _LEVELS, "right").tolist(),
        },
        "series": [one | {"id": str(units["id"][one["row"]])[:200]} for one in drawn],
    }


def _plain(frame: pl.DataFrame) -> list[dict[str, Any]]:
    """Rows as JSON, which has no infinity."""
    finite = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))
    return frame.with_columns(finite, pl.col(pl.String).str.head(200)).to_dicts()

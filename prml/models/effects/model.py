"""The effects model: its problem, and each unit's posterior under a fit."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from prml.core.posterior import run_posterior_kernel
from prml.decisions import cumulative_rate
from prml.models.base import Scores
from prml.models.centre import bulk_notices, describe_bulk, misfit_notices, selection_notices
from prml.models.effects import kernel
from prml.models.effects.errors import known_errors
from prml.models.effects.options import NODE_COST, Estimates
from prml.models.effects.problem import EffectsProblem, beyond_grid
from prml.models.effects.support import Support
from prml.models.grids import curve_and_histogram, mixing_details, normal_density
from prml.runtime import Runtime
from prml.schema import Floats

problem = EffectsProblem

_MISFIT_ADVICE = (
    "Either most units carry some effect, and model.threshold picks out the large ones; or the "
    "standard errors are off, and two_groups with an empirical null allows for that."
)


def score(data: Estimates, state: dict[str, Any], level: float, runtime: Runtime) -> Scores:
    scale, threshold, mass = state["scale"], state["threshold"], np.array(state["mass"])
    support = Support(np.array(state["nodes"]), np.array(state["widths"]))
    x = data.estimates / scale
    errors = known_errors(data, tuple(state["variance_prior"])) / scale
    tail = (1 - level) / 2
    sure = beyond_grid(x, errors, support.nodes)
    inputs = support.inputs(
        np.where(sure, 0, x), errors, support.atom, threshold, tail, ndtri(tail)
    )
    out = run_posterior_kernel(kernel.posterior, inputs, mass, (6, 3), runtime, 8 * NODE_COST)

    far, own = x[sure], errors[sure]
    chance = ndtr((threshold - np.abs(far)) / own)
    wrong = data.n * chance / (data.n * chance + 1 - chance)  # at prior odds of 1 to n
    out[:, sure] = wrong, wrong, far, own, far + ndtri(tail) * own, far - ndtri(tail) * own
    if state["constant"]:
        out[[kernel.LFDR, kernel.LFSR]] = 1.0
    out[kernel.MEAN :] *= scale
    names = "lfdr", "lfsr", "posterior_mean", "posterior_sd", "lower", "upper"
    columns = dict(zip(names, out, strict=True))

    z = x / errors
    bulk = describe_bulk(z, symmetric=False)
    notices = bulk_notices(bulk, len(z), empirical=False) + (
        selection_notices(2 * ndtr(-np.abs(z).min()), len(z))
        or ([] if threshold else misfit_notices(bulk, False, _MISFIT_ADVICE))
    )
    widths = support.widths * scale
    details = {
        "mixing": mixing_details("effect", support.nodes * scale, mass, widths, support.atom),
        "density": _density(z, errors, support, mass),
    }
    columns |= {"svalue": cumulative_rate(columns["lfsr"], runtime), "z": z}
    return Scores(columns, details, notices, never_discovered=np.abs(z) < ndtri(0.75))


def _density(z: Floats, errors: Floats, support: Support, mass: Floats) -> dict[str, Any]:
    """The density of estimate / se, averaged over the spread of the standard errors."""
    x, histogram = curve_and_histogram(z, np.clip(z.min(), -12, -4), np.clip(z.max(), 4, 12))
    typical = np.quantile(errors, (np.arange(16) + 0.5) / 16)[:, None]
    means, sds = support.nodes / typical, np.hypot(1, support.sds / typical)
    density = (normal_density(x[:, None, None], means, sds) * mass).sum(axis=2).mean(axis=1)
    return {
        "variable": "estimate / se",
        "x": x.tolist(),
        "density": density.tolist(),
        "null": (mass[support.atom] * normal_density(x, 0, 1)).tolist(),
        "histogram": histogram,
    }

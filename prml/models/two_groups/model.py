"""The two-groups model: its problem, and each unit's posterior under a fit."""

import math
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from prml.core.gaussian_kernel import LOG_ROOT_TWO_PI
from prml.core.posterior import posterior_expectations, standard_deviation
from prml.core.threads import side_by_side
from prml.decisions import benjamini_hochberg
from prml.errors import SpecError
from prml.models.base import Scores
from prml.models.centre import bulk_notices, misfit_notices, selection_notices
from prml.models.grids import curve_and_histogram, mixing_details, normal_density
from prml.models.two_groups.kernel import make_inputs, signed_kernel
from prml.models.two_groups.options import Statistics
from prml.models.two_groups.problem import (
    TwoGroupsProblem,
    bulk_of,
    sides_of,
    sure_limits,
    z_scores,
)
from prml.result import Notice
from prml.runtime import Runtime
from prml.schema import Floats

problem = TwoGroupsProblem

_MISFIT_ADVICE = (
    'If most units should be null, fit again with model.null = "empirical" (--null empirical). '
    "If you expect most to carry some effect, this result stands."
)


def score(data: Statistics, state: dict[str, Any], level: float, runtime: Runtime) -> Scores:
    sides = state["sides"]
    if sides_of(data) != sides:
        message = f"That job was fitted to {sides} statistics, but these are {sides_of(data)}."
        raise SpecError(message.replace("_", "-"), pointer="/score_with")
    nodes, mass = np.array(state["nodes"]), np.array(state["mass"])
    if sides == "unsigned":  # each effect is reported in the direction of its own statistic
        nodes = np.concatenate([-nodes[:0:-1], nodes])
        mass = np.concatenate([mass[:0:-1] / 2, mass[:1], mass[1:] / 2])
    z = z_scores(data)
    x = (z - state["null_mean"]) / state["null_sd"] if state["empirical"] else z
    columns, p_values, density, notices = side_by_side(
        runtime,
        len(z) * len(nodes),
        lambda: _posterior(x, nodes, mass, state, runtime),
        lambda: _p_values(data, x, state),
        lambda: _density(z, nodes, mass, state),
        lambda: _notices(data, z, state),
    )
    step = np.full(len(nodes), nodes[1] - nodes[0])
    mixing = mixing_details("effect", nodes, mass, step, int(np.abs(nodes).argmin()))
    return Scores(
        columns | {"z": z} | p_values,
        {"mixing": mixing, "density": density},
        notices,
        never_discovered=p_values["pvalue"] > 0.5,
    )


def _p_values(data: Statistics, x: Floats, state: dict[str, Any]) -> dict[str, Floats]:
    if data.kind == "p" and not state["empirical"]:
        p = np.exp(data.values)
    else:
        p = ndtr(-x) if state["sides"] == "one_sided" else 2 * ndtr(-np.abs(x))
    return {"pvalue": p, "pvalue_bh": benjamini_hochberg(p)}


def _posterior(
    x: Floats, nodes: Floats, mass: Floats, state: dict[str, Any], runtime: Runtime
) -> dict[str, Floats]:
    low, high = sure_limits(nodes)
    inputs = make_inputs(np.clip(x, max(low, -high), high), nodes, 0.0, 1.0)
    functions: list[np.ndarray] = [nodes == 0, nodes < 0, nodes > 0, nodes, nodes**2]
    lfdr, negative, positive, mean, square = posterior_expectations(
        signed_kernel, inputs, mass, functions, runtime
    )
    lfsr = np.minimum(lfdr + np.minimum(negative, positive), 1.0)
    sd = standard_deviation(mean, square)

    # Sure signals are not shrunk. Their share is spread over a tail that falls like 1 / x².
    sure = np.flatnonzero((x < low) | (x > high))
    size = np.minimum(np.abs(x[sure]), 1e100)
    log_signal = math.log(state["sure_share"] * high / 2) - 2 * np.log(size)
    log_null = math.log(mass[nodes == 0][0]) - LOG_ROOT_TWO_PI - size**2 / 2
    lfdr[sure] = lfsr[sure] = expit(log_null - log_signal)
    mean[sure], sd[sure] = x[sure], 1.0
    if state["constant"]:
        lfdr[:], lfsr[:], mean[:] = 1.0, 1.0, 0.0
    mean *= state["null_sd"]
    sd *= state["null_sd"]
    return {"lfdr": lfdr, "lfsr": lfsr, "posterior_mean": mean, "posterior_sd": sd}


def _density(z: Floats, nodes: Floats, mass: Floats, state: dict[str, Any]) -> dict[str, Any]:
    mean, sd, unsigned = state["null_mean"], state["null_sd"], state["sides"] == "unsigned"
    lower = 0.0 if unsigned else np.clip(z.min(), mean - 12 * sd, mean - 4 * sd)
    x, histogram = curve_and_histogram(z, lower, np.clip(z.max(), mean + 4 * sd, mean + 12 * sd))
    parts = normal_density(x[:, None], mean + sd * nodes, sd) * mass * (2 if unsigned else 1)
    return {
        "variable": "|z|" if unsigned else "z",
        "x": x.tolist(),
        "density": parts.sum(axis=1).tolist(),
        "null": parts[:, nodes == 0].sum(axis=1).tolist(),
        "histogram": histogram,
    }


def _notices(data: Statistics, z: Floats, state: dict[str, Any]) -> list[Notice]:
    unsigned = state["sides"] == "unsigned"
    bulk = bulk_of(data)
    notices = bulk_notices(bulk, len(z), state["empirical"])
    # Shifted z-scores may all be far from zero, but a filter leaves a hole there on both sides.
    if state["empirical"] and data.kind != "p" and not z.min() < 0 < z.max():
        return notices
    largest = ndtr(-z.min()) if data.one_sided else 2 * ndtr(-np.abs(z).min())
    if selected := selection_notices(largest, len(z)):
        return notices + selected
    return notices + ([] if state["empirical"] else misfit_notices(bulk, unsigned, _MISFIT_ADVICE))

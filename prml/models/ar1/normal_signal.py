"""Each series' posterior and test, under a fit with a normal signal."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from prml.common.grids import mixing_details, normal_density
from prml.common.runtime import Runtime
from prml.common.schema import Flags, Floats
from prml.core.kernel import Inputs, padded
from prml.core.posterior import run_posterior_kernel, standard_deviation
from prml.errors import SpecError
from prml.models.ar1 import kernel as layout
from prml.models.ar1 import notices
from prml.models.ar1.options import SignalPanel
from prml.models.ar1.problem import (
    at_parameters,
    far_signals,
    kernels,
    known_error_inputs,
    posterior_outputs,
    signal_terms,
)
from prml.models.ar1.sums import SIGNAL_FLOOR, summarise
from prml.models.ar1.support import Support
from prml.models.series.levels import Levels
from prml.screening.evidence import Columns, Evidence, State
from prml.screening.tests import Tests

ADVICE = (
    "Either most series have some mean, and model.threshold picks out the large ones; or they "
    "share shocks, which model.factors removes."
)
# f_n all but forgets nodes that no series used. This much of f₀ lets a new series use them.
_OPEN_MIND = 1e-4
_NO_SIGNAL, _LEAST_P = 1e-12, 1e-300
_FLAT_SD = 1e12  # of a signal that is not shrunk at all, in units of the noise
_DRAWN_NODES = np.linspace(-4, 4, 81)  # in signal sds


@dataclass(frozen=True, kw_only=True)
class NormalSignal(Evidence):
    """The paper's signal is normal, so its posterior needs no grid of levels."""

    summaries: Columns

    def posterior(self, level: float, runtime: Runtime) -> Columns:
        """The interval is that of an atom at zero and a normal, with the posterior's moments."""
        lfdr, mean, sd = (self.summaries[n] for n in ("lfdr", "posterior_mean", "posterior_sd"))
        signal = np.maximum(1 - lfdr, _NO_SIGNAL)
        centre = mean / signal
        spread = np.sqrt(np.maximum(sd**2 / signal - lfdr * centre**2, 0.0))
        tail = np.minimum((1 - level) / 2 / signal, 1.0)
        with np.errstate(invalid="ignore"):  # an end at the atom has no normal quantile
            below, above = ndtri(tail) * spread, ndtri(np.maximum(tail - lfdr / signal, 0)) * spread
        lower = np.where(centre + below < 0, centre + below, np.fmax(centre + above, 0.0))
        upper = np.where(centre - below > 0, centre - below, np.fmin(centre - above, 0.0))
        return self.summaries | {"lower": lower, "upper": upper}


def papers_evidence(panel: SignalPanel, state: State, runtime: Runtime) -> Evidence:
    (gap, unit), scale = state["step"], state["scale"]
    if unit != panel.step[1]:
        message = f"That job's times were in {unit}s, but these are in {panel.step[1]}s."
        raise SpecError(message, pointer="/score_with")
    sums = panel.cache.get("sums") or summarise(panel, scale)
    support = Support(np.array(state["variances"]), np.array(state["phis"]))
    mass, terms, kept = np.array(state["mass"]), signal_terms(panel), support.covers(sums)
    inputs = support.inputs(sums, gap / panel.step[0], terms)
    inputs, far = _as_fitted(inputs, sums.level, sums.level_se, state)

    module, scratch_rows = kernels(panel)
    scoring = (1 - _OPEN_MIND) * padded(mass).ravel() + _OPEN_MIND * support.uniform()
    shape, cost = (posterior_outputs(panel), scratch_rows), panel.node_cost
    out, flat = (
        run_posterior_kernel(module.posterior, given, scoring, shape, runtime, 3 * cost)[:, kept]
        for given in (inputs, at_parameters(inputs, -math.inf, _FLAT_SD))
    )
    # Under a flat prior, the chance of the other sign is a p-value given the residuals.
    tail = flat[layout.LFSR] if panel.basis is None else flat[-1] / 2
    z = np.copysign(ndtri(np.clip(tail, _LEAST_P, 0.5)), flat[layout.MEAN])
    errors = standard_deviation(flat[layout.MEAN], flat[layout.MEAN_SQUARE])
    why = (
        "far noisier than any that was fitted. Look for a slip in units, or widen "
        "model.grid.variance."
    )
    wandering = float(mass[:, support.phis > notices.WANDERING_PHI].sum())
    return NormalSignal(
        tests=Tests(z=z, errors=errors, advice=ADVICE),
        summaries=_summaries(out, scale, terms),
        details={"mixing": _noise_mixing(support, mass, scale)},
        notices=notices.unscorable_notices(~kept, "outside_support", why)
        + notices.far_notices(far)
        + notices.level_notices(sums.level, sums.level_se, wandering),
        unscorable=~kept,
    )


def reduced_evidence(levels: Levels, state: State, runtime: Runtime) -> Evidence:
    scale, sd, null = state["scale"], state["signal_sd"], float(expit(state["null_logit"]))
    level, error = levels.estimate / scale, levels.normal_errors() / scale
    inputs, far = _as_fitted(known_error_inputs(level, error), level, error, state)
    shape = layout.MEAN + 1, layout.MEANS + 1
    out = run_posterior_kernel(layout.posterior, inputs, np.ones(1), shape, runtime, 100)
    nodes, atom = _DRAWN_NODES * sd * scale, len(_DRAWN_NODES) // 2
    mass = normal_density(_DRAWN_NODES, 0, 1) * (_DRAWN_NODES != 0)
    mass *= (1 - null) / mass.sum()
    mass[atom] = null
    return NormalSignal(
        tests=Tests(z=levels.z, errors=levels.error, advice=ADVICE),
        summaries=_summaries(out, scale, 1),
        details={"mixing": mixing_details("mean", nodes, mass, np.gradient(nodes), atom)},
        notices=notices.far_notices(far),
    )


def _as_fitted(inputs: Inputs, level: Floats, error: Floats, state: State) -> tuple[Inputs, Flags]:
    """Far levels get a signal as wide as themselves, so that they are hardly shrunk."""
    far = far_signals(level, error, state["signal_sd"]) & state["spares_far"]
    inputs = inputs._replace(data=inputs.data.copy())
    inputs.data[far, SIGNAL_FLOOR] = level[far] ** 2
    return at_parameters(inputs, state["null_logit"], state["signal_sd"]), far


def _summaries(out: Floats, scale: float, terms: int) -> Columns:
    return {
        "lfdr": out[layout.LFDR],
        "lfsr": out[layout.LFSR],
        "posterior_mean": scale * out[layout.MEAN],
        "posterior_sd": scale * standard_deviation(out[layout.MEAN], out[layout.MEAN_SQUARE]),
        **{f"posterior_mean_{k + 1}": scale * out[layout.MEAN + k] for k in range(1, terms)},
    }


def _noise_mixing(support: Support, mass: Floats, scale: float) -> dict[str, Any]:
    variances = support.variances * scale**2
    cells = np.outer(np.gradient(variances), np.gradient(support.phis))
    return {
        "dimensions": ["variance", "phi"],
        "shape": list(mass.shape),
        "nodes": [
            [variance, phi] for variance in variances.tolist() for phi in support.phis.tolist()
        ],
        "mass": mass.ravel().tolist(),
        "density": (mass / cells).ravel().tolist(),
    }

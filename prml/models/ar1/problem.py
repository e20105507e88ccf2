"""Fitting a normal signal: over the paper's AR(1) noise (its section 4.3), or to reduced series."""

import math
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import expit

from prml.common.runtime import SERIAL
from prml.common.schema import Flags, Floats
from prml.core.kernel import Inputs, Units, padded
from prml.core.posterior import run_posterior_kernel
from prml.core.problem import Mixture, Parameter, Problem
from prml.errors import SpecError
from prml.models.ar1 import kernel as constant_kernel
from prml.models.ar1.options import Ar1Grid, SignalPanel
from prml.models.ar1.sums import FIRST_RECORD, LAST_RECORD, LENGTH, OFFSET, SIGNAL_FLOOR, summarise
from prml.models.ar1.support import Support
from prml.screening.evidence import State

_FAR = 10.0
_WORTH_WINDOWS = 500_000  # series times nodes: a smaller fit is quick, and stays exact


def signal_terms(panel: SignalPanel) -> int:
    return 1 if panel.basis is None else panel.basis.shape[1]


def kernels(panel: SignalPanel) -> tuple[ModuleType, int]:
    """The module with this signal's kernel and posterior, and the scratch rows that they need."""
    terms = signal_terms(panel)
    if panel.basis is None:
        return constant_kernel, constant_kernel.MEANS + terms
    from prml.models.ar1 import basis_kernel  # compiled only for those who need it

    return basis_kernel, constant_kernel.MEANS + terms + (terms + 1) ** 2


def posterior_outputs(panel: SignalPanel) -> int:
    return constant_kernel.MEAN + signal_terms(panel) + (panel.basis is not None)


def at_parameters(inputs: Inputs, null_logit: float, signal_sd: float) -> Inputs:
    scalars = inputs.scalars.copy()
    scalars[: constant_kernel.TERMS] = expit(null_logit), expit(-null_logit), signal_sd**2
    return inputs._replace(scalars=scalars)


def far_signals(level: Floats, error: Floats, signal_sd: float) -> Flags:
    """Levels far beyond both the other signals and their own noise."""
    return np.abs(level) > _FAR * np.maximum(signal_sd, error)


def least_signal_sd(errors: Floats) -> float:
    """Signals much smaller than a series' noise cannot be told from none, nor π identified."""
    return 2 * float(np.median(errors))


def usual_signal(level: Floats, error: Floats, least: float) -> tuple[float, float]:
    """The size of a clear level, and the share of such levels."""
    clear = np.abs(level) > 3 * np.maximum(error, least / 20)
    usual = float(np.median(np.abs(level[clear]))) if clear.any() else 0.0
    return max(usual, least), float(clear.mean())


class NormalSignalProblem(Problem):
    """Each series' signal is zero, or else N(0, signal_sd²)."""

    kernel_slopes = 2
    scale: float
    inputs: Inputs
    uniform: Floats
    spares_far: bool
    findings: State
    posterior: Any = staticmethod(constant_kernel.posterior)
    outputs = constant_kernel.MEAN + 1  # of `posterior`
    lfdr_sample = 2000

    def _choose_units(
        self, level: Floats, error: Floats, least: float, fitted: Flags, height: float = 1.0
    ) -> None:
        usual, clear = usual_signal(level, error, least)
        # One level of a million would otherwise set the signal's sd, and hide every other signal.
        if self.spares_far:
            fitted = fitted & ~far_signals(level, error, usual)
        self.units = np.flatnonzero(fitted).astype(np.int32)
        n, share = len(self.units), min(max(2 * clear, 0.02), 0.9)
        rough, edge = min(2 / math.sqrt(n * share), 1.0), math.log(20 * n + 20)
        least, usual = math.log(least / height), math.log(usual / height)
        self.parameters = [
            Parameter("null_proportion", math.log(1 / share - 1), -edge, edge, rough, "logit"),
            Parameter("signal_sd", usual, least, usual + 12, rough / 2, "log", self.scale),
        ]

    def mixture(self, theta: Floats) -> Mixture:
        return Mixture(at_parameters(self.inputs, theta[0], math.exp(theta[1])), self.uniform)

    def lfdr_under(self, theta: Floats, masses: Floats, sample: Units) -> list[Floats]:
        inputs, shape = self.mixture(theta).inputs, (self.outputs, self.scratch_rows)
        sampled = inputs._replace(data=inputs.data[sample])
        outs = (run_posterior_kernel(self.posterior, sampled, m, shape, SERIAL, 1) for m in masses)
        return [out[constant_kernel.LFDR] for out in outs]

    def state(self, theta: Floats, mass: Floats) -> dict[str, Any]:
        return {
            "scale": self.scale,
            "null_logit": float(theta[0]),
            "signal_sd": math.exp(theta[1]),
            "spares_far": self.spares_far,
            "findings": self.findings,
        }


class Ar1Problem(NormalSignalProblem):
    def __init__(
        self, panel: SignalPanel, grid: Ar1Grid, fixed: dict[str, float], findings: State
    ) -> None:
        self.sums = sums = panel.cache["sums"] = summarise(panel)
        self.step, self.scale, self.findings = panel.step, sums.scale, findings
        self.support = Support.choose(sums, grid)
        self.size, self.grid = self.support.size, self.support.option(sums.scale)
        module, self.scratch_rows = kernels(panel)
        self.kernel, self.node_cost = module.kernel, panel.node_cost
        self.posterior, self.outputs = module.posterior, posterior_outputs(panel)
        self.inputs = self.support.inputs(sums, sums.typical_gap, signal_terms(panel))
        self.uniform = self.support.uniform()

        covered = self.support.covers(sums)
        if not covered.any():
            raise SpecError("The grid's variances are far below the data's.", pointer="/model/grid")
        self.spares_far = "signal_sd" not in fixed and panel.basis is None
        least = least_signal_sd(sums.level_se[sums.lengths >= 3])
        height = 1.0 if panel.basis is None else float(np.sqrt(np.mean(panel.basis**2)))
        self._choose_units(sums.level, sums.level_se, least, covered, height)
        self.log_constant = -float(sums.lengths[self.units].sum()) * math.log(sums.scale)
        if panel.basis is None and len(self.units) * self.size > _WORTH_WINDOWS:
            from prml.models.ar1.window_kernel import with_windows  # compiled only when needed

            sd = self.parameters[1]
            log_sd = sd.from_user(fixed[sd.name]) if sd.name in fixed else sd.start
            self.inputs = with_windows(at_parameters(self.inputs, 0.0, math.exp(log_sd)))

    def sort_keys(self) -> list[Floats]:
        return [key[self.units] for key in self.sums.keys]

    def state(self, theta: Floats, mass: Floats) -> dict[str, Any]:
        return super().state(theta, mass) | {
            "step": [self.step[0] * self.sums.typical_gap, self.step[1]],
            "variances": self.support.variances.tolist(),
            "phis": self.support.phis.tolist(),
            "mass": self.support.unpadded(mass).tolist(),
        }


class ReducedProblem(NormalSignalProblem):
    """The noise is already in the levels' errors, so the grid has one node."""

    kernel = staticmethod(constant_kernel.kernel)
    scratch_rows = constant_kernel.MEANS + 1

    def __init__(
        self, level: Floats, error: Floats, fixed: dict[str, float], findings: State
    ) -> None:
        self.scale, self.findings = float(np.median(error)), findings
        self.level, self.error = level, error = level / self.scale, error / self.scale
        self.size, self.grid = 1, {}
        self.inputs, self.uniform = known_error_inputs(level, error), np.ones(1)
        self.spares_far = "signal_sd" not in fixed
        self._choose_units(level, error, least_signal_sd(error), np.ones(len(level), bool))
        self.log_constant = -math.fsum(np.log(error[self.units] * self.scale))

    def sort_keys(self) -> list[Floats]:
        return [np.abs(self.level[self.units]), self.error[self.units]]


def known_error_inputs(level: Floats, error: Floats) -> Inputs:
    """To the kernel, a level is 1 / error² identical observations of white noise with σ² = 1."""
    n = len(level)
    data, records = np.zeros((n, SIGNAL_FLOOR + 1)), np.zeros((n, 7))
    data[:, FIRST_RECORD], data[:, LAST_RECORD] = np.arange(n), np.arange(n) + 1
    data[:, LENGTH], data[:, OFFSET] = 1, level
    records[:, 1] = error**-2.0
    nodes = np.array([[1.0], [1.0], [math.log(2 * math.pi)]])
    table = padded(np.array([[0.0], [1.0], [0.0]]), repeat_last=True)
    return Inputs(data, nodes, np.array([0.5, 0.5, 1.0, 1.0]), records, table)

"""Fitting a screen: effects come from an atom at zero and a distribution of any shape."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from prml.common.runtime import SERIAL
from prml.common.schema import Floats
from prml.core.kernel import Inputs, Units
from prml.core.posterior import posterior_expectations
from prml.core.problem import Mixture, Problem, Proportion
from prml.errors import SpecError
from prml.screening.prior import SpikeAndSlab
from prml.screening.support import POINT_NULL, NullSet, Support

# In standard errors. Smaller effects pass for nulls; the notch of the starting guess ends here.
BLIND_ZONE = 1.3
_JUST_BEYOND = 1.5  # the stretch past the blind zone whose effects hint at those within
_TRACE = 1e-6  # a node with more of itself in the null set keeps its mass in the EM steps
_WIDEST_TILT = 500.0  # in log odds: enough to lift the smallest mass that the recursion keeps


class ScreenProblem(Problem):
    """A model sets the attributes below and those of Problem, and gives `inputs` and `state`.

    The starting guess's parameters are the last of θ.
    """

    kernel_slopes = 0
    support: Support
    start: SpikeAndSlab
    null: NullSet = POINT_NULL
    resolution: float = 1.0  # a typical standard error, on the scale of the nodes
    far_share: float = 0.0  # of all units: sure signals, which are counted but not fitted
    far_null_share: float = 0.0  # the part of that share which is far on a one-sided null's side
    fixed_null: float | None = None
    top: float | None = None  # the null is then all the rest
    lfdr_sample = 10_000

    @abstractmethod
    def inputs(self, theta: Floats) -> Inputs:
        """The kernel's inputs for all units."""

    def mixture(self, theta: Floats) -> Mixture:
        return self.start.mixture(self.inputs(theta), theta)

    def proportion(self, theta: Floats, mass: Floats, sample: Units) -> Proportion:
        if self.top:
            return Proportion("null_proportion", np.zeros(len(mass)), 0, 0, 0, 0, 1 - self.top)
        is_null, inputs = self.support.null_weights(self.null), self.inputs(theta)
        scoring = self.start.with_extra_unit(mass)
        sampled = inputs._replace(data=inputs.data[sample])
        (lfdr,) = posterior_expectations(
            self.kernel, sampled, scoring, [is_null], SERIAL, self.scratch_rows
        )
        return Proportion(
            "null_proportion",
            is_null * (1 - self.far_share) + self.far_null_share,
            sampling_se(lfdr, float(scoring @ is_null), len(self.units)),
            *self.unseen(mass),
            self.start.prior_count,
            self.fixed_null,
        )

    def lfdr_under(self, theta: Floats, masses: Floats, sample: Units) -> list[Floats]:
        inputs, is_null = self.inputs(theta), self.support.null_weights(self.null)
        sampled, mean = inputs._replace(data=inputs.data[sample]), masses.mean(axis=0)
        ratios = masses / np.maximum(mean, 1e-300)
        means = posterior_expectations(
            self.kernel, sampled, mean, [*(ratios * is_null), *ratios], SERIAL, self.scratch_rows
        )
        return list(np.divide(means[: len(masses)], means[len(masses) :]))

    def unseen(self, mass: Floats) -> tuple[float, float]:
        """How far the null proportion could be below and above the fit's, unseen."""
        nodes, is_null = self.support.nodes, self.support.null_weights(self.null)
        edges = np.minimum(np.abs(nodes - self.null.lower), np.abs(nodes - self.null.upper))
        sizes = edges / self.resolution
        below, above = hidden_signal(mass * (1 - is_null), self.support.widths, sizes, BLIND_ZONE)
        if self.null.upper > BLIND_ZONE * self.resolution:  # the doubt is only over their side
            below = float((mass * is_null)[sizes < BLIND_ZONE].sum())
        return below, above

    def scoring_mass(self, mass: Floats, counts: Callable[[Floats], Floats]) -> Floats:
        weights, mass = self.support.null_weights(self.null), self.start.with_extra_unit(mass)
        if self.fixed_null is not None:  # it is a share of all units, the far ones too
            share = (self.fixed_null - self.far_null_share) / max(1 - self.far_share, _TRACE)
            mass = with_null_share(mass, weights, share)
        return self.start.em_steps(mass, weights > _TRACE, counts)


def with_null_share(mass: Floats, null_weights: Floats, share: float) -> Floats:
    """The mass, tilted towards or away from the null set until that has this share of it."""

    def tilted(log_odds: float) -> Floats:
        result = mass * (expit(log_odds) ** null_weights * expit(-log_odds) ** (1 - null_weights))
        return result / result.sum()

    def excess(log_odds: float) -> float:
        return float(tilted(log_odds) @ null_weights) - min(max(share, _TRACE**2), 1 - _TRACE**2)

    if excess(-_WIDEST_TILT) > 0 or excess(_WIDEST_TILT) < 0:
        message = "The grid has too little room on one side of the null's edge for that share."
        raise SpecError(message, pointer="/fixed/null_proportion")
    return tilted(brentq(excess, -_WIDEST_TILT, _WIDEST_TILT))


def sampling_se(lfdr: Floats, null_proportion: float, n: int) -> float:
    """The error of a mixing proportion whose two components are known, from a sample's lfdr."""
    binomial = max(null_proportion * (1 - null_proportion), 1e-15)
    information = n * np.mean((lfdr - null_proportion) ** 2) / binomial**2 if n else 0
    return float(1 / math.sqrt(information + 12))  # at most the sd of a uniform proportion


def hidden_signal(mass: Floats, widths: Floats, sizes: Floats, blind: float) -> tuple[float, float]:
    """How far the null proportion could be below and above the fitted atom, unseen.

    `sizes` are the nodes' distances from the null, in standard errors. Effects smaller than `blind`
    pass for nulls. They might be as dense as the effects just beyond, or there might be none.
    """
    inside, nearby = (sizes > 0) & (sizes < blind), (sizes > 0) & (sizes < blind + _JUST_BEYOND)
    if not inside.any():
        return 0.0, 0.0
    level = (mass / widths)[nearby].max()
    below = level * widths[sizes < blind].sum() - mass[inside].sum()
    return float(max(below, 0.0)), float(mass[inside].sum())

"""The starting guess of the models with an atom at zero: π₀·δ₀ + (1 − π₀)·ψ₀.

π₀ and the spread τ of ψ₀ join θ. ψ₀ vanishes at zero, which is what tells the atom apart from tiny
effects, and has a Student-t tail, so that no size of effect is ruled out.

Where the null is a range, tiny effects are null anyway. The notch, and the pull towards the atom,
would then only push mass over the range's edge, so they fade; and a fitted share of the atom is
spread over the range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from prml.common.schema import Flags, Floats
from prml.core.kernel import Inputs
from prml.core.problem import Mixture, Parameter
from prml.screening.support import NullSet, Support

# ψ₀ ∝ u² / (u² + this²) near zero, in standard errors. A narrower notch finds more of weak
# normal effects, but passes the FDR when weak effects keep away from zero.
NOTCH = 0.5
TAIL_DF = 6.0
SPREAD_PRIOR_SD = 1.0  # of log τ, around the typical spread
# π₀'s Beta prior counts as this many nulls, and up to three times as many in a small screen: the
# accuracy matrix's rows of 200 units need them to hold the FDR.
_PRIOR_NULLS, _SMALL_SCREEN = 8, 500
_EM_STEPS = 6  # enough to catch up; run to its end, EM would pile the mass on a few nodes
_WELL_INSIDE = 0.9  # the atom is spread only over nodes with this much of themselves in the null


def prior_nulls(n: float) -> float:
    return _PRIOR_NULLS * (1 + 2 / (1 + n / _SMALL_SCREEN))


@dataclass(frozen=True)
class SpikeAndSlab:
    n: int
    nodes: Floats
    atom: int
    shape: Floats  # the part of ψ₀'s mass that does not depend on τ; zero at the atom
    typical_spread: float
    least_spread: float
    favours_null: bool = True
    pull: float = 1.0  # how much of that favour is kept
    small_effects: Floats | None = None  # a distribution over a null range, beside the atom

    @classmethod
    def for_null(
        cls,
        null: NullSet | None,
        support: Support,
        n: int,
        heights: Floats,
        spreads: tuple[float, float],
        error: float = 1.0,
    ) -> Self:
        """The start that suits this null; None is one that has nothing to do with zero.

        `heights` multiply ψ₀'s density, `spreads` are τ's typical and least values, and `error` is
        a typical standard error.
        """
        nodes, notch = support.nodes, NOTCH * error
        pull = math.exp(-(min(null.reach / notch, 30.0) ** 2)) if null else 0.0
        dip = (nodes**2 + (1 - pull) * notch**2) / (nodes**2 + notch**2) * (nodes != 0)
        small = None
        if null:
            inside = (support.null_weights(null) > _WELL_INSIDE) & (np.abs(nodes) <= null.reach)
            if inside.sum() > 1:
                small = inside * support.widths / (inside @ support.widths)
        shape = dip * support.widths * heights
        return cls(n, nodes, support.atom, shape, *spreads, pull=pull, small_effects=small)

    @property
    def prior_count(self) -> float:
        """π₀ has a Beta(this, 1) prior. It favours values near 1, the more so in small screens."""
        count = prior_nulls(self.n) if self.favours_null else 1.0
        return self.pull * count + (1 - self.pull)

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        centre, least = math.log(self.typical_spread), math.log(self.least_spread)
        rough_se = max(min(12 / math.sqrt(self.n + 1), 1.0), 0.1)
        small = Parameter("start_small_share", -1.0, -12.0, 12.0, 1.0, "logit", tuning=True)
        return [
            *([] if self.small_effects is None else [small]),
            Parameter("start_null_mass", 2.5, -5.0, 25.0, rough_se, "logit", tuning=True),
            Parameter(
                "start_spread", centre, least, centre + 6, rough_se, "log", unit, tuning=True
            ),
        ]

    def signal(self, log_spread: float) -> tuple[Floats, Floats]:
        """ψ₀, and the derivative of its logarithm in log τ."""
        squares = np.minimum(np.abs(self.nodes) / math.exp(log_spread), 1e10) ** 2 / TAIL_DF
        mass = self.shape * (1 + squares) ** (-(TAIL_DF + 1) / 2)
        mass /= mass.sum()
        slope = (TAIL_DF + 1) * squares / (1 + squares)
        return mass, slope - mass @ slope

    def mixture(self, inputs: Inputs, theta: Floats) -> Mixture:
        """θ ends with the logit of the small effects' share if there is one, logit π₀ and log τ."""
        null, rest = float(expit(theta[-2])), float(expit(-theta[-2]))
        signal, log_slope = self.signal(theta[-1])
        spike = (np.arange(len(signal)) == self.atom).astype(float)
        excess = (theta[-1] - math.log(self.typical_spread)) / SPREAD_PRIOR_SD
        count = self.prior_count
        penalty = count * math.log(null) + math.log(rest) - excess**2 / 2
        slopes, penalty_slopes = np.zeros((len(theta), len(signal))), np.zeros(len(theta))
        if self.small_effects is not None:  # their share has a uniform prior
            share, towards = float(expit(theta[-3])), self.small_effects - spike
            spike += share * towards
            slopes[-3] = null * share * (1 - share) * towards
            penalty += math.log(share * (1 - share))
            penalty_slopes[-3] = 1 - 2 * share
        slopes[-2] = null * rest * (spike - signal)
        slopes[-1] = rest * signal * log_slope
        penalty_slopes[-2:] = count * rest - null, -excess / SPREAD_PRIOR_SD
        return Mixture(inputs, null * spike + rest * signal, slopes, penalty, penalty_slopes)

    def with_extra_unit(self, mass: Floats) -> Floats:
        """f_n with one more unit's worth of ψ₀.

        The recursion all but forgets effects that it has not seen. The extra unit lets a strong
        one be found in new data, even if the reference period had none.
        """
        n = max(self.n, 1)
        return (n * mass + self._extra_unit()) / (n + 1)

    def em_steps(self, mass: Floats, is_null: Flags, counts: Callable[[Floats], Floats]) -> Floats:
        """A few EM steps on the signals' shape. The null's nodes keep their mass.

        Where signals are rare, f_n lags: a node loses its mass before its first signal arrives,
        and that signal is then credited to smaller effects.
        """
        extra, signals = self._extra_unit(), mass[~is_null].sum()
        for _ in range(_EM_STEPS if signals > 0 else 0):
            shape = counts(mass) + extra
            mass = np.where(is_null, mass, shape * signals / shape[~is_null].sum())
        return mass

    def _extra_unit(self) -> Floats:
        return self.signal(math.log(self.typical_spread))[0]

"""Weights for p-values: each unit's share of the false discoveries that a rule may risk.

A unit with threshold t costs Benjamini–Hochberg t. It costs Storey's method less: t times its
chance of looking null. The best thresholds are where p-values are equally dense for their cost.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from prml.common.schema import Floats, Integers
from prml.screening.covariates.priors import Priors
from prml.screening.rates import benjamini_hochberg
from prml.screening.tests import Tests

_FDR = 0.1  # that the weights are best for. Any weights are valid at any rate
_Z = np.linspace(0.0, 7.0, 71)
_VERGE = 25  # indexes a z-score at which units are typically decided
_LOG_DENSITIES = np.log(np.geomspace(1.2, 2000, 120))
_LEAST_COST = 1e-3
_SAMPLE = 20_000  # cells: enough to rank
_GROUPS = 100  # units stand for all; more of them at both ends of the ranking
_EVEN_SHARE = 0.01  # of the weight goes to all alike, so that a plain signal is found anywhere
_EFFECTS = np.linspace(0.0, 10.0, 101)  # in standard errors
# Where a covariate says that most units are real, their p-values still thin out above 0.5.
_STOREY_CUT = 0.8
# The fit overrates what Benjamini–Hochberg can find among weak signals, so its weights are raised
# to this power. That steadies its count in the estrogen data, and costs under 1% in simulations.
_SHARPENING = 1.1


@dataclass(frozen=True)
class Weights:
    """Worked out only if a rule asks. Each fold's tested units have a mean weight of one."""

    priors: Priors
    tests: Tests
    is_asked: bool = True  # false if the standard error is the only covariate, and nobody named it

    def adjusted(self, p: Floats) -> Floats:
        """Weighted Benjamini–Hochberg q-values, from the tested units' p-values.

        Their guarantee needs covariates that are unrelated to null p-values, which only the user
        can vouch for.
        """
        return benjamini_hochberg(p / self.for_bh if self.is_asked else p)

    def storey(self, p: Floats, continuous_p: Floats) -> Floats:
        """Weighted Storey q-values. The share of nulls is that among the units with the weight."""
        weights = self.tests.tested(self._weights(is_adaptive=True))
        above = np.sort(weights[continuous_p > _STOREY_CUT]).sum() + weights.max()
        return min(above / (len(p) * (1 - _STOREY_CUT)), 1.0) * benjamini_hochberg(p / weights)

    @cached_property
    def for_bh(self) -> Floats:
        return self.tests.tested(self._weights(is_adaptive=False))

    @property
    def _sides(self) -> int:
        return 1 if self.tests.sides == "one_sided" else 2

    @cached_property
    def _curves(self) -> tuple[Floats, Floats, Floats]:
        """For each level and class: p's density and tail area along _Z, and Storey's cost."""
        classes = self.priors.classes
        density, tail = _by_effect(self._sides)
        cut = -ndtri(_STOREY_CUT / self._sides)
        nearest = np.rint(np.clip(classes.distances, 0, _EFFECTS[-1]) / _EFFECTS[1]).astype(int)
        shapes = classes.parts @ np.eye(len(_EFFECTS))[nearest]
        shapes /= np.maximum(classes.mass, 1e-300)[:, :, None]
        density, tail = shapes @ density, shapes @ tail
        density[:, classes.is_null] = 1.0
        tail[:, classes.is_null] = self._sides * ndtr(-np.append(_Z, cut))
        return density, tail[:, :, :-1], (1 - tail[:, :, -1]) / (1 - _STOREY_CUT)

    def _weights(self, is_adaptive: bool) -> Floats:
        (density, tail, cost), cells = self._curves, self.priors.cells
        priors, levels, counts = self.priors.chances, self.priors.levels, cells.counts
        if not counts.any():
            return np.ones(len(cells.rows))

        def expected(table: Floats) -> Floats:
            own = table[levels] if len(table) > 1 else np.broadcast_to(table, priors.shape)
            return np.asarray(np.einsum("ik,ik->i", priors, own))

        costs = np.maximum(expected(cost), _LEAST_COST) if is_adaptive else np.ones(len(priors))
        promise = np.log(expected(density[:, :, _VERGE]) / costs)

        angles = np.linspace(0, np.pi / 2, 2 * _GROUPS + 1)
        places, shares = np.sin(angles[1::2]) ** 2, np.diff(np.sin(angles[::2]) ** 2)
        sample = _ranked_sample(promise, counts)
        ends = np.cumsum(counts[sample])
        some = sample[np.searchsorted(ends, places * ends[-1])]
        dense, found = (
            np.einsum("ik,ikz->iz", priors[some], x[levels[some]]) for x in (density, tail)
        )
        cuts = self._best_cuts(dense / costs[some, None], found, shares, costs[some])
        thresholds = ndtr(-cuts) ** (1.0 if is_adaptive else _SHARPENING)
        thresholds += _EVEN_SHARE * shares @ thresholds
        weights = np.interp(promise, promise[some], thresholds)
        totals, sizes = (np.bincount(cells.folds, x) for x in (weights * counts, counts))
        return cells.by_unit(weights * (sizes / np.maximum(totals, 1e-300))[cells.folds])

    def _best_cuts(self, density: Floats, found: Floats, shares: Floats, costs: Floats) -> Floats:
        """Each group's z-score at the lowest density that is expected to hold the rate."""
        least = -ndtri(0.5 / self._sides)  # no larger p-value is ever a discovery
        cuts = np.maximum([np.interp(_LOG_DENSITIES, own, _Z) for own in np.log(density)], least)
        power = np.array([np.interp(z, _Z, own) for z, own in zip(cuts, found, strict=True)])
        rates = (shares * costs) @ ndtr(-cuts) * self._sides / (shares @ power)
        holds = rates <= max(_FDR, rates.min())
        return np.asarray(cuts[:, holds.argmax()])


def _ranked_sample(promise: Floats, counts: Floats) -> Integers:
    """Cells with tested units, by their promise. The stride is odd, so that it meets every fold."""
    sample = np.flatnonzero(counts)
    sample = sample[:: len(sample) // _SAMPLE | 1]
    return sample[np.argsort(promise[sample])]


@cache
def _by_effect(sides: int) -> tuple[Floats, Floats]:
    """For each of _EFFECTS: p's density along _Z, and its tail area there and at Storey's cut."""
    effects, signs = _EFFECTS[:, None], [1, -1][:sides]
    cuts = np.append(_Z, -ndtri(_STOREY_CUT / sides))
    density = np.mean([np.exp(s * effects * _Z - effects**2 / 2) for s in signs], 0)
    return density, np.sum([ndtr(s * effects - cuts) for s in signs], 0)

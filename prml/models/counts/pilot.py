"""Quick parametric fits of the rates' distribution, to a sample of the units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from prml.common.schema import Floats
from prml.models.counts.families import Family
from prml.models.counts.reading import starts_run
from prml.models.counts.rows_kernel import marginals_and_ratios
from prml.models.counts.truncation import Listing
from prml.screening.support import Support

_OUTLIERS = 0.002  # the share of a slab that has Cauchy tails, so that no rate is ruled out
_SKEWS = -1.5, 2.0  # the second is a gamma of shape ¼
_TILT_WIDTH = 0.7  # a tilt can bend at each doubling of the rate; its heights have N(0, 1) priors
_PEAK_SHARES = 0.01, 0.99
_PEAK_WIDTH = 0.45  # in steps of the grid: a narrower peak would jump from node to node
_STEP = 1e-6

Bounds = Sequence[tuple[float, float]]


def _normalised(logs: Floats) -> Floats:
    mass = np.exp(logs - logs.max())
    return mass / mass.sum()


class Slab(NamedTuple):
    """A generalised gamma distribution of rates: log-normal at skew 0, gamma at skew = spread."""

    centre: float
    log_spread: float
    skew: float = 0.0

    def mass(self, support: Support) -> Floats:
        offsets = support.nodes - self.centre
        x = offsets / math.exp(self.log_spread)
        bent = np.minimum(self.skew * x, 100.0)
        if abs(self.skew) < 1e-4:
            logs = -(x**2) / 2 * np.exp(bent / 3)
        else:
            logs = (bent - np.expm1(bent)) / self.skew**2
        body, tails = _normalised(logs + np.log(support.widths)), support.widths / (1 + offsets**2)
        return (1 - _OUTLIERS) * body + _OUTLIERS / tails.sum() * tails


class Fit(NamedTuple):
    log_likelihood: float  # up to a constant
    slab: Slab
    mass: Floats
    atom: float = 0.0  # its share
    peak: Floats | float = 0.0  # the mass of a peak away from the null value


@dataclass(frozen=True)
class Sample:
    """Some units' likelihood under any mass on the nodes, given that they are listed."""

    support: Support
    rows: Floats
    repeats: Floats  # the units that each row stands for
    listing: Listing | None

    @classmethod
    def of(
        cls, family: Family, counts: Floats, sizes: Floats, support: Support, bumps: Floats
    ) -> Self:
        """Equal units share a row if they are neighbours."""
        firsts = np.flatnonzero(starts_run(counts, sizes))
        rows, _ = family.rows(counts[firsts], sizes[firsts], bumps)
        repeats = np.diff(firsts, append=float(len(counts)))
        return cls(support, rows, repeats, Listing.of(sizes, bumps) if family.truncated else None)

    def log_likelihood(self, mass: Floats) -> tuple[float, Floats]:
        """With its gradient."""
        marginals, gradient = marginals_and_ratios(self.rows, mass, self.repeats)
        value = (self.repeats * np.log(marginals)).sum()
        if self.listing:
            counts, listed = self.listing.counts, self.listing.chances @ mass
            value -= counts @ np.log(listed)
            gradient -= counts / listed @ self.listing.chances
        return float(value), gradient

    def fit(self, starts: list[Slab], atom: float = 0, atoms: tuple[float, float] = (0, 0)) -> Fit:
        """The likeliest slab, with an atom whose share starts at `atom` and stays in `atoms`."""
        is_atom, bounds = self.support.nodes == 0, [*self._slab_bounds, atoms]

        def mass_at(theta: Floats) -> Floats:
            return theta[3] * is_atom + (1 - theta[3]) * Slab(*theta[:3]).mass(self.support)

        found = [self._maximise(mass_at, np.array([*start, atom]), bounds) for start in starts]
        value, theta = max(found, key=lambda pair: pair[0])
        return Fit(value, Slab(*theta[:3].tolist()), mass_at(theta), float(theta[3]))

    def fit_with_peak(self, starts: list[Slab], place: float) -> Fit:
        """The likeliest slab beside a peak as narrow as the grid allows, sought from `place`."""
        support, bounds = self.support, [*self._slab_bounds, self._slab_bounds[0], _PEAK_SHARES]

        def peak_at(theta: Floats) -> Floats:
            spread = np.interp(theta[3], support.nodes, support.widths) * _PEAK_WIDTH
            return theta[4] * Slab(theta[3], math.log(spread)).mass(support)

        def mass_at(theta: Floats) -> Floats:
            return peak_at(theta) + (1 - theta[4]) * Slab(*theta[:3]).mass(support)

        found = [self._maximise(mass_at, np.array([*s, place, 0.75]), bounds) for s in starts]
        value, theta = max(found, key=lambda pair: pair[0])
        return Fit(value, Slab(*theta[:3].tolist()), mass_at(theta), peak=peak_at(theta))

    def tilt(self, mass: Floats) -> Floats:
        """A smooth factor on `mass`, which mends what a parametric form misses."""
        nodes = self.support.nodes
        knots = np.arange(nodes[0], nodes[-1] + _TILT_WIDTH, _TILT_WIDTH)
        basis = np.exp(-(((nodes[:, None] - knots) / _TILT_WIDTH) ** 2))

        def mass_at(heights: Floats) -> Floats:
            return _normalised(np.log(mass) + basis @ heights)

        bounds = [(-20.0, 20.0)] * len(knots)
        return mass_at(self._maximise(mass_at, np.zeros(len(knots)), bounds, ridge=1.0)[1]) / mass

    @property
    def _slab_bounds(self) -> Bounds:
        nodes, finest = self.support.nodes, self.support.widths.min()
        return [(nodes[0], nodes[-1]), (math.log(finest), math.log(np.ptp(nodes))), _SKEWS]

    def _maximise(
        self, mass_at: Callable[[Floats], Floats], start: Floats, bounds: Bounds, ridge: float = 0
    ) -> tuple[float, Floats]:
        n, steps = self.repeats.sum(), _STEP * np.eye(len(start))

        def loss(theta: Floats) -> tuple[float, Floats]:
            mass = mass_at(theta)
            value, gradient = self.log_likelihood(mass)
            slopes = np.array([mass_at(theta + step) - mass for step in steps]) @ gradient / _STEP
            return float(ridge * theta @ theta / 2 - value) / n, (ridge * theta - slopes) / n

        options = {"maxfun": 80, "ftol": 1e-3 / n, "gtol": 1e-6}
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return float(-n * best.fun), best.x

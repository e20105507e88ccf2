"""The most probable factors of a few classes' mass, while each unit's odds of being real bend."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prml.common.schema import Floats
from prml.screening.prior import prior_nulls

# The prior counts this many times the recursion's, since here no notch holds small effects back.
_CAUTION = 1.5
_MOST_STEPS, _HALVINGS = 40, 8
_LONGEST_STEP = 3.0  # in any log factor
_SETTLED = 2e-3  # a step that gains less is the last


class Maximum(NamedTuple):
    log_factors: Floats
    signals: float  # their expected count
    log_evidence: float  # by Laplace's method


class _Point(NamedTuple):
    value: float
    prior: Floats  # [unit, class]
    posterior: Floats


@dataclass(frozen=True)
class ShapeFit:
    """θ, which is standard normal, weighs the columns of `shapes` and then those of `bends`.

    As in the recursion's fit, a Beta prior favours a high share of nulls.
    """

    before: Floats  # [unit, class]: the mass
    after: Floats  # that times the likelihood
    counts: Floats  # that each unit stands for
    real: Floats  # one for each class that is not null
    shapes: Floats  # [class, shape]: log factors
    bends: Floats  # [unit, bend]: log odds

    def maximum(self) -> Maximum:
        theta = np.zeros(self.shapes.shape[1] + self.bends.shape[1])
        here = self._at(theta)
        for _ in range(_MOST_STEPS):
            slope, curvature = self._derivatives(theta, here)
            step = np.asarray(np.linalg.solve(curvature, slope), float)
            step /= max(1.0, np.abs(self._log_factors(step)).max() / _LONGEST_STEP)
            for _ in range(_HALVINGS):
                if (there := self._at(theta + step)).value > here.value:
                    break
                step /= 2
            else:
                break
            theta, gain, here = theta + step, there.value - here.value, there
            if gain < _SETTLED:
                break
        evidence = here.value - np.linalg.slogdet(curvature)[1] / 2
        signals = float(self.counts @ here.prior @ self.real)
        return Maximum(self._log_factors(theta), signals, evidence)

    @property
    def _favour(self) -> float:
        return _CAUTION * prior_nulls(self.counts.sum())

    def _log_factors(self, theta: Floats) -> Floats:
        return np.asarray(self.shapes @ theta[: self.shapes.shape[1]])

    def _at(self, theta: Floats) -> _Point:
        odds = np.exp(self.bends @ theta[self.shapes.shape[1] :])
        factors = np.where(self.real, odds[:, None], 1.0) * np.exp(self._log_factors(theta))
        before, after = self.before * factors, self.after * factors
        total, seen = before.sum(axis=1), after.sum(axis=1)
        prior = before / total[:, None]
        favour = self._favour * np.log(self.counts @ prior @ (1 - self.real))
        value = self.counts @ np.log(seen / total) + favour - theta @ theta / 2
        return _Point(float(value), prior, after / seen[:, None])

    def _derivatives(self, theta: Floats, here: _Point) -> tuple[Floats, Floats]:
        """The units' squared scores stand for the curvature."""
        scores = self._slopes(here.posterior - here.prior)
        nulls = self.counts * (here.prior @ (1 - self.real))
        favour = self._favour * nulls @ self._slopes(here.prior) / nulls.sum()
        information = (scores.T * self.counts) @ scores + np.eye(len(theta))
        return self.counts @ scores - favour - theta, information

    def _slopes(self, chances: Floats) -> Floats:
        return np.hstack([chances @ self.shapes, (chances @ self.real)[:, None] * self.bends])

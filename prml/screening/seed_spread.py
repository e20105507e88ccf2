"""How much the count of discoveries would move with another seed."""

import math
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from prml.common.schema import Floats
from prml.core.fitted import Fitted
from prml.core.kernel import Units
from prml.inference.hessian import covariance_of
from prml.screening.decision import Decision

_GROUPS = 5  # of orders, each left out in turn
_FEWEST = 10  # discoveries in the sample, to tell a spread from
# An estimated share above this may well be 2%. Smaller counts move by whole units anyway.
_UNSTEADY, _MANY = 0.012, 80


@runtime_checkable
class Testable(Protocol):
    """What the problem of a testing model adds."""

    lfdr_sample: int  # units that are worth scoring again for each group of orders

    def lfdr_under(self, theta: Floats, masses: Floats, sample: Units) -> list[Floats]:
        """The sample's lfdr under each row of `masses`."""


class Spread(NamedTuple):
    share: float  # the count's sd, over the count
    discoveries: float

    @property
    def is_unsteady(self) -> bool:
        return self.share > _UNSTEADY and self.discoveries >= _MANY


def seed_spread(fitted: Fitted, decision: Decision) -> Spread | None:
    """Of the fit's own count, by a jackknife over the orders."""
    problem, at = fitted.likelihood.problem, fitted.optimum.at
    groups = min(len(at.masses), _GROUPS)
    if groups < 2 or fitted.likelihood.n < _FEWEST or not isinstance(problem, Testable):
        return None
    if getattr(problem, "top", None):  # its null moves with f_n
        return None
    others = np.arange(len(at.masses)) % groups != np.arange(groups)[:, None]
    others = others / others.sum(axis=1, keepdims=True)
    # The other orders would have moved θ̂ too, and f_n with it.
    optimum, parameters = fitted.optimum, fitted.likelihood.parameters
    covariance = covariance_of(parameters, optimum.information, optimum.free & ~optimum.on_boundary)
    steps = (others @ at.scores - at.scores.mean(axis=0)) @ covariance
    mass = np.maximum(at.mass, 1e-300)
    ratios = others @ at.masses / mass * np.exp(np.clip(steps @ at.mass_slopes / mass, -5, 5))
    sample, own = fitted.likelihood.orders[0][: problem.lfdr_sample], len(problem.parameters)
    masses = ratios * mass
    if problem.kernel_slopes:
        thetas = (at.theta + steps)[:, :own]
        rates = [problem.lfdr_under(thetas[k], masses[[k]], sample)[0] for k in range(groups)]
    else:
        rates = problem.lfdr_under(at.theta[:own], masses, sample)
    counts = np.array([_count(lfdr, decision) for lfdr in rates])
    if not counts.mean() >= _FEWEST:
        return None
    share = counts.std() * math.sqrt(groups - 1) / counts.mean()
    return Spread(float(share), float(counts.mean()) * fitted.likelihood.n / len(sample))


def _count(lfdr: Floats, decision: Decision) -> float:
    """Between whole numbers too, since the jackknife magnifies every step."""
    ranks, rates = np.arange(1.0, len(lfdr) + 1), np.sort(lfdr)
    if not decision.lfdr:
        rates = np.cumsum(rates) / ranks
    return float(np.interp(decision.level, rates, ranks))

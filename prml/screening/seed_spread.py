"""How much the count of discoveries would move with another seed."""

import math
from typing import NamedTuple

import numpy as np

from prml.common.runtime import SERIAL
from prml.common.schema import Floats
from prml.core.fitted import Fitted
from prml.core.kernel import Units
from prml.core.posterior import posterior_expectations
from prml.inference.hessian import covariance_of
from prml.screening.decision import Decision
from prml.screening.problem import ScreenProblem

_GROUPS = 5  # of orders, each left out in turn
_SAMPLE = 10_000  # units
_FEWEST = 10  # discoveries in the sample, to tell a spread from
# An estimated share above this may well be 2%. Smaller counts move by whole units anyway.
_UNSTEADY, _MANY = 0.012, 80


class Spread(NamedTuple):
    share: float  # the count's sd, over the count
    count: float

    @property
    def is_unsteady(self) -> bool:
        return self.share > _UNSTEADY and self.count >= _MANY


def seed_spread(fitted: Fitted, decision: Decision) -> Spread | None:
    """Of the fit's own count, by a jackknife over the orders."""
    problem, at = fitted.likelihood.problem, fitted.optimum.at
    groups = min(len(at.masses), _GROUPS)
    if (
        groups < 2
        or fitted.likelihood.n < _FEWEST
        or not isinstance(problem, ScreenProblem)
        or problem.top
    ):
        return None
    others = np.arange(len(at.masses)) % groups != np.arange(groups)[:, None]
    others = others / others.sum(axis=1, keepdims=True)
    # The other orders would have moved θ̂ too, and f_n with it.
    optimum, parameters = fitted.optimum, fitted.likelihood.parameters
    covariance = covariance_of(parameters, optimum.information, optimum.free & ~optimum.on_boundary)
    steps = (others @ at.scores - at.scores.mean(axis=0)) @ covariance
    mass = np.maximum(at.mass, 1e-300)
    ratios = others @ at.masses / mass * np.exp(np.clip(steps @ at.mass_slopes / mass, -5, 5))
    sample, own = fitted.likelihood.orders[0][:_SAMPLE], len(problem.parameters)
    if problem.kernel_slopes:
        thetas = (at.theta + steps)[:, :own]
        rates = [_lfdr(problem, thetas[k], sample, mass, ratios[[k]])[0] for k in range(groups)]
    else:
        rates = _lfdr(problem, at.theta[:own], sample, mass, ratios)
    counts = np.array([_count(lfdr, decision) for lfdr in rates])
    if not counts.mean() >= _FEWEST:
        return None
    share = counts.std() * math.sqrt(groups - 1) / counts.mean()
    return Spread(float(share), float(counts.mean()) * fitted.likelihood.n / len(sample))


def _lfdr(
    problem: ScreenProblem, theta: Floats, sample: Units, mass: Floats, ratios: Floats
) -> list[Floats]:
    """The sample's lfdr under `mass` times each row of `ratios`."""
    inputs, is_null = problem.inputs(theta), problem.support.null_weights(problem.null)
    sampled, functions = inputs._replace(data=inputs.data[sample]), [*(ratios * is_null), *ratios]
    means = posterior_expectations(
        problem.kernel, sampled, mass, functions, SERIAL, problem.scratch_rows
    )
    return list(np.divide(means[: len(ratios)], means[len(ratios) :]))


def _count(lfdr: Floats, decision: Decision) -> float:
    """Between whole numbers too, since the jackknife magnifies every step."""
    ranks, rates = np.arange(1.0, len(lfdr) + 1), np.sort(lfdr)
    if not decision.lfdr:
        rates = np.cumsum(rates) / ranks
    return float(np.interp(decision.level, rates, ranks))

"""Finding θ̂.

L-BFGS-B climbs on a few of the orders, which is cheap and lands close. Newton steps on all the
orders then finish, so θ̂ maximises the full average to a small fraction of its standard error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from prml.core.likelihood import Evaluation, Likelihood
from prml.schema import Flags, Floats

PILOT_WORK = 2e6  # the cheap climb uses as many orders as fit in this much work, and at least two
WARM_START_UNITS = 40_000
_NEWTON_STEPS = 6
_TOLERANCE = 0.02  # on the remaining distance to the maximum, in standard errors
_FLAT = 1e-4  # curvature below this, in units of rough_se, tells nothing


@dataclass(frozen=True)
class Optimum:
    at: Evaluation  # on all orders
    free: Flags
    on_boundary: Flags
    information: Floats  # minus the Hessian; zero in the rows and columns of fixed parameters
    converged: bool

    @property
    def theta(self) -> Floats:
        return self.at.theta


def maximise(likelihood: Likelihood, starts: list[Floats], free: Flags) -> Optimum:
    search = _Search(likelihood, free)
    if not free.any():
        at = likelihood.evaluate(starts[0])
        return Optimum(at, free, free, np.zeros((len(free), len(free))), converged=True)
    everything = len(likelihood.orders)
    pilot = min(max(int(PILOT_WORK / likelihood.pass_work), 2), everything)
    warm_length = WARM_START_UNITS if likelihood.n > 2 * WARM_START_UNITS else None

    theta = search.likeliest(starts, pilot, warm_length)
    if warm_length:
        theta = search.climb(theta, pilot, warm_length, tolerance=0.1).theta
    near = search.climb(theta, pilot, None, tolerance=1e-4 if pilot == everything else 0.05)
    information = search.information(near, pilot)

    search.likelihood = likelihood.during("averaging over all orders", 0.5)
    at = near if pilot == everything else search.likelihood.evaluate(near.theta)
    at, converged = search.polish(at, information)
    if not converged:
        at = search.climb(at.theta, everything, None, tolerance=1e-4)
        information = search.information(at, everything)
        at, converged = search.polish(at, information)
    moved = at.theta - near.theta
    if abs(moved @ information @ moved) > 0.25**2 and pilot < everything:
        information = search.information(likelihood.evaluate(at.theta, orders=pilot), pilot)
    return Optimum(at, free, free & search.at_bound(at.theta), information, converged)


class _Search:
    def __init__(self, likelihood: Likelihood, free: Flags) -> None:
        self.likelihood = likelihood.during("fitting", 0.1)
        self.free = free
        parameters = likelihood.parameters
        self.lower = np.array([parameter.lower for parameter in parameters])
        self.upper = np.array([parameter.upper for parameter in parameters])
        self.scale = np.array([parameter.rough_se for parameter in parameters])

    def at_bound(self, theta: Floats) -> Flags:
        return np.minimum(theta - self.lower, self.upper - theta) <= 1e-6 * self.scale

    def clipped(self, theta: Floats) -> Floats:
        return np.where(self.free, np.clip(theta, self.lower, self.upper), theta)

    def likeliest(self, starts: list[Floats], orders: int, length: int | None) -> Floats:
        def objective(theta: Floats) -> float:
            at = self.likelihood.evaluate(theta, orders=orders, length=length, gradient=False)
            return at.objective

        candidates = [self.clipped(start) for start in starts]
        return max(candidates, key=objective) if len(candidates) > 1 else candidates[0]

    def climb(self, start: Floats, orders: int, length: int | None, tolerance: float) -> Evaluation:
        free = self.free
        scale = self.scale[free]
        if length:
            scale = scale * (self.likelihood.n / length) ** 0.25
        best: list[Evaluation] = []

        def loss(x: Floats) -> tuple[float, Floats]:
            theta = start.copy()
            theta[free] += x * scale
            at = self.likelihood.evaluate(self.clipped(theta), orders=orders, length=length)
            best[:] = [max([*best, at], key=lambda evaluation: evaluation.objective)]
            return -at.objective, -at.gradient[free] * scale

        bounds = [(edge - start)[free] / scale for edge in (self.lower, self.upper)]
        minimize(
            loss,
            np.zeros(len(scale)),
            jac=True,
            method="L-BFGS-B",
            bounds=np.transpose(bounds),
            options={"gtol": tolerance, "ftol": 1e-14, "maxfun": 300, "maxcor": 20},
        )
        return best[0]

    def information(self, at: Evaluation, orders: int) -> Floats:
        """Differences of the exact gradient; `at` must be on the same orders."""
        rows = np.zeros((len(self.free), len(self.free)))
        for k in np.flatnonzero(self.free):
            step = 1e-4 * self.scale[k]
            theta = at.theta.copy()
            theta[k] += step
            moved = self.likelihood.evaluate(theta, orders=orders)
            rows[k] = np.where(self.free, at.gradient - moved.gradient, 0.0) / step
        return (rows + rows.T) / 2

    def polish(self, at: Evaluation, information: Floats) -> tuple[Evaluation, bool]:
        for _ in range(_NEWTON_STEPS):
            step = self._newton_step(at, information)
            if step @ at.gradient < _TOLERANCE**2:
                return at, True
            further = self.likelihood.evaluate(self.clipped(at.theta + step))
            if not further.objective > at.objective:
                break
            at = further
        return at, False

    def _newton_step(self, at: Evaluation, information: Floats) -> Floats:
        outward = np.where(at.theta - self.lower < self.upper - at.theta, -1, 1) * at.gradient > 0
        movable = self.free & ~(self.at_bound(at.theta) & outward)
        scale = self.scale[movable]
        curvatures, axes = np.linalg.eigh(
            information[np.ix_(movable, movable)] * np.outer(scale, scale)
        )
        along = axes.T @ (at.gradient[movable] * scale) / np.maximum(np.abs(curvatures), _FLAT)
        step = np.zeros(len(self.free))
        step[movable] = scale * (axes @ along)
        return step

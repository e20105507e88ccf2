"""Finding θ̂.

L-BFGS-B climbs on a few of the orders, which is cheap and lands close. Newton steps on all the
orders then finish, so θ̂ maximises the full average to a small fraction of its standard error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from prml.common.schema import Flags, Floats
from prml.core.likelihood import Evaluation, Likelihood
from prml.core.sketch import Sketch

PILOT_WORK = 2e6  # the cheap climb uses as many orders as fit in this much work, and at least two
_FEW = 4  # orders: enough to place the starting guess, to which a fit is little sensitive
COSTLY_WORK = 5e7  # with more in all the orders, the last step gets no pass in any model
WARM_START_UNITS = 15_000
EXACT_UP_TO = 10_000  # units: no fit of so few takes a shortcut that shows in its result
_NEWTON_STEPS = 20
# The search ends within this share of a standard error of the maximum, or of the Monte Carlo error.
_TOLERANCE, _NOISE_TOLERANCE = 0.02, 0.1
# In standard errors: a last step this short needs no pass of its own. The second is for a θ that
# enters the kernel, to which a small lfdr is far more sensitive.
_EXTRAPOLATED = 0.25, 0.03
_LINEAR = 0.1  # and however flat the likelihood, log f_n is straight only over about this much of θ
# An lfdr twelve standard deviations out moves by 144 times any error in the null's log sd, however
# uncertain that is. So in a long screen no last step in the kernel is longer than this.
_KERNEL_STEP = 1.5e-4
_SAME_CURVATURE = 0.05  # a shorter move leaves the Hessian as it was
_NEAR = 1.0, 0.25  # the same for a screen, in standard errors; again by whether θ enters the kernel
_CLOSE = 0.25  # in standard errors: a shorter step is not worth a pass
# With passes of more work, a last step in the starting guess may be twice as long, and its
# curvature is what the last steps learnt.
_DEAR_WORK = 2e9
_FLAT = 1e-4  # curvature below this, in units of rough_se, tells nothing


@dataclass(frozen=True)
class Optimum:
    at: Evaluation  # on all orders
    free: Flags
    on_boundary: Flags
    information: Floats  # minus the Hessian; zero in the rows and columns of fixed parameters
    converged: bool
    steering: Floats | float = 0.0  # the part of the information that is no evidence

    @property
    def theta(self) -> Floats:
        return self.at.theta


def _pilot_orders(likelihood: Likelihood) -> int:
    orders, work = len(likelihood.orders), likelihood.pass_work
    if all(parameter.tuning for parameter in likelihood.parameters):
        affordable = max(int(PILOT_WORK / 5 / work), 2 if likelihood.n > EXACT_UP_TO else _FEW)
    else:
        affordable = max(int(PILOT_WORK / work), 2)
    if isinstance(likelihood, Sketch):
        affordable = max(affordable, _FEW)
    return affordable if 2 * affordable <= orders else orders


def is_large(likelihood: Likelihood) -> bool:
    return likelihood.n > 4 * WARM_START_UNITS and not isinstance(likelihood, Sketch)


def warm_start(likelihood: Likelihood, starts: list[Floats], free: Flags) -> Evaluation:
    """The maximum on the first units of every order, where most of what sets them apart happens."""
    search, pilot = _Search(likelihood, free), _pilot_orders(likelihood)
    length = max(WARM_START_UNITS, likelihood.n // 32)
    theta = search.climb(
        search.likeliest(starts, pilot, length), pilot, length, tolerance=0.1
    ).theta
    at = search.climb(theta, len(likelihood.orders), length, tolerance=0.05)
    # The best starting guess drifts with the length, so a longer stretch saves passes over all.
    if not likelihood.problem.kernel_slopes and likelihood.n // 8 > 2 * length:
        at = search.climb(at.theta, len(likelihood.orders), likelihood.n // 8, tolerance=0.1)
    return at


def maximise(
    likelihood: Likelihood,
    starts: list[Floats],
    free: Flags,
    is_warm: bool = False,
    for_errors: bool = True,
) -> Optimum:
    """With `is_warm`, the one start is already near the maximum.

    Without `for_errors`, the curvature is only what guided the search.
    """
    search = _Search(likelihood, free)
    if not free.any():
        at = likelihood.evaluate(starts[0])
        return Optimum(at, free, free, np.zeros((len(free), len(free))), converged=True)
    everything, pilot = len(likelihood.orders), _pilot_orders(likelihood)
    if is_large(likelihood):
        theta = starts[0] if is_warm else warm_start(likelihood, starts, free).theta
        near = None
    else:
        theta = search.likeliest(starts, pilot, None)
        is_final = pilot == everything and not isinstance(likelihood, Sketch)
        near = search.climb(theta, pilot, None, tolerance=1e-3 if is_final else 0.05)
        theta = near.theta

    search.likelihood = likelihood.during("averaging over all orders", 0.4)
    at = near if near and pilot == everything else search.likelihood.evaluate(theta)
    # With only the start to tune, one curvature from all the orders serves search and errors alike.
    is_shared = search.extrapolates and for_errors
    is_shared &= isinstance(likelihood, Sketch) or not likelihood.problem.kernel_slopes
    if is_shared and near and pilot < everything:
        at = search.approach(at, search.information(near, pilot))
        theta = at.theta
    information = search.information(at, everything if is_shared else pilot)
    at, converged = search.polish(at, information)
    if not converged:
        at = search.climb(at.theta, everything, None, tolerance=1e-4)
        information = search.information(at, everything)
        at, converged = search.polish(at, information)
    elif is_shared:
        if (moved := at.theta - theta) @ information @ moved > search.near**2:
            information = search.information(at, everything)
    elif for_errors:
        # A bandwidth's curvature varies with the order too, and alone it costs only one pass.
        orders = everything if search.tunes_start or len(free) == 1 else pilot
        if orders > pilot or (np.abs(at.theta - theta) > _SAME_CURVATURE).any():
            information = search.information(at, orders)
    return Optimum(
        at, free, free & search.at_bound(at.theta), information, converged, search.steering
    )


def confirm(likelihood: Likelihood, sketched: Optimum) -> Optimum:
    """The maximum, from that of a coarser likeness. Its curvature is kept if the two are close."""
    free, search = sketched.free, _Search(likelihood, sketched.free)
    search.likelihood = likelihood.during("averaging over all orders", 0.4)
    at, converged = search.polish(search.likelihood.evaluate(sketched.theta), sketched.information)
    if not converged:
        return maximise(likelihood, [at.theta], free, is_warm=True)
    optimum = replace(sketched, at=at, on_boundary=free & search.at_bound(at.theta), converged=True)
    moved = at.theta - sketched.theta
    if abs(moved @ sketched.information @ moved) <= search.near**2:
        return optimum
    if search.is_dear:
        return replace(optimum, information=search.curvature)
    information = search.information(at, len(likelihood.orders))
    return replace(optimum, information=information, steering=search.steering)


class _Search:
    def __init__(self, likelihood: Likelihood, free: Flags) -> None:
        self.likelihood = likelihood.during("fitting", 0.1)
        self.free = free
        self.steering = np.zeros((len(free), len(free)))  # within the last `information`
        self.curvature = np.zeros((len(free), len(free)))  # as the last `polish` learnt it
        parameters = likelihood.parameters
        self.lower = np.array([parameter.lower for parameter in parameters])
        self.upper = np.array([parameter.upper for parameter in parameters])
        self.scale = np.array([parameter.rough_se for parameter in parameters])
        # One order can then rule the gradient and the curvature. Its noise is no reason to stop.
        self.tunes_start = any(parameter.tuning for parameter in parameters)
        self.extrapolates = self.tunes_start and len(likelihood.orders.units) > EXACT_UP_TO
        self.extrapolates &= not likelihood.profile
        work = likelihood.pass_work * len(likelihood.orders)
        self.is_costly = work > COSTLY_WORK and not (self.tunes_start or likelihood.profile)
        in_kernel = bool(likelihood.problem.kernel_slopes)
        self.is_dear = work > _DEAR_WORK and not in_kernel
        self.short_step, self.near = _EXTRAPOLATED[in_kernel] * (1 + self.is_dear), _NEAR[in_kernel]
        self.reach = np.maximum(self.scale, 1.0)  # every model standardises θ to about this scale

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
        """Differences of the exact gradient, on the first so many of `at`'s orders."""
        at = at.evaluated or at
        own = np.arange(len(self.likelihood.problem.parameters))
        self.steering[own, own] = self.likelihood.problem.steering(at.theta[own]) * self.free[own]
        gradient = at.scores[:orders].mean(axis=0) + at.penalty_slopes
        rows = np.zeros((len(self.free), len(self.free)))
        for k in np.flatnonzero(self.free):
            step = 1e-4 * self.scale[k]
            theta = at.theta.copy()
            theta[k] += step
            moved = self.likelihood.evaluate(theta, orders=orders)
            rows[k] = np.where(self.free, gradient - moved.gradient, 0.0) / step
        return (rows + rows.T) / 2

    def _positive(self, information: Floats) -> Floats:
        scales = np.outer(self.scale, self.scale)
        curvatures, axes = np.linalg.eigh(information * scales)
        return (axes * np.maximum(np.abs(curvatures), _FLAT)) @ axes.T / scales

    def approach(self, at: Evaluation, information: Floats) -> Evaluation:
        """One Newton step by a rough curvature, unless it is too short to be worth a pass."""
        curvature = self._positive(information)
        step = self._inverse(curvature, at) @ at.gradient
        if step @ curvature @ step < _CLOSE**2:
            return at
        step /= max(np.max(np.abs(step) / self.reach), 1.0)
        further = self.likelihood.evaluate(self.clipped(at.theta + step))
        return max(at, further, key=lambda evaluation: evaluation.objective)

    def polish(self, at: Evaluation, information: Floats) -> tuple[Evaluation, bool]:
        """Quasi-Newton steps from this curvature, until the next would not matter."""
        curvature = self._positive(information)
        for _ in range(_NEWTON_STEPS):
            inverse = self._inverse(curvature, at)
            step, negligible = inverse @ at.gradient, _TOLERANCE * np.sqrt(np.diag(inverse))
            if (orders := len(at.scores)) > 1 and not self.tunes_start:
                order_noise = (at.scores @ inverse).std(axis=0, ddof=1) / np.sqrt(orders)
                negligible = np.maximum(negligible, _NOISE_TOLERANCE * order_noise)
            is_negligible = bool((np.abs(step) <= negligible).all())
            if self._needs_no_pass(at, step, float(step @ curvature @ step) ** 0.5, is_negligible):
                return at.extrapolated(step, curvature), True
            if is_negligible and self._settles_kernel(step):
                return at, True
            step /= max(np.max(np.abs(step) / self.reach), 1.0)
            further = self.likelihood.evaluate(self.clipped(at.theta + step))
            moved, change = further.theta - at.theta, (at.gradient - further.gradient) * self.free
            if moved @ change > 0:  # the BFGS update
                expected = curvature @ moved
                curvature = curvature - np.outer(expected, expected) / (moved @ expected)
                curvature += np.outer(change, change) / (moved @ change)
            elif further.objective <= at.objective:
                break
            self.curvature = curvature * np.outer(self.free, self.free)
            at = max(at, further, key=lambda evaluation: evaluation.objective)
        return at, False

    def _needs_no_pass(self, at: Evaluation, step: Floats, length: float, negligible: bool) -> bool:
        """Whether f_n may be carried along its gradient over a step of `length` SEs."""
        if (self.clipped(at.theta + step) != at.theta + step).any():
            return False
        if self.is_costly:
            return length < _CLOSE and not negligible
        is_short = length < self.short_step and np.abs(step).max() < _LINEAR
        return self.extrapolates and (is_short or negligible) and self._settles_kernel(step)

    def _settles_kernel(self, step: Floats) -> bool:
        in_kernel = step[: self.likelihood.problem.kernel_slopes]
        return not self.extrapolates or bool((np.abs(in_kernel) < _KERNEL_STEP).all())

    def _inverse(self, curvature: Floats, at: Evaluation) -> Floats:
        """Over the parameters that are free and not pressed against a bound; zero elsewhere."""
        outward = np.where(at.theta - self.lower < self.upper - at.theta, -1, 1) * at.gradient > 0
        movable = self.free & ~(self.at_bound(at.theta) & outward)
        block, inverse = np.ix_(movable, movable), np.zeros_like(curvature)
        inverse[block] = np.linalg.inv(curvature[block])
        return inverse

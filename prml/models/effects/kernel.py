"""N(estimate | u, se² + h_u²): the estimate's density when its effect comes from the bump at u."""

import math

from prml.core import lanes
from prml.core.compiling import compiled, inlined
from prml.core.gaussian_kernel import LOG_ROOT_TWO_PI
from prml.core.kernel import KERNEL_SIGNATURE, POSTERIOR_SIGNATURE, Inputs, Units, exponentiate
from prml.core.lanes import WIDTH, load, splat, store, total
from prml.core.lanes_math import exp, normal_cdf, scaled_tail
from prml.schema import Floats

# The posterior's scalars, its outputs, and its scratch rows.
ATOM, THRESHOLD, TAIL, TAIL_Z = range(4)
LFDR, LFSR, MEAN, SD, LOWER, UPPER = range(6)
WEIGHTS, MEANS, PRECISIONS = range(3)
_QUANTILE_TOLERANCE = 1e-3  # of a step, in local standard deviations; the next is far smaller


@inlined
def _fill_row(inputs: Inputs, x: float, variance: float, row: Floats, roots: Floats) -> float:
    for j in range(0, row.size, WIDTH):
        root = 1.0 / lanes.sqrt(variance + load(inputs.nodes, (1, j)))
        distance = (x - load(inputs.nodes, (0, j))) * root
        store(roots, (j,), root)
        store(row, (j,), -0.5 * distance * distance)
    log_scale = exponentiate(row)
    for j in range(0, row.size, WIDTH):
        store(row, (j,), load(row, (j,)) * load(roots, (j,)))
    return log_scale - LOG_ROOT_TWO_PI


@compiled(KERNEL_SIGNATURE)
def kernel(inputs: Inputs, units: Units, rows: Floats, scratch: Floats) -> float:
    for b in range(units.size):  # gathered first, so that the cache misses overlap
        scratch[1, b], scratch[2, b] = inputs.data[units[b], 0], inputs.data[units[b], 1]
    log_scale = 0.0
    for b in range(units.size):
        log_scale += _fill_row(inputs, scratch[1, b], scratch[2, b], rows[b, 0], scratch[0])
    return log_scale


@inlined
def _tail(scratch: Floats, side: float, cut: float, negligible: float) -> tuple[float, float]:
    """P(side·effect < cut) over the bumps, and its density. Negligible weights are skipped."""
    below, density = splat(0.0), splat(0.0)
    for j in range(0, scratch.shape[1], WIDTH):
        weight = load(scratch, (WEIGHTS, j))
        if lanes.largest(weight) > negligible:
            precision = load(scratch, (PRECISIONS, j))
            z = (cut - side * load(scratch, (MEANS, j))) * precision
            bell = weight * exp(-0.5 * z * z)
            tail = bell * scaled_tail(lanes.absolute(z))
            below += lanes.where_positive(z, weight - tail, tail)
            density += bell * precision
    return total(below), total(density) * math.exp(-LOG_ROOT_TWO_PI)


@inlined
def _within(scratch: Floats, threshold: float) -> float:
    inside = splat(0.0)
    for j in range(0, scratch.shape[1], WIDTH):
        size, precision = lanes.absolute(load(scratch, (MEANS, j))), load(scratch, (PRECISIONS, j))
        share = normal_cdf((threshold - size) * precision) - normal_cdf(
            (-threshold - size) * precision
        )
        inside += load(scratch, (WEIGHTS, j)) * share
    return total(inside)


@inlined
def _quantile(scratch: Floats, side: float, target: float, guess: float, sd: float) -> float:
    """Where `_tail` reaches `target`: Newton's method on its logarithm, inside a bracket."""
    low, high, stride = -math.inf, math.inf, sd
    for _ in range(100):
        below, density = _tail(scratch, side, guess, 1e-7 * target)
        low, high = (guess, high) if below < target else (low, guess)
        width = below / density
        step = math.log(target / below) * width
        if abs(step) < _QUANTILE_TOLERANCE * min(width, sd):
            return guess + step
        if low < guess + step < high and abs(step) < 2 * stride:
            guess += step
        elif high - low < math.inf:
            guess = 0.5 * (low + high)
        else:
            guess += stride if below < target else -stride
            stride *= 2
    return guess


@compiled(POSTERIOR_SIGNATURE)
def posterior(inputs: Inputs, mass: Floats, first: int, out: Floats, scratch: Floats) -> None:
    atom, threshold = int(inputs.scalars[ATOM]), inputs.scalars[THRESHOLD]
    tail, tail_z, weights = inputs.scalars[TAIL], inputs.scalars[TAIL_Z], scratch[WEIGHTS]
    for b in range(out.shape[1]):
        x, variance = inputs.data[first + b, 0], inputs.data[first + b, 1]
        peak = _fill_row(inputs, x, variance, weights, scratch[PRECISIONS]) + LOG_ROOT_TWO_PI
        # By itself, since the vector exp stops short of the smallest lfdr.
        null = mass[atom] * math.exp(-0.5 * x * x / variance - peak) / math.sqrt(variance)
        weights[atom] = 0.0
        sums, means, squares = splat(0.0), splat(0.0), splat(0.0)
        for j in range(0, mass.size, WIDTH):
            weight, root = load(weights, (j,)) * load(mass, (j,)), load(scratch, (PRECISIONS, j))
            node, kept = load(inputs.nodes, (0, j)), load(inputs.nodes, (1, j)) * root * root
            mean, spread = node + kept * (x - node), lanes.maximum(kept * variance, 1e-200)
            store(weights, (j,), weight)
            store(scratch, (MEANS, j), mean)
            store(scratch, (PRECISIONS, j), 1.0 / lanes.sqrt(spread))
            sums, means = sums + weight, means + weight * mean
        signal = total(sums)
        centre, marginal = total(means) / signal, signal + null
        for j in range(0, mass.size, WIDTH):
            offset, precision = load(scratch, (MEANS, j)) - centre, load(scratch, (PRECISIONS, j))
            squares += load(weights, (j,)) * (offset * offset + 1.0 / (precision * precision))
        sd = math.sqrt(total(squares) / signal)

        side = 1.0 if centre >= 0 else -1.0
        wrong = min(_tail(scratch, side, 0.0, 0.0)[0], signal)
        unsure = wrong
        if threshold > 0:  # a sign is claimed only beyond the threshold
            unsure = _tail(scratch, side, threshold, 0.0)[0]
            other = signal - _tail(scratch, side, -threshold, 0.0)[0]
            out[LFDR, b] = min((null + _within(scratch, threshold)) / marginal, 1.0)
        else:
            other = signal - wrong
            out[LFDR, b] = null / marginal
        out[LFSR, b] = min((null + min(unsure, other)) / marginal, 1.0)
        out[MEAN, b] = centre * signal / marginal
        out[SD, b] = math.sqrt(signal / marginal * (sd * sd + centre * centre * null / marginal))

        for end, toward in ((LOWER, 1.0), (UPPER, -1.0)):
            beyond_zero, target = wrong if toward == side else signal - wrong, tail * marginal
            out[end, b] = 0.0
            if not beyond_zero <= target <= beyond_zero + null:
                target -= null if target > beyond_zero else 0.0
                guess = toward * centre + (tail_z if target < 0.1 * signal else 0.0) * sd
                out[end, b] = toward * _quantile(scratch, toward, target, guess, sd)

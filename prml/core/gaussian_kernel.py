"""The Gaussian kernel on an even grid, with no exponential for each node."""

import math

import numpy as np

from prml.core.compiling import compiled, inlined
from prml.core.kernel import KERNEL_SIGNATURE, Inputs, Units, padded_size
from prml.core.lanes import WIDTH, load, minimum, ramp, splat, store
from prml.core.lanes_math import LOWEST_EXPONENT, exp
from prml.schema import Floats

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGEST_TILT = 130.0  # beyond it, what the table rounds to zero might not be negligible


def bell_table(size: int, step: float) -> Floats:
    """exp(−(k·step)²/2) for k from −(size − 1) up; `step` is in standard deviations."""
    exponents = -0.5 * (np.arange(1 - size, padded_size(size)) * step) ** 2
    return np.where(exponents > LOWEST_EXPONENT, np.exp(exponents), 0.0)[None, :]


@inlined
def fill_gaussian(row: Floats, x: float, step: float, bell: Floats) -> float:
    """row[j] = exp(−(x − j·step)²/2) over its maximum, whose logarithm is returned."""
    last = bell.size - row.size
    nearest = int(min(max(x * (1.0 / step) + 0.5, 0.0), last))
    offset = x - nearest * step
    tilt = offset * step
    if abs(tilt) * row.size < _LARGEST_TILT:
        # With k = j − nearest, the value is exp(−(k·step)²/2) · exp(tilt)^k.
        powers = exp(tilt * ramp(-nearest))
        growth = exp(splat(WIDTH * tilt))
        following, growth = powers * growth, growth * growth  # two chains hide the latency
        for j in range(0, row.size, WIDTH):
            store(row, (j,), load(bell, (last - nearest + j,)) * powers)
            powers, following = following, powers * growth
    else:
        for j in range(0, row.size, WIDTH):
            distance = ramp(j - nearest) * step
            store(row, (j,), exp(minimum(distance * (offset - 0.5 * distance), 0.0)))
    return -0.5 * offset * offset


def bandwidth_inputs(values: Floats, nodes: Floats, sigma: float) -> Inputs:
    step = (nodes[1] - nodes[0]) / sigma
    scalars = np.array([nodes[0], sigma, step])
    return Inputs(values.reshape(-1, 1), bell_table(len(nodes), step), scalars)


@compiled(KERNEL_SIGNATURE)
def bandwidth_kernel(inputs: Inputs, units: Units, rows: Floats, scratch: Floats) -> float:
    """N(y | u, σ²), with its derivative in log σ."""
    lowest, sigma, step = inputs.scalars[0], inputs.scalars[1], inputs.scalars[2]
    for b in range(units.size):  # gathered first, so that the cache misses overlap
        scratch[0, b] = (inputs.data[units[b], 0] - lowest) / sigma
    log_scale = -units.size * (math.log(sigma) + LOG_ROOT_TWO_PI)
    for b in range(units.size):
        x = scratch[0, b]
        log_scale += fill_gaussian(rows[b, 0], x, step, inputs.nodes[0])
        if rows.shape[1] > 1:
            for j in range(0, rows.shape[2], WIDTH):
                error = x - ramp(j) * step
                store(rows, (b, 1, j), load(rows, (b, 0, j)) * (error * error - 1.0))
    return log_scale

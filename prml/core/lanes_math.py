"""exp, log and the normal tail on lanes, by polynomials: libm's versions do not vectorise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from prml.core import lanes
from prml.core.compiling import inlined
from prml.core.lanes import Lanes

# Keeps the product of a kernel value and the smallest mass clear of slow denormal numbers.
LOWEST_EXPONENT = -400.0

_LN2 = math.log(2.0)
_SQRT2 = math.sqrt(2.0)
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low mantissa bits


def _approximate(function: Callable[[Any], Any], degree: int, reach: float = 1.0) -> Any:
    series = chebyshev.chebinterpolate(lambda x: function(reach * x), degree)
    return lanes.polynomial((chebyshev.cheb2poly(series) / reach ** np.arange(degree + 1)).tolist())


_exp_near_zero = _approximate(np.exp, 9, _LN2 / 2)
_atanh_series = lanes.polynomial([2.0 / (2 * k + 1) for k in range(9)])
# (x + 4) · Φ(−x) · exp(x²/2) is smooth in t = (4 − x) / (4 + x), all the way to infinity.
_tail_in_t = _approximate(lambda t: 4 / (1 + t) * erfcx(4 * (1 - t) / (1 + t) / _SQRT2), 19)


@inlined
def exp(x: Lanes) -> Lanes:
    """e^max(x, LOWEST_EXPONENT), for x below 709, to a relative 1e-13."""
    x = lanes.maximum(x, LOWEST_EXPONENT)
    rounded = x * (1.0 / _LN2) + ROUNDER
    return _exp_near_zero(x - (rounded - ROUNDER) * _LN2) * lanes.power_of_two(rounded)


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm of a positive, finite x."""
    scaled = x * _SQRT2
    exponent = lanes.shifted_exponent(scaled) - (2.0**52 + 1023.0)
    mantissa = lanes.mantissa(scaled)
    ratio = (mantissa - _SQRT2) / (mantissa + _SQRT2)
    return exponent * _LN2 + ratio * _atanh_series(ratio * ratio)


@inlined
def scaled_tail(x: Lanes) -> Lanes:
    """Φ(−x) · exp(x²/2), for x ≥ 0."""
    inverse = 1.0 / (4.0 + x)
    return _tail_in_t((4.0 - x) * inverse) * inverse


@inlined
def normal_cdf(x: Lanes) -> Lanes:
    """Φ(x), with relative accuracy in the lower tail down to e^LOWEST_EXPONENT."""
    tail = scaled_tail(lanes.absolute(x)) * exp(-0.5 * x * x)
    return lanes.where_positive(x, 1.0 - tail, tail)

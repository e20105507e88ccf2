import numba
import numpy as np
from scipy.special import ndtr

from prml.core import lanes_math
from prml.core.lanes import load, store


@numba.njit
def apply(x, out):
    for j in range(0, x.shape[1], 8):
        store(out, (0, j), lanes_math.exp(load(x, (0, j))))
        store(out, (1, j), lanes_math.log(load(x, (1, j))))
        store(out, (2, j), lanes_math.normal_cdf(load(x, (2, j))))


def test_the_polynomials_match_libm_over_their_whole_range():
    spread = np.linspace(0, 1, 80_000)
    x = np.array([1100 * spread - 400, np.exp(1200 * spread - 600), 38 * spread - 28])
    apply(x, out := np.empty_like(x))
    np.testing.assert_allclose(out[0], np.exp(x[0]), rtol=1e-13)
    np.testing.assert_allclose(out[1], np.log(x[1]), rtol=1e-14, atol=1e-14)
    np.testing.assert_allclose(out[2], ndtr(x[2]), rtol=1e-11)

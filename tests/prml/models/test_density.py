import numpy as np
import pytest

import prml
from tests import naive
from tests.helpers import codes, column, estimate, fit

GRID = {"grid": {"lower": 0, "upper": 1, "size": 801}}


def test_it_finds_the_bandwidth_and_a_proper_density():
    random = np.random.default_rng(0)
    centres = random.choice([-5, 5], 1500)
    result = fit({"y": random.normal(centres, 1)}, "density")
    curve, mixing = result.details["density"], result.details["mixing"]
    assert estimate(result, "sigma") == pytest.approx(1, abs=0.15)
    assert np.trapezoid(curve["density"], curve["x"]) == pytest.approx(1, abs=1e-3)
    assert np.trapezoid(mixing["density"], mixing["nodes"]) == pytest.approx(1, abs=1e-3)
    assert np.abs(column(result, "posterior_mean") - centres).mean() < 0.3


def test_the_grid_is_refined_for_narrow_peaks():
    random = np.random.default_rng(0)
    result = fit({"y": random.normal(random.choice([0, 1000], 400), 1)}, "density")
    assert estimate(result, "sigma") == pytest.approx(1, abs=0.25)


def test_one_far_value_does_not_set_the_bandwidth():
    y = np.random.default_rng(0).normal(size=300)
    result = fit({"y": np.append(y, 1e9)}, "density")
    assert estimate(result, "sigma") == estimate(fit({"y": y}, "density"), "sigma")
    assert "far_outliers" in codes(result)


def compared(y, alpha):
    spec = {"weights": {"type": "dirichlet", "alpha": alpha}, "fixed": {"sigma": 0.15}}
    return fit({"y": y}, "density", GRID, compare=["dirichlet_process"], **spec).summary


@pytest.mark.parametrize("alpha", [0.3, 1, 5])
def test_with_two_points_the_recursion_is_the_dirichlet_process(alpha):
    summary = compared([0.1, 0.35], alpha)
    exact = naive.dirichlet_process([0.1, 0.35], 0.15, alpha, 0, 1)
    assert summary["log_likelihood"] == pytest.approx(exact, abs=1e-7)
    assert summary["comparisons"]["dirichlet_process"]["log_likelihood"] == pytest.approx(
        exact, abs=1e-7
    )


def test_importance_sampling_matches_the_sum_over_partitions():
    y = [0.05, 0.2, 0.25, 0.6, 0.7, 1.1]
    found = compared(y, 1.0)["comparisons"]["dirichlet_process"]
    assert 0 < found["monte_carlo_error"] < 0.02
    exact = naive.dirichlet_process(y, 0.15, 1.0, 0, 1)
    assert found["log_likelihood"] == pytest.approx(exact, abs=4 * found["monte_carlo_error"])


def test_refusals():
    with pytest.raises(prml.LimitError, match="1,000"):
        compared(np.linspace(0, 1, 1001), 1.0)
    with pytest.raises(prml.DataError, match="never varies"):
        fit({"y": [2.0] * 9}, "density")

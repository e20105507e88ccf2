import numpy as np
import pytest
from scipy import special

import prml
from tests.helpers import codes, column, estimate, fit, sample

BOTH = pytest.mark.parametrize("model", ["linear", "logistic"])


@BOTH
def test_it_recovers_the_coefficients_as_does_the_gaussian_fit(model):
    summary = fit(sample(model, 500), model, compare=["gaussian", "profile"]).summary
    for method in (summary, *summary["comparisons"].values()):
        assert method["converged"]
        for name, truth in (("x1", 2), ("x2", 5)):
            found = method["parameters"][name]
            assert found["estimate"] == pytest.approx(truth, abs=3 * found["se"])


@BOTH
def test_shifting_or_rescaling_a_predictor_changes_no_other_coefficient(model):
    table = sample(model)
    plain, moved = fit(table, model), fit(table | {"x1": 2020 - 1000 * table["x1"]}, model)
    assert estimate(moved, "x2") == pytest.approx(estimate(plain, "x2"), rel=1e-5)
    assert estimate(moved, "x1") == pytest.approx(estimate(plain, "x1") / -1000, rel=1e-5)
    intercepts = column(moved, "posterior_mean") + 2020 * estimate(moved, "x1")
    np.testing.assert_allclose(intercepts, column(plain, "posterior_mean"), atol=1e-4)


@pytest.mark.parametrize("spread", [3, 1e4])
def test_each_group_gets_its_intercept(spread):
    random = np.random.default_rng(0)
    intercepts, group, x = (
        random.normal(50, spread, 200),
        np.repeat(np.arange(200), 6),
        random.normal(size=1200),
    )
    result = fit({"group": group, "x": x, "y": random.normal(intercepts[group] + x, 1)}, "linear")
    errors = (column(result, "posterior_mean") - intercepts) / column(result, "posterior_sd")
    assert errors.std() == pytest.approx(1, abs=0.15)
    assert estimate(result, "sigma") == pytest.approx(1, abs=0.07)


def test_text_and_missing_values():
    table = sample("logistic")
    arm = np.array(["none", "low", "high"])[table["group"] % 3]
    x1 = np.where(np.arange(800) < 6, np.nan, table["x1"])
    text = table | {"y": np.where(table["y"], "well", "ill"), "x1": x1, "arm": arm}
    result = fit(text, "logistic")
    assert list(result.summary["parameters"]) == ["x1", "x2", "arm[low]", "arm[none]"]
    assert result.summary["data"] == {
        "success": "well",
        "reference_levels": {"arm": "high"},
        "observations": 794,
        "rows_dropped": 6,
    }
    assert result.units["status"][:2].to_list() == ["missing", "ok"]
    assert "missing_rows" in codes(result)
    flipped = fit(text, "logistic", {"success": "ill"})
    assert estimate(flipped, "x1") == pytest.approx(-estimate(result, "x1"), rel=0.05)


@BOTH
def test_no_predictors(model):
    assert fit(sample(model), model, {"predictors": []}, compare=["gaussian"]).summary["converged"]


def test_the_support_widens_when_intercepts_pile_at_its_edge():
    random = np.random.default_rng(0)
    group, x = np.repeat(np.arange(200), 30), random.normal(0, 8, 6000)
    y = random.random(6000) < special.expit(random.choice([-12, 12], 200)[group] + x)
    result = fit({"group": group, "x": x, "y": y}, "logistic", permutations=4)
    assert result.summary["spec"]["model"]["grid"]["upper"] > 12
    assert estimate(result, "x") == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("model", "extra", "message"),
    [
        (
            "linear",
            lambda t: t["x1"] - 2 * t["x2"] + 1,
            "Collinear predictors: 'x1', 'x2', 'extra'",
        ),
        ("linear", lambda t: np.full(800, 0.1), "Constant predictors: 'extra'"),
        ("linear", lambda t: ["same"] * 800, "'extra' is constant"),
        ("linear", lambda t: t["y"] * 2, "fit the response exactly"),
        (
            "logistic",
            lambda t: t["y"] + np.linspace(0, 0.5, 800),
            "Separation by the predictors: .*'extra'",
        ),
        ("logistic", lambda t: t["y"] * (t["group"] < 9), "Separation by the predictors: 'extra'"),
    ],
)
def test_a_design_with_no_unique_fit_is_refused_by_name(model, extra, message):
    table = sample(model)
    with pytest.raises(prml.DataError, match=message):
        fit(table | {"extra": extra(table)}, model)

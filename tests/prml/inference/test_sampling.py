import numpy as np
import pytest

import prml
from tests.helpers import MODELS, estimate, fit, numbers_of, sample


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "inference", [{"method": "bootstrap", "draws": 40}, {"method": "importance", "draws": 200}]
)
def test_sampling_agrees_with_the_hessian(model, inference):
    table = sample(model, 300)
    curvature = fit(table, model, permutations=3).summary["parameters"]
    sampled = fit(table, model, permutations=3, inference=inference).summary
    assert sampled["inference"]["method"] == inference["method"]
    for name, found in sampled["parameters"].items():
        assert found["estimate"] == curvature[name]["estimate"]
        assert found["lower"] < found["upper"]
        assert 0.5 < found["se"] / curvature[name]["se"] < 2


def test_the_bootstrap_is_the_same_on_any_number_of_threads():
    spec = {
        "model": {"type": "linear"},
        "permutations": 2,
        "inference": {"method": "bootstrap", "draws": 25},
    }
    one, three = (prml.fit(sample("linear"), spec, threads=threads).summary for threads in (1, 3))
    assert numbers_of(one) == numbers_of(three)


@pytest.mark.parametrize("prior", [None, {"sigma": {"mean": 0.6, "sd": 0.05}}])
def test_the_posterior_matches_quadrature(prior):
    table, grid = sample("density", 80), {"grid": {"lower": -4, "upper": 6, "size": 101}}
    sigmas = np.linspace(0.1, 2.2, 85)
    logs = np.array(
        [
            fit(table, "density", grid, fixed={"sigma": s}, permutations=2).summary[
                "log_likelihood"
            ]
            for s in sigmas
        ]
    )
    logs += -0.5 * ((sigmas - 0.6) / 0.05) ** 2 if prior else -np.log(sigmas)
    weights = np.exp(logs - logs.max())
    inference = {"method": "importance", "draws": 2000, "prior": prior}
    summary = fit(table, "density", grid, permutations=2, inference=inference).summary
    found = summary["parameters"]["sigma"]
    error = found["se"] / np.sqrt(summary["inference"]["effective_sample_size"])
    assert found["posterior_mean"] == pytest.approx(
        np.average(sigmas, weights=weights), abs=4 * error
    )
    assert summary["inference"]["prior"]["sigma"].startswith(
        "normal" if prior else "flat in its logarithm"
    )


def test_gamma_is_estimated_with_theta():
    table = sample("density", 400)
    result = fit(table, "density", weights={"gamma": "estimate"})
    gamma = estimate(result, "gamma")
    for other in (gamma - 0.05, gamma + 0.05):
        held = fit(table, "density", weights={"gamma": float(np.clip(other, 0.501, 1))})
        assert held.summary["log_likelihood"] <= result.summary["log_likelihood"] + 1e-6


def test_the_profile_comparison_is_the_profile_fit():
    table = sample("linear")
    compared = fit(table, "linear", compare=["profile"])
    alone = fit(table, "linear", likelihood="profile")
    found = compared.summary["comparisons"]["profile"]
    assert found["log_likelihood"] == pytest.approx(alone.summary["log_likelihood"], abs=1e-3)
    assert found["log_likelihood"] > compared.summary["log_likelihood"]
    assert "profile" in compared.details["likelihood"]["parameters"]["sigma"]["comparisons"]

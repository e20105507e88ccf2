"""The shortcuts of a long table of counts, against the exact path."""

import math

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import prml
from benchmarks.counts import Design
from prml.core.likelihood import Likelihood
from tests.helpers import (
    assert_close_to_exact,
    column,
    estimate,
    fit,
    sampling_error,
)


@pytest.mark.parametrize(
    "design",
    [
        Design("poisson", "spike and slab", "mixed", 120_000),
        Design("binomial", "log-normal", "small", 120_000),
    ],
    ids=str,
)
def test_the_shortcuts_of_a_long_fit_hardly_change_it(design, monkeypatch):
    table, spec = design.draw(np.random.default_rng(0))[0], {"permutations": 2}
    quick = fit(table, design.model, design.options(), **spec)
    for module in ("problem", "model"):
        monkeypatch.setattr(f"prml.models.counts.{module}.LONG_TABLE", math.inf)
    exact = fit(table, design.model, design.options(), **spec)
    assert quick.summary["tuning"] != exact.summary["tuning"]
    assert quick.summary["log_likelihood"] == pytest.approx(
        exact.summary["log_likelihood"], abs=0.1
    )
    ours, theirs = (np.maximum(column(result, "lfdr"), 1e-140) for result in (quick, exact))
    np.testing.assert_allclose(ours, theirs, atol=0.002)
    np.testing.assert_allclose(ours[theirs < 0.01], theirs[theirs < 0.01], rtol=0.01)
    ours, theirs = (estimate(result, "null_proportion") for result in (quick, exact))
    assert ours == pytest.approx(theirs, abs=0.1 * sampling_error(exact, "null_proportion"))


def test_a_long_fit_depends_on_neither_the_order_of_the_rows_nor_the_threads():
    table = Design("binomial", "spike and slab", "mixed", 60_000).draw(np.random.default_rng(1))[0]
    spec = {"model": {"type": "binomial", "one_sided": True}, "permutations": 2}
    first = prml.fit(table, spec, threads=1)
    second = prml.fit({name: values[::-1] for name, values in table.items()}, spec, threads=3)
    assert_frame_equal(first.units.drop("id"), second.units.drop("id").reverse(), check_exact=True)
    assert first.summary["data"] == second.summary["data"]


def test_a_long_table_of_a_few_distinct_counts_is_fitted_as_a_short_one_is(monkeypatch):
    counts = np.random.default_rng(0).poisson(np.repeat([0.5, 3.0], [54_000, 6000]))
    table, options = {"count": counts}, {"null_value": 0.5, "one_sided": True}
    quick = fit(table, "poisson", options, permutations=2)
    for module in ("problem", "model"):
        monkeypatch.setattr(f"prml.models.counts.{module}.LONG_TABLE", math.inf)
    assert_close_to_exact(quick, fit(table, "poisson", options, permutations=2))


@pytest.mark.parametrize(
    "design",
    [
        Design("poisson", "spike and slab", "mixed", 100_000, one_sided=False),
        Design("poisson", "log-normal", "small", 90_000, truncated=True, threshold=0.5),
        Design("binomial", "two-point", "large", 60_000, typical=True),
    ],
    ids=str,
)
def test_the_lattice_gives_each_unit_its_own_posterior(design, monkeypatch):
    table = design.draw(np.random.default_rng(0))[0]
    if design.typical:  # so that failures are the rare outcome
        table["successes"] = table["trials"] - table["successes"]
    earlier = prml.fit({k: v[:3000] for k, v in table.items()}, {"model": design.options()})
    quick = prml.fit(table, design.model, score_with=earlier)
    monkeypatch.setattr("prml.models.counts.model.LONG_TABLE", math.inf)
    exact = prml.fit(table, design.model, score_with=earlier)
    assert np.mean(column(quick, "posterior_mean") != column(exact, "posterior_mean")) > 0.5
    for name in ("lfdr", "lfsr"):
        np.testing.assert_allclose(column(quick, name), column(exact, name), 0.001, atol=1e-140)
    for name in ("posterior_mean", "posterior_sd", "lower", "upper", "geometric_mean"):
        errors = np.abs(column(quick, name) - column(exact, name))
        assert (errors <= 0.02 * column(exact, "posterior_sd") + 1e-15).all()
    ours, theirs = quick.summary["data"], exact.summary["data"]
    for end in ("lower", "upper"):
        on_atom = [column(result, end) == ours["null_value"] for result in (quick, exact)]
        np.testing.assert_array_equal(*on_atom)
    difference = ours["mixture_log_likelihood"] - theirs["mixture_log_likelihood"]
    assert abs(difference) < 1e-5 * design.n


def test_a_rugged_likelihood_of_the_start_costs_a_long_table_few_passes(monkeypatch):
    design = Design("binomial", "gamma", "mixed", 300_000)
    lengths, evaluate = [], Likelihood.evaluate

    def counted(likelihood, *arguments, **options):
        lengths.append(likelihood.n)
        return evaluate(likelihood, *arguments, **options)

    monkeypatch.setattr(Likelihood, "evaluate", counted)
    fit(design.draw(np.random.default_rng(7))[0], "binomial", design.options(), permutations=2)
    assert sum(lengths) < 4 * design.n

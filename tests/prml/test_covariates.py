"""Covariates, and the standard error as one, through whole fits."""

import json

import numpy as np
import polars as pl
import pytest
from scipy.stats import false_discovery_control

import prml
from benchmarks.covariates import DESIGNS, ERROR_DESIGNS, REAL, draw
from prml.errors import DataError, SpecError
from prml.screening.covariates import informed
from prml.screening.covariates.plots import plots
from tests.helpers import codes, column, fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fitted(d, table=None, **spec):
    return prml.fit(d.table if table is None else table, {"model": d.model, **spec})


def gains(result):
    return {entry["name"]: entry for entry in result.summary["covariates"]}


def error_and_power(design, draws):
    false, true, best = [], 0, 0
    for seed in range(1000, 1000 + draws):
        d = draw(design, 5000, seed)
        found, real = column(fitted(d), "discovery"), d.effects != 0
        false.append(np.mean(~real[found]))
        true, best = true + np.sum(found & real), best + np.sum(d.oracle & real)
    return np.mean(false), true / best


@pytest.fixture(scope="module")
def step():
    d = draw(DESIGNS["step"], 4000, 0)
    return d, fitted(d)


@pytest.mark.parametrize("name", ["step", "eight labels", "two covariates", "direction"])
def test_covariates_come_near_the_oracle(name):
    fdr, power = error_and_power(DESIGNS[name], 4)
    assert fdr < 0.13  # two simulation errors above the rate
    assert power > 0.9


@pytest.mark.parametrize("name", ["a corner", "either edge"])
def test_both_and_either_are_not_taken_for_a_sum(name):
    """A sum finds too little in the corner, and takes nearly all for real where two edges meet."""
    d, new = (draw(DESIGNS[name], 10_000, seed) for seed in (1000, 1001))
    result = fitted(d)
    scored = prml.fit(new.table, {"model": {"type": "two_groups"}}, score_with=result)
    for own, found in ((d, column(result, "discovery")), (new, column(scored, "discovery"))):
        assert own.lfdr[found].mean() < 0.125
        assert (1 - own.lfdr[found]).sum() > 0.92 * (1 - own.lfdr[own.oracle]).sum()
    assert column(result, "prior_null").min() > 0.25


def test_effects_of_one_size_do_not_pass_for_many_smaller_ones():
    """Under f_n's own shape, about 15% of these discoveries would be false."""
    design = DESIGNS["one size, either sign"]
    d, new = (draw(design, 30_000, seed) for seed in (1000, 1001))
    result = fitted(d)
    scored = prml.fit(new.table, {"model": {"type": "two_groups"}}, score_with=result)
    for own, fit_of_it in ((d, result), (new, scored)):
        assert own.lfdr[column(fit_of_it, "discovery")].mean() < 0.125
        assert 1 - column(fit_of_it, "prior_null").mean() == pytest.approx(0.15, abs=0.025)


@pytest.mark.parametrize("name", list(ERROR_DESIGNS)[:4])
def test_effects_allow_for_their_errors_unasked(name):
    fdr, power = error_and_power(ERROR_DESIGNS[name], 4)
    assert fdr < 0.125
    assert power > 0.88


def test_errors_that_tell_nothing_change_no_number(monkeypatch):
    d = draw(ERROR_DESIGNS["the error tells nothing"], 5000, 0)
    tried = fitted(d)
    monkeypatch.setattr(informed, "_LEAST_ERROR_RANGE", np.inf)
    assert tried.units.equals(fitted(d).units)
    assert tried.summary["covariates"] is None
    assert "covariates" not in tried.details["state"]


def test_errors_that_matter_are_reported_stored_and_keep_intervals():
    design = ERROR_DESIGNS["effects grow with the error"]
    d, new = draw(design, 5000, 0), draw(design, 5000, 1)
    result = fitted(d)
    assert "effects_follow_se" in codes(result)
    assert gains(result)["standard error"]["gain"] > 5
    scored = prml.fit(new.table, {"model": {"type": "effects"}}, score_with=result)
    assert np.abs(column(scored, "lfdr") - column(fitted(new), "lfdr")).mean() < 0.05
    covered = (column(scored, "lower") <= new.effects) & (new.effects <= column(scored, "upper"))
    assert min(map(np.mean, np.array_split(covered[np.argsort(new.table["se"])], 4))) > 0.93
    guaranteed = fitted(d, decision={"rule": "guaranteed"})
    assert np.array_equal(column(guaranteed, "discovery"), column(result, "pvalue_bh") <= 0.1)
    named = fit(d.table, "effects", {"covariates": ["se"]})
    assert list(gains(named)) == ["se"]
    assert np.allclose(column(named, "lfdr"), column(result, "lfdr"))


def test_the_result_says_what_helped_and_draws_it(step):
    d, _ = step
    x = np.where(np.arange(4000) % 10, d.table["x"], np.nan)
    table = d.table | {"x": x, "noise": np.random.default_rng(0).random(4000)}
    result = fit(table, "two_groups", {"covariates": ["noise", "x"]})
    assert [entry["status"] for entry in gains(result).values()] == ["no_help", "used"]
    assert gains(result)["x"]["gain"] > 50
    prior = column(result, "prior_null")
    assert prior[x < 0.12].mean() < 0.65 < prior[np.isnan(x)].mean() < prior[x > 0.2].mean()
    assert [plot.title for plot in plots(result.summary, result.details)] == ["The prior against x"]
    labelled = fitted(draw(DESIGNS["eight labels"], 2000, 0))
    assert len(list(plots(labelled.summary, labelled.details))) == 1


def test_useless_covariates_change_nothing():
    d = draw(DESIGNS["five useless"], 3000, 0)
    table = d.table | {"u1": np.ones(3000), "u2": [None] * 3000, "u3": list(map(hex, range(3000)))}
    result = fitted(d, table)
    assert result.units.drop("prior_null").equals(fit({"z": table["z"]}, "two_groups").units)
    assert np.ptp(column(result, "prior_null")) == 0


@pytest.mark.parametrize("name", ["two covariates", "eight labels"])
def test_row_order_changes_nothing_even_with_ties(name):
    d = draw(DESIGNS[name], 3000, 0)
    table = pl.DataFrame(d.table).with_columns(pl.col(pl.Float64).round(1)).with_row_index("id")
    one, other = fitted(d, table), fitted(d, table.sample(fraction=1, shuffle=True, seed=1))
    assert one.units.equals(other.units.sort("id"))
    assert one.summary["covariates"] == other.summary["covariates"]


def test_only_a_covariates_ranks_matter(step):
    d, result = step
    assert fitted(d, d.table | {"x": np.log(d.table["x"])}).units.equals(result.units)


def test_a_units_own_statistic_does_not_set_its_prior():
    d = draw(DESIGNS["eight labels"], 3000, 0)
    labels = np.where(np.arange(3000) < 2, "pair", d.table["label"])
    priors = []
    for own in (0.0, 6.0):
        table = {"z": np.append([own, 0.1], d.table["z"][2:]), "x": np.arange(3000) % 7 * 1e4}
        table |= {"x": table["x"] + np.arange(3000), "label": labels}
        priors.append(
            column(fit(table, "two_groups", {"covariates": ["x", "label"]}), "prior_null")
        )
    own_change, partners_change = np.abs(priors[1][:2] - priors[0][:2])
    assert partners_change > 0.3
    assert own_change < 0.1 * partners_change  # its say in the fit and in the smoothness


@pytest.mark.parametrize("name", ["p", "adjusted", "estimate", "size", "significant"])
def test_a_covariate_made_from_the_statistic_is_left_out(step, name):
    d, result = step
    estimate = d.table["z"] * np.exp(np.random.default_rng(0).uniform(-2, 1, 4000))
    leaks = {"p": d.p, "adjusted": false_discovery_control(d.p), "estimate": estimate}
    leaks |= {"size": np.abs(estimate), "significant": d.p < 0.01}
    leaky = fit(d.table | {"leak": leaks[name]}, "two_groups", {"covariates": ["leak", "x"]})
    (warning,) = (w for w in leaky.summary["warnings"] if w["code"] == "invalid_covariate")
    assert "'leak'" in warning["message"]
    assert gains(leaky)["leak"]["status"] == "left_out"
    assert leaky.units.equals(result.units)


def test_guaranteed_is_weighted_bh(step):
    d, _ = step
    result = fitted(d, decision={"rule": "guaranteed"})
    found = column(result, "discovery")
    assert found.sum() > 1.3 * np.sum(false_discovery_control(d.p) <= 0.1)
    assert np.mean(d.effects[found] == 0) < 0.12


def test_the_guard_holds_where_the_null_is_too_wide(step):
    d, _ = step
    table = d.table | {"z": 1.25 * d.table["z"]}
    guarded, bare = (fitted(d, table, decision={"rule": rule}) for rule in ("guarded", "model"))
    assert "null_misfit" in codes(guarded)
    assert guarded.summary["discoveries"] < bare.summary["discoveries"]


def test_score_with_applies_the_stored_tilt(step):
    _, result = step
    json.dumps(result.details["state"], allow_nan=False)
    new = {"z": [2.5] * 3, "x": [0.05, 7.0, None]}
    scored = prml.fit(new, {"model": {"type": "two_groups"}}, score_with=result)
    assert column(scored, "lfdr")[0] < 0.3 < 0.7 < column(scored, "lfdr")[1]
    assert np.isfinite(column(scored, "lfdr")).all()
    for wrong, words in (({"z": [1.0]}, "no column 'x'"), (new | {"x": list("abc")}, "holds text")):
        with pytest.raises(DataError, match=words):
            prml.fit(wrong, {"model": {"type": "two_groups"}}, score_with=result)


def test_by_the_bootstrap_and_a_fixed_null_proportion(step):
    d, result = step
    halves = pl.concat([pl.DataFrame(d.table).with_columns(part=pl.lit(k)) for k in "ab"])
    grouped = fitted(d, halves, by="part")
    assert np.array_equal(column(grouped, "lfdr")[:4000], column(result, "lfdr"))
    resampled = fitted(d, inference={"method": "bootstrap", "draws": 20})
    assert resampled.units.equals(result.units)
    assert gains(resampled) == gains(result)
    fixed = fitted(d, fixed={"null_proportion": 0.8})
    assert column(fixed, "prior_null").mean() == pytest.approx(0.8, abs=1e-6)


def test_controls_teach_the_tilt_nothing():
    random, n = np.random.default_rng(0), 6000
    is_control = np.arange(n) < 2000
    z = random.normal(size=n) + 3 * (~is_control & (random.random(n) < 0.2))
    table = {"z": z, "control": is_control, "batch": np.where(np.arange(n) < 2500, "a", "b")}
    result = fit(table, "two_groups", {"controls": "control", "covariates": ["batch"]})
    assert np.ptp(column(result, "prior_null")) < 0.1


def test_a_series_has_one_value_of_a_covariate():
    table = pl.DataFrame(sample("ar1", 60))
    series, time = table.columns[:2]
    table = table.with_columns(sector=pl.col(series).rank("dense") % 3)
    sparse = table.with_columns(pl.when(pl.col(series).is_last_distinct()).then("sector"))
    assert fit(sparse, "ar1", {"covariates": ["sector"]}).units["prior_null"].count() == 60
    with pytest.raises(DataError, match="one value a series"):
        fit(table.with_columns(sector=pl.col(time).rank()), "ar1", {"covariates": ["sector"]})


def test_columns_of_text_dates_and_slips(step):
    d, _ = step
    x = d.table["x"]
    days = (np.datetime64("2020-01-01") + (1000 * x).astype(int)).astype(str)
    chromosomes = np.where(x < 0.15, "X", (22 * x).astype(int).astype(str))
    for values in (days, chromosomes, x < 0.15):
        assert gains(fitted(d, d.table | {"x": values}))["x"]["gain"] > 50
    coded = fitted(d, d.table | {"x": np.where(x > 0.9, -1.0, x)}, read={"missing": [-1]})
    assert coded.details["covariates"][0]["bins"][-1] is None
    with pytest.raises(DataError, match="row 1: 'oops'"):
        fitted(d, d.table | {"x": ["oops", *map(str, x[1:])]})
    with pytest.raises(SpecError, match="named twice"):
        fit(d.table, "two_groups", {"covariates": ["x", "X"]})


@pytest.mark.parametrize(
    ("case", "least", "most", "ihw"),
    [(0, 4951, 6400, 4884), (1, 1257, 2000, 186), (2, 62, 1000, 72), (3, 360, 460, 285)],
)
def test_real_data_beside_their_peers(real_data, case, least, most, ihw):
    file, name, options = REAL[case]
    path, options = real_data / f"{file}.csv", options | {"p": "p", "covariates": [name]}
    result = fit(path, "two_groups", options)
    assert least <= result.summary["discoveries"] <= most
    assert not {"invalid_covariate", "doubtful_covariate"} & codes(result)
    guaranteed = fit(path, "two_groups", options, decision={"rule": "guaranteed"})
    assert guaranteed.summary["discoveries"] >= 0.95 * ihw

"""The guarded decision, the cross-checks and the robust set."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.rough_designs import shuffled_genes
from prml.common.runtime import SERIAL
from prml.screening.bulk import describe_bulk
from prml.screening.checks import NullCheck, doubt_from
from prml.screening.decision import Decision, decide_again, decision_totals
from prml.screening.guard import error_rates
from prml.screening.null_shape import CLEAR, LOG_SD, MEAN, SKEW, TAIL, Histogram, NullShape
from prml.screening.tests import Tests as ClassicalTests
from tests.helpers import codes, column, estimate, evenly, fit

RATES = ("lfdr", "qvalue", "lfsr", "svalue")


WIDE = stats.norm(0, 10**0.5)


def mixed(null, signals=WIDE, n=3000):
    return np.append(evenly(null, n * 9 // 10), evenly(signals, n // 10))


def screen(z, rule="guarded", **options):
    return fit({"z": z}, "two_groups", options, decision={"rule": rule}, permutations=6)


def storey(p):
    return stats.false_discovery_control(p) * min((1 + (p > 0.5).sum()) / (len(p) / 2), 1)


@pytest.mark.parametrize("signals", [WIDE, stats.norm(3, 1.3), stats.uniform(9, 31)])
def test_nothing_is_lost_where_the_data_bear_the_null_out(signals):
    guarded, plain = (screen(mixed(stats.norm, signals), rule) for rule in ("guarded", "model"))
    assert guarded.units.equals(plain.units)
    assert not codes(guarded)
    assert guarded.summary["robust"] > 0.7 * guarded.summary["discoveries"]
    assert guarded.summary["verdict"].startswith("The readings agree")


@pytest.mark.parametrize("null", [stats.norm(0.25), stats.norm(0, 1.3), stats.norm(0.6, 0.8)])
def test_a_contradicted_null_holds_the_decision_to_storeys(null):
    guarded, plain = (screen(mixed(null), rule) for rule in ("guarded", "model"))
    cap = storey(column(guarded, "pvalue"))
    assert (column(guarded, "qvalue") >= cap - 1e-12).all()
    assert (column(guarded, "lfdr") >= cap - 1e-12).all()
    assert 0.7 * (cap <= 0.1).sum() < guarded.summary["discoveries"] < plain.summary["discoveries"]
    for name in RATES:
        assert (column(guarded, name) >= column(plain, name) - 1e-12).all()
    assert (column(guarded, "lfsr") >= column(guarded, "lfdr")).all()
    assert guarded.summary["expected_fdr"] <= 0.1
    assert "null_misfit" in codes(guarded) & codes(plain)


def test_doubt_grows_smoothly():
    doubts = np.array([doubt_from(gain) for gain in np.linspace(0, 20, 201)])
    assert (doubts[0], doubts[-1]) == (0, 1)
    assert 0 <= np.diff(doubts).min() <= np.diff(doubts).max() < 0.02


def test_the_guaranteed_rule_is_benjamini_hochberg():
    result = screen(mixed(stats.norm), "guaranteed")
    adjusted = stats.false_discovery_control(column(result, "pvalue"))
    np.testing.assert_allclose(column(result, "pvalue_bh"), adjusted, rtol=1e-12)
    np.testing.assert_allclose(column(result, "qvalue"), adjusted, rtol=1e-12)


def test_the_cross_checks_count_each_reading_at_any_rate():
    z = mixed(stats.norm(0.5, 1.4), stats.norm(0.5, 6))
    result, p = screen(z), 2 * stats.norm.sf(np.abs(z))
    truth = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z - 0.5) / 1.4))
    again = decide_again(result.units.lazy(), 0.02).collect()
    at_two_percent = decision_totals(again, Decision(fdr=0.02))["cross_checks"].model_dump()
    for rate, checks in ((0.1, result.summary["cross_checks"]), (0.02, at_two_percent)):
        assert checks["bh"] == (stats.false_discovery_control(p) <= rate).sum()
        assert checks["storey"] == (storey(p) <= rate).sum()
        assert checks["estimated_null"] == pytest.approx((truth <= rate).sum(), rel=0.05)
    assert again["robust"].equals(again["discovery"] & (again["qvalue_robust"] <= 0.02))
    assert result.summary["verdict"].startswith("The readings disagree")


@pytest.mark.parametrize("level", [0.05, 0.6])
def test_an_lfdr_decision_is_exactly_a_cut_on_the_lfdr(level):
    z = np.append(evenly(stats.norm(0, 4), 900), evenly(stats.norm, 100))
    units = fit({"z": z}, "two_groups", decision={"lfdr": level}, permutations=4).units
    assert units["discovery"].equals(units["lfdr"] <= level)


@pytest.mark.parametrize("shape", [NullShape(0.3, 1.2, 0.3, 0.0), NullShape(-2, 0.5, 0.0, 0.15)])
def test_a_nulls_shape_is_recovered_from_its_histogram(shape):
    x = np.linspace(-60, 60, 200_001)
    z = np.interp(evenly(stats.uniform, 10_000), shape.below(x), x)
    histogram = Histogram.of(describe_bulk(z, False), False)
    found = histogram.read(CLEAR, [MEAN, LOG_SD, SKEW, TAIL]).null
    assert found == pytest.approx(shape, abs=0.04)


@pytest.mark.parametrize(
    ("null", "cause"), [(stats.gamma(9, -3, 1 / 3), "skew"), (stats.t(5), "heavy tails")]
)
def test_an_empirical_null_names_the_shape_that_would_explain_its_discoveries(null, cause):
    result = screen(evenly(null, 4000), "model", null="empirical")
    (message,) = (w["message"] for w in result.summary["warnings"] if w["code"] == "null_shape")
    assert cause in message
    assert result.summary["robust"] <= 3


def test_a_hundred_discoveries_from_a_heavy_tail_are_warned_of():
    result = screen(evenly(stats.t(8), 8500))
    assert 100 <= result.summary["discoveries"] < 130
    (message,) = (w["message"] for w in result.summary["warnings"] if w["code"] == "null_misfit")
    assert "heavy tails" in message
    assert "model.controls" in message


def test_an_empirical_null_says_when_it_has_taken_in_nearly_everything():
    result = screen(evenly(stats.norm(0, 1.6), 3000), null="empirical")
    assert (result.summary["discoveries"], codes(result)) == (0, {"null_absorbs_signal"})


def test_the_empirical_null_is_not_advised_where_it_would_mistake_skew_for_signal():
    def advised(null):
        return "empirical" in screen(mixed(null)).summary["warnings"][0]["message"]

    assert advised(stats.norm(0, 1.4))
    assert not advised(stats.gamma(6, -3, 0.5))


def test_the_gap_follows_the_signals():
    def gap(signals):
        z = np.append(evenly(stats.norm, 4000), np.outer([-1, 1], evenly(signals, 500)))
        return screen(z, null="empirical").summary["spec"]["model"]["grid"]["gap"]

    assert gap(stats.halfnorm(0, 10**0.5)) < 1 < 2 <= gap(stats.norm(2.7)) < 3 < gap(stats.norm(4))


def test_signals_below_a_one_sided_empirical_null_do_not_widen_it():
    parts = evenly(stats.norm(3), 400), evenly(stats.norm, 2800), evenly(stats.norm(-3), 800)
    result = screen(np.concatenate(parts), null="empirical", one_sided=True)
    assert estimate(result, "null_sd") == pytest.approx(1, abs=0.08)
    assert estimate(result, "null_proportion") == pytest.approx(0.9, abs=0.02)
    assert not codes(result)
    assert column(result, "discovery")[:400].sum() > 270
    assert column(result, "z")[column(result, "discovery")].min() > 0


def test_a_standard_error_agrees_with_its_interval():
    result = screen(mixed(stats.norm))
    null = result.summary["parameters"]["null_proportion"]
    reach = max(null["estimate"] - null["lower"], null["upper"] - null["estimate"])
    assert 1.959964 * null["se"] == pytest.approx(reach)
    assert (
        null["sampling_se"]
        < null["se"]
        == pytest.approx(result.summary["covariance"]["matrix"][0][0] ** 0.5)
    )


@pytest.mark.parametrize("one_sided", [False, True])
def test_a_threshold_makes_small_effects_null(one_sided):
    z = evenly(WIDE, 3000)
    result = screen(z, threshold=2, one_sided=one_sided)
    below = stats.norm.cdf(np.array([[2], [-np.inf if one_sided else -2]]), 0.9 * z, 0.9**0.5)
    assert np.abs(column(result, "lfdr") - (below[0] - below[1]))[z > 0].max() < 0.06
    size = z if one_sided else np.abs(z)
    p = stats.norm.sf(size - 2) + (0 if one_sided else stats.norm.sf(size + 2))
    np.testing.assert_allclose(column(result, "pvalue"), p, rtol=1e-9)


def test_the_top_share_of_z_scores():
    z = evenly(WIDE, 3000)
    result, cut = screen(z, top=0.1), stats.norm.isf(0.1, 0, 3)
    assert result.summary["data"]["top_cut"] == pytest.approx(cut, abs=0.15)
    truth = stats.norm.sf(cut, 0.9 * z, 0.9**0.5)
    assert np.abs(column(result, "top_probability") - truth).max() < 0.07
    assert result.units["rank"][-1] == 1


@pytest.mark.parametrize("shuffle", [180, 89, 138])
def test_shuffled_genes_give_no_burst(real_data, shuffle):
    z = shuffled_genes(shuffle - 1, None).table["z"]
    theoretical, empirical = screen(z), screen(z, null="empirical")
    assert theoretical.summary["discoveries"] <= theoretical.summary["cross_checks"]["storey"]
    assert empirical.summary["discoveries"] < 20
    sd = stats.iqr(z, scale="normal")
    assert estimate(empirical, "null_mean") == pytest.approx(np.median(z), abs=0.25 * sd)
    assert estimate(empirical, "null_sd") > 0.85 * sd


def test_hedenfalk_lies_between_bh_and_qvalue(real_data):
    assert 218 <= fit(real_data / "p_hedenfalk.csv", "two_groups").summary["discoveries"] <= 330


def test_obvious_nulls_make_no_room_for_other_discoveries():
    lfdr = np.repeat([0.01, 0.01, 0.3], 100)
    tests = ClassicalTests(z=np.repeat([0.1, 4.0, 2.0], 100))
    rates = error_rates({"lfdr": lfdr, "lfsr": lfdr}, tests, NullCheck([]), "model", SERIAL)
    np.testing.assert_allclose(rates["qvalue"], np.repeat([0.5, 0.01, 0.155], 100))


@pytest.mark.parametrize(
    ("null", "name"),
    [(stats.norm(0.4, 1.3), "qvalue_estimated_null"), (stats.t(6), "qvalue_robust")],
)
def test_the_other_readings_are_benjamini_hochberg_under_their_own_nulls(null, name):
    z = np.append(evenly(null, 9500), evenly(stats.norm(14), 500))
    truth = stats.false_discovery_control(2 * np.minimum(null.cdf(z), null.sf(z)))
    found = column(screen(z), name)
    if name == "qvalue_robust":  # its tail is made a little heavier on purpose
        assert (found >= 0.9 * truth).all()
    np.testing.assert_allclose(
        found[truth > 0.3], truth[truth > 0.3], atol=0.15 if name == "qvalue_robust" else 0.03
    )

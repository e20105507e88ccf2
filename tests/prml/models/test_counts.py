import math
from decimal import Decimal, getcontext

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import special, stats

import prml
from benchmarks.counts import Design, one_draw
from prml.core.kernel import aligned
from prml.errors import DataError, SpecError
from prml.models.counts.exact import Tails
from prml.models.counts.families import Binomial, Poisson
from tests import naive
from tests.helpers import (
    codes,
    column,
    fit,
    likelihood_of,
)


def table_of(model, prior="spike and slab", exposures="mixed", n=400, **changes):
    return Design(model, prior, exposures, n, **changes).draw(np.random.default_rng(1))[0]


def bumps(model, nodes, widths, null_value):
    """The distribution of rates that each node stands for, as docs/counts.md gives it."""
    variances = (0.6 * np.array(widths)) ** 2
    if model == "poisson":
        return stats.gamma(1 / variances + 0.5, scale=null_value * np.exp(nodes) * variances)
    odds = null_value / (1 - null_value) * np.exp(nodes)
    return stats.beta((1 + odds) / variances + 0.5, (1 + 1 / odds) / variances + 0.5)


def update(model, table, nodes, widths, null_value):
    """Each count's probability at each node, and its rate's distribution given that node."""
    counts, sizes = (np.asarray(values)[:, None] for values in table.values())
    prior = bumps(model, np.array(nodes), widths, null_value)
    if model == "poisson":
        (shape,), scale = prior.args, prior.kwds["scale"]
        smooth = stats.nbinom.pmf(counts, shape, 1 / (1 + sizes * scale))
        point = stats.poisson.pmf(counts, sizes * null_value)
        posterior = stats.gamma(shape + counts, scale=1 / (1 / scale + sizes))
    else:
        smooth = stats.betabinom.pmf(counts, sizes, *prior.args)
        point = stats.binom.pmf(counts, sizes, null_value)
        posterior = stats.beta(prior.args[0] + counts, prior.args[1] + sizes - counts)
    return np.where(np.array(nodes) == 0, point, smooth), posterior


@pytest.mark.parametrize("prior", ["gamma", "two-point"])
@pytest.mark.parametrize("model", ["poisson", "binomial"])
def test_the_recursion_and_its_gradient_match_the_naive_reference(model, prior):
    table = table_of(model, prior, n=150)
    likelihood = likelihood_of(table, model, {"one_sided": True})
    problem, theta = likelihood.problem, np.array([0.3, -0.4])
    kernel, _ = update(
        model, table, problem.support.nodes, problem.support.widths, problem.null_value
    )
    orders, weights = [likelihood.orders[k] for k in range(3)], likelihood.weights.at(theta)[0]
    value, mass = naive.averaged(kernel, problem.mixture(theta).start, weights, orders)
    at = likelihood.evaluate(theta)
    assert at.log_likelihood == pytest.approx(value, abs=1e-5)
    np.testing.assert_allclose(at.mass, mass, rtol=1e-5, atol=1e-12)
    ends = [
        [likelihood.evaluate(theta + s * step).objective for s in (1e-3, -1e-3)]
        for step in np.eye(2)
    ]
    np.testing.assert_allclose(at.gradient, -np.diff(ends)[:, 0] / 2e-3, rtol=1e-4, atol=1e-4)


def log_gamma(x):
    """To 50 digits, but for a constant."""
    shifted = x + 30
    series = (shifted - Decimal("0.5")) * shifted.ln() - shifted + 1 / (12 * shifted)
    return series - 1 / (360 * shifted**3) - math.prod(x + k for k in range(30)).ln()


@pytest.mark.parametrize("model", ["poisson", "binomial"])
def test_the_kernel_keeps_its_digits_at_a_billion(model):
    getcontext().prec = 50
    counts, sizes = [1_000_030_000, 0, 3, 5e8], [1e12, 2000, 1000, 1e12]
    names = ("count", "exposure") if model == "poisson" else ("successes", "trials")
    table = dict(zip(names, (np.array(counts), np.array(sizes)), strict=True))
    problem = likelihood_of(table, model, {"null_value": 1e-3}).problem
    inputs, support = problem.inputs(None), problem.support
    rows = aligned(4, 1, inputs.nodes.shape[1])
    problem.kernel(inputs, np.arange(4, dtype=np.int32), rows, aligned(6, rows.shape[2]))
    prior = bumps(model, support.nodes, support.widths, 1e-3)

    def exact(y, n, j):
        a = Decimal(prior.args[0][j])
        if model == "poisson":
            b = 1 / Decimal(prior.kwds["scale"][j])
            return log_gamma(a + y) - log_gamma(a) + a * b.ln() - (a + y) * (b + n).ln()
        b = Decimal(prior.args[1][j])
        after = log_gamma(a + y) + log_gamma(b + n - y) - log_gamma(a + b + n)
        return after - log_gamma(a) - log_gamma(b) + log_gamma(a + b)

    for row, y, n in zip(rows[:, 0, : problem.size], counts, sizes, strict=True):
        nodes = np.flatnonzero((row > 1e-30) & (support.nodes != 0))[::3]
        logs = [exact(Decimal(y), Decimal(n), j) for j in nodes]
        wanted = [float(value - logs[0]) for value in logs]
        np.testing.assert_allclose(np.log(row[nodes] / row[nodes[0]]), wanted, atol=1e-4)


@pytest.mark.parametrize("rate", [None, 1e-6, 0.1, 0.5, 0.999])
def test_the_tails_of_a_count_are_exact(rate):
    random, n = np.random.default_rng(0), 3000
    sizes = np.ceil(10 ** random.uniform(0, 7, n)) if rate else 10 ** random.uniform(-4, 5, n)
    law = stats.binom(sizes, rate) if rate else stats.poisson(sizes)
    offsets = random.normal(size=n) * 10 ** random.uniform(-1, 1.3, n) * (law.std() + 1)
    counts = np.clip(np.rint(law.mean() + offsets), *law.support())
    tails = Tails.of(Binomial() if rate else Poisson(), counts, sizes, rate or 1.0)
    np.testing.assert_allclose(tails.at_least(), law.sf(counts - 1), rtol=1e-8, atol=1e-250)
    np.testing.assert_allclose(tails.at_most(), law.cdf(counts), rtol=1e-8, atol=1e-250)


def test_the_tail_of_a_billion_events_is_the_sum_of_its_terms():
    """SciPy's incomplete gamma function is too small here, by a factor of about four."""
    mean, counts = 1e9, 1e9 + np.array([150_000.0, 200_000.0, 2_000_000.0])
    tails = Tails.of(Poisson(), counts, np.full(3, mean), 1.0)
    for count, z in zip(counts, tails.z(), strict=True):
        terms = np.cumprod(mean / (count + np.arange(1, 300_000)))
        log_tail = stats.poisson.logpmf(count, mean) + np.log(0.5 + terms.sum())
        assert stats.norm.logsf(z) == pytest.approx(log_tail, abs=2e-5)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("poisson", {}),
        ("poisson", {"one_sided": True, "threshold": 0.5}),
        ("poisson", {"one_sided": True, "zero_truncated": True}),
        ("poisson", {"threshold": 1.5}),
        ("poisson", {"top": 0.05}),
        ("binomial", {"one_sided": True, "null_value": 0.1}),
        ("binomial", {"threshold": 0.04}),
    ],
)
def test_every_column_matches_the_plain_formulas(model, options):
    truncated = options.get("zero_truncated", False)
    table = table_of(model, n=300, truncated=truncated)
    result = fit(table, model, options, inference={"level": 0.9}, decision={"rule": "model"})
    state, facts = result.details["state"], result.summary["data"]
    value, is_atom = facts["null_value"], np.array(state["nodes"]) == 0
    kernel, given = update(model, table, state["nodes"], state["widths"], value)
    measure = np.array(state["mass"]) * np.exp(state["log_weights"])
    weights = kernel * measure / (kernel @ measure)[:, None]

    def average(smooth, at_atom):
        return (weights * np.where(is_atom, at_atom, smooth)).sum(axis=1)

    def below(cut):
        return average(given.cdf(np.reshape(cut, (-1, 1))), value <= np.reshape(cut, (-1, 1)))

    one_sided, threshold = options.get("one_sided") or "top" in options, options.get("threshold", 0)
    low = 0 if one_sided else max(value - threshold, 0) * (1 - 1e-14)
    high, mean = facts.get("top_cut", value + threshold), average(given.mean(), value)
    sd = np.sqrt(
        average(given.var() + (given.mean() - mean[:, None]) ** 2, (value - mean[:, None]) ** 2)
    )
    np.testing.assert_allclose(column(result, "posterior_mean"), mean, rtol=1e-6)
    np.testing.assert_allclose(column(result, "posterior_sd"), sd, rtol=1e-5, atol=1e-12)
    if model == "poisson":
        logs = special.digamma(given.args[0]) + np.log(given.kwds["scale"])
        centre = np.exp(average(logs, np.log(value)))
    else:
        logits = special.digamma(given.args[0]) - special.digamma(given.args[1])
        centre = special.expit(average(logits, special.logit(value)))
    np.testing.assert_allclose(column(result, "geometric_mean"), centre, rtol=1e-6)
    # Tail areas take each node's posterior as normal on the link's scale.
    np.testing.assert_allclose(column(result, "lfdr"), below(high) - below(low), atol=0.004)
    np.testing.assert_allclose(
        column(result, "lfsr"), np.minimum(below(high), 1 - below(low)), atol=0.004
    )
    for name, share in (("lower", 0.05), ("upper", 0.95)):
        assert (below(column(result, name) * (1 - 1e-12)) < share + 0.002).all()
        assert (below(column(result, name) * (1 + 1e-12)) > share - 0.002).all()

    counts, sizes = table.values()

    def at(rate):
        return stats.poisson(sizes * rate) if model == "poisson" else stats.binom(sizes, rate)

    def listed(rate):
        return at(rate).sf(0) if truncated else 1

    p = at(high).sf(counts - 1) / listed(high)
    p = np.minimum(2 * np.minimum(p, at(low).cdf(counts)), 1) if low else p
    np.testing.assert_allclose(column(result, "pvalue"), p, rtol=1e-6, atol=1e-300)
    mid_p = (at(value).sf(counts) + at(value).pmf(counts) / 2) / listed(value)
    np.testing.assert_allclose(stats.norm.sf(column(result, "z")), mid_p, rtol=1e-6, atol=1e-290)
    np.testing.assert_array_equal(column(result, "observed"), counts)
    np.testing.assert_allclose(column(result, "rate"), counts / sizes)
    np.testing.assert_allclose(column(result, "null_expected"), sizes * value)

    zeros = update(
        model,
        dict(zip(table, (0 * counts, sizes), strict=True)),
        state["nodes"],
        state["widths"],
        value,
    )[0]
    chances = (1 - zeros) @ measure if truncated else 1
    assert facts["mixture_log_likelihood"] == pytest.approx(
        np.log(kernel @ measure / chances).sum(), abs=1e-3
    )
    if "top" in options:
        above = np.where(is_atom, 0, bumps(model, state["nodes"], state["widths"], 1).sf(high))
        assert above @ state["mass"] == pytest.approx(0.05, abs=0.001)


@pytest.mark.parametrize(
    "design",
    [
        Design("poisson", "log-normal", "small"),
        Design("poisson", "two-point", "small"),
        Design("poisson", "gamma", "small", truncated=True, threshold=0.2),
        Design("poisson", "two-point", "mixed", threshold=0.5, moved=True),
        Design("binomial", "gamma", "mixed"),
        Design("binomial", "spike and slab", "mixed", typical=True),
    ],
    ids=str,
)
def test_it_is_close_to_the_oracle(design):
    false_share, found, oracle_false_share, oracle_found, *_, coverage = one_draw(design, 0)
    assert false_share < oracle_false_share + 0.03
    assert found > 0.85 * oracle_found  # one draw; benchmarks/counts.py averages many
    assert coverage > 0.92


@pytest.mark.parametrize("model", ["poisson", "binomial"])
def test_counts_from_zero_to_a_billion_resolve_finely(model):
    random, n = np.random.default_rng(0), 2000
    sizes = np.rint(10 ** random.uniform(2, 11, n)).astype(np.int64)
    is_signal = random.random(n) < 0.2
    rates = 0.01 * np.exp(is_signal * random.normal(0, 1, n) * 10 ** random.uniform(-3.5, 0, n))
    table = {"count": random.poisson(sizes * rates), "exposure": sizes}
    if model == "binomial":
        table = {"successes": random.binomial(sizes, rates), "trials": sizes}
    result = fit(table, model, decision={"rule": "model"})
    assert result.summary["data"]["null_value"] == pytest.approx(0.01, rel=2e-5)
    errors = np.sqrt(rates / sizes)
    clear = (sizes > 1e7) & (np.abs(rates - 0.01) > 60 * errors)  # beyond any real shrinkage
    assert clear.sum() > 50
    assert (np.abs(column(result, "posterior_mean") - column(result, "rate")) < 0.3 * errors)[
        clear
    ].all()
    np.testing.assert_allclose(
        (column(result, "upper") - column(result, "lower"))[clear], 3.92 * errors[clear], rtol=0.05
    )
    found = column(result, "discovery")
    assert found[clear].all()
    assert np.mean(~is_signal[found]) < 0.15
    assert np.isfinite(column(result, "z")).all()


def test_the_typical_rate_is_not_dragged_by_signals_nor_blind_to_a_few_huge_units():
    random = np.random.default_rng(0)
    sizes = np.where(np.arange(3000) < 30, 1e9, 50.0)
    rates = np.where(random.random(3000) < 0.3, 0.6, 0.2)
    result = fit({"count": random.poisson(sizes * rates), "exposure": sizes}, "poisson")
    assert result.summary["data"]["null_value"] == pytest.approx(0.2, rel=1e-4)


def test_without_a_shared_rate_the_typical_one_is_the_median():
    table = table_of("poisson", "log-normal", "large", 3000)
    result = fit(table, "poisson", {"null_value": "typical"})
    assert result.summary["data"]["null_value"] == pytest.approx(0.7, rel=0.05)
    assert "overdispersed" in codes(result)
    assert "overdispersed" not in codes(fit(table, "poisson", {"threshold": 0.5}))


@pytest.mark.parametrize("one_sided", [False, True])
def test_small_discrete_counts_are_not_taken_for_a_wrong_null(one_sided):
    counts = np.random.default_rng(0).poisson(0.3, 3000)
    result = fit(
        {"count": counts, "expected": np.full(3000, 0.3)}, "poisson", {"one_sided": one_sided}
    )
    assert (codes(result), result.summary["discoveries"]) == (set(), 0)


def test_a_list_without_its_zeros_is_noticed():
    table = table_of("poisson", exposures="small", n=1000, truncated=True)
    (warning,) = [
        w for w in fit(table, "poisson").summary["warnings"] if w["code"] == "missing_zeros"
    ]
    assert "zero_truncated" in warning["message"]
    assert "missing_zeros" not in codes(fit(table, "poisson", {"zero_truncated": True}))
    assert "missing_zeros" not in codes(fit(table_of("poisson", exposures="large"), "poisson"))


@pytest.mark.parametrize("truncated", [False, True])
def test_the_fitted_counts_follow_the_observed_and_the_funnel_is_exact(truncated):
    table = table_of("poisson", "gamma", "small", 4000, truncated=truncated)
    result = fit(table, "poisson", {"one_sided": True, "zero_truncated": truncated})
    edges, observed, fitted = map(np.array, result.details["frequencies"].values())
    assert observed.tolist() == np.histogram(table["count"], [*edges, np.inf])[0].tolist()
    assert (np.abs(observed - fitted) < 4 * np.sqrt(fitted + 1)).all()
    expected, limits = result.details["funnel"].values()
    zeros = truncated * np.exp(-np.array(expected))
    wanted = stats.poisson.ppf(zeros + (1 - zeros) * 0.975, expected) / expected
    np.testing.assert_allclose(limits["95%"][1], wanted)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (
            "poisson",
            {
                (-1, 2): "count is negative",
                (2.5, 2): "count is not a whole number",
                (np.inf, 2): "count is infinite or out of range",
                (0, 0): "expected is zero",
                (1, -3): "expected is negative",
            },
        ),
        (
            "binomial",
            {
                (5, 4): "successes exceed trials",
                (0, 0): "trials is zero",
                (1, 2.5): "trials is not a whole number",
            },
        ),
    ],
)
def test_bad_rows_are_invalid_with_their_reasons_and_spoil_no_other(model, rows):
    table, extra = table_of(model, n=200), np.array([*rows, (np.nan, 3)]).T
    result = fit(
        {k: np.append(v, more) for (k, v), more in zip(table.items(), extra, strict=True)}, model
    )
    assert result.units["reason"][200:].to_list() == [*rows.values(), None]
    assert result.units["status"][200:].to_list() == ["invalid"] * len(rows) + ["missing"]
    assert_frame_equal(result.units[:200], fit(table, model).units)


def test_a_column_of_rates_is_refused_by_name():
    table = {"share": [0, 0, 0, 0, 0, 0.12, 0.3, 0.07], "trials": [50] * 8}
    with pytest.raises(DataError, match=r"'share'.*looks like a rate"):
        fit(table, "binomial", {"successes": "share"})


def test_an_exposure_that_is_not_recognised_is_pointed_out():
    counts = np.random.default_rng(0).poisson(4, 200)
    assert "no_exposure" in codes(fit({"defects": counts, "area": counts + 1.5}, "poisson"))
    assert "no_exposure" not in codes(fit({"defects": counts}, "poisson"))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("poisson", {"top": 0.1, "threshold": 1}),
        ("poisson", {"grid": {"lower": 2}}),
        ("poisson", {"grid": {"size": 5}}),
        ("binomial", {"null_value": 0.5, "threshold": 0.5}),
        ("binomial", {"null_value": 1.5}),
    ],
)
def test_impossible_options_are_refused(model, options):
    with pytest.raises(SpecError):
        fit(table_of(model, n=50), model, options)


@pytest.mark.parametrize(
    ("model", "table"),
    [
        ("poisson", {"count": [0] * 50, "exposure": [3.0] * 50}),
        ("poisson", {"count": [7], "exposure": [2.0]}),
        ("binomial", {"successes": [0] * 50, "trials": [9] * 50}),
        ("binomial", {"successes": [9] * 50, "trials": [9] * 50}),
        ("binomial", {"successes": [0, 1] * 25, "trials": [1] * 50}),
    ],
)
@pytest.mark.parametrize("one_sided", [False, True])
def test_counts_that_tell_nothing_give_no_discovery(model, table, one_sided):
    result = fit(table, model, {"one_sided": one_sided})
    assert result.summary["discoveries"] == 0
    assert np.isfinite(result.units.select(pl.col(pl.Float64)).to_numpy()).all()


def test_row_order_and_the_unit_of_exposure_change_nothing():
    counts, sizes = table_of("poisson", exposures="small").values()
    sizes = np.ceil(sizes)
    first = fit({"count": counts, "exposure": sizes}, "poisson")
    second = fit({"count": counts[::-1], "exposure": sizes[::-1] * 2.0**20}, "poisson")
    np.testing.assert_allclose(column(second, "qvalue")[::-1], column(first, "qvalue"), atol=1e-3)


def test_new_counts_are_scored_under_the_old_fit_even_beyond_its_grid():
    table, options = table_of("poisson", "gamma", "small", truncated=True), {"threshold": 0.5}
    earlier = fit(
        table,
        "poisson",
        options | {"one_sided": True, "zero_truncated": True, "null_value": "typical"},
    )
    more = {"count": np.append(table["count"], 10**6), "expected": np.append(table["expected"], 2)}
    later = prml.fit(more, "poisson", score_with=earlier)
    for name in ("lfdr", "pvalue", "lower"):
        np.testing.assert_allclose(
            column(later, name)[:-1], column(earlier, name), rtol=1e-3, atol=1e-5
        )
    assert later.units["posterior_mean"][-1] == pytest.approx(5e5, rel=1e-4)
    with pytest.raises(SpecError, match="as expected, but"):
        prml.fit({"count": [1, 2], "exposure": [5, 6]}, "poisson", score_with=earlier)


def test_the_report_has_the_three_figures():
    page = fit(table_of("binomial"), "binomial", {"one_sided": True}).report()
    for title in (
        "Funnel plot",
        "The spread of the true proportions",
        "Observed and fitted counts",
    ):
        assert page.count(f">{title}<") == 1


def test_the_best_adverse_events_are_those_that_openebgm_flags(real_data):
    path = real_data / "count_caers.csv"
    result = fit(path, "poisson", {"one_sided": True, "zero_truncated": True})
    flagged = (pl.read_csv(path)["EB05"] >= 2).to_numpy()
    assert flagged[np.argsort(-column(result, "lower"))[:200]].sum() >= 125


@pytest.mark.parametrize(
    ("name", "model", "theirs"), [("melanoma", "poisson", -1238.3), ("surg", "binomial", -1967.5)]
)
def test_real_counts_fit_better_than_a_gamma_prior_and_deconvolver(real_data, name, model, theirs):
    result = fit(real_data / f"count_{name}.csv", model)
    assert result.summary["data"]["mixture_log_likelihood"] > theirs

"""The sketch that long screens are searched on, against the naive reference and the exact path."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import prml
from benchmarks.designs import SIGNALS, draw_screen
from prml.core import maximise, sketch
from prml.core.gathering import Cells, Points, merged_steps
from prml.core.orders import shuffled
from prml.core.sketch import GRAINS, Sketch, likenesses
from tests import naive
from tests.helpers import assert_close_to_exact, fit, likelihood_of, numbers_of, without_shortcuts

LONG = 200_000


def screen(signals, null_proportion, n=LONG, signed=True):
    z = draw_screen(SIGNALS[signals], null_proportion, n, np.random.default_rng(1), False).x
    return {"z": z} if signed else {"p": 2 * stats.norm.sf(np.abs(z))}


@pytest.fixture
def sketches(monkeypatch):
    """Every sketch made, so that a test cannot pass for want of one."""
    made, make = [], Sketch.if_shorter

    def remember(likelihood, grain):
        if found := make(likelihood, grain):
            made.append(found)
        return found

    monkeypatch.setattr(Sketch, "if_shorter", remember)
    return made


@pytest.mark.parametrize("n", [300, 5000, 65_537, 200_000])
def test_an_order_is_the_one_that_numpy_draws(n):
    units = 3 * np.arange(n, dtype=np.int32)
    expected = np.random.default_rng([4, 2]).permutation(units)
    np.testing.assert_array_equal(shuffled(units, (4, 2)), expected)


def test_the_points_of_a_block_keep_its_moments():
    random = np.random.default_rng(0)
    x = random.gamma(2, 1, 3000) - 2
    places, edges = np.column_stack([x, x / 3 + random.normal(size=3000)]), [0, 1, 3, 500, 3000]
    order, cells = random.permutation(3000).astype(np.int32), Cells((1, 1), (4, 3))
    points = Points.of(places, order, np.array(edges, np.int32), cells)
    assert len(points.counts) < 400
    assert (points.counts > 0).all()

    def moments(rows, counts):
        x, y = rows.T
        return np.array([x**0, x, x**2, x**3, y, x * y]) @ counts

    for steps, span in zip(pairwise(edges), pairwise(points.ends), strict=True):
        own, span = places[order[slice(*steps)]], slice(*span)
        found = moments(points.places[span], points.counts[span])
        np.testing.assert_allclose(found, moments(own, np.ones(len(own))), rtol=1e-7)
    whole = points.merged(np.array([0, 4]), cells)
    np.testing.assert_allclose(moments(whole.places, whole.counts), moments(places, x**0))


@pytest.mark.parametrize("null", ["theoretical", "empirical"])
@pytest.mark.parametrize("merged", [False, True])
def test_the_blocks_match_the_naive_reference_and_their_own_differences(null, merged, monkeypatch):
    monkeypatch.setattr(sketch, "LEAST_SAVING", 0)
    table = {"z": np.round(2 * screen("two-bump", 0.9, 15_000)["z"]) / 2}  # gathered without loss
    exact = likelihood_of(table, "two_groups", {"null": null}, weights={"gamma": 1.0})
    problem, weights, fine = exact.problem, naive.power_weights(15_000, 1), GRAINS[1][1]
    short, (edges, block_weights) = Sketch.if_shorter(exact, fine), merged_steps(weights, 0.005)
    if merged:
        short = short.coarsened(fine._replace(block_weight=0.1))
        edges = edges[merged_steps(block_weights, 0.1)[0]]
    theta = np.array([p.start + p.rough_se for p in exact.parameters])
    mean, sd = (theta[0], np.exp(theta[1])) if null == "empirical" else (0, 1)
    kernel = stats.norm.pdf(problem.x[:, None], mean + sd * problem.nodes, sd)
    start, at = problem.mixture(theta).start, short.evaluate(theta)
    assert 20 < len(edges) < 2000
    for k in range(len(exact.orders)):
        value, mass = naive.block_recursion(kernel, start, weights, exact.orders[k], edges)
        assert at.log_likelihoods[k] - problem.log_constant == pytest.approx(value, abs=1e-6)
        np.testing.assert_allclose(at.masses[k], mass, rtol=1e-8)
    for slope, step in zip(at.gradient, 1e-5 * np.eye(len(theta)), strict=True):
        above, below = (short.evaluate(theta + s, gradient=False).objective for s in (step, -step))
        assert slope == pytest.approx((above - below) / 2e-5, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("n", [20_000, LONG])
@pytest.mark.parametrize(
    ("signals", "null_proportion", "signed", "null"),
    [
        ("normal", 0.8, True, "theoretical"),
        ("two-bump", 0.9995, True, "theoretical"),
        ("one-sided", 0.95, True, "empirical"),
        ("weak", 0.95, False, "theoretical"),
    ],
)
def test_a_fit_stays_close_to_the_exact_path(
    signals, null_proportion, signed, null, n, sketches, monkeypatch
):
    table = screen(signals, null_proportion, n, signed)
    quick = fit(table, "two_groups", {"null": null}, permutations=2)
    assert sketches[-1].n < n / 3
    assert (sketches[-1].block_weights[-2] < 0.01) == (n == LONG)  # the fine grain
    without_shortcuts(monkeypatch, warm_start=True)
    exact = fit(table, "two_groups", {"null": null}, permutations=2)
    assert_close_to_exact(quick, exact)
    # Within a block, f does not learn from the units before: that costs a little likelihood.
    assert quick.summary["log_likelihood"] == pytest.approx(
        exact.summary["log_likelihood"], abs=1 if n == LONG else 0.1
    )


def test_the_smallest_lfdr_is_close_even_if_the_nulls_sd_is_uncertain(monkeypatch):
    table = {"z": draw_screen(SIGNALS["normal"], 0.6, 30_000, np.random.default_rng(7), False).x}
    quick = fit(table, "two_groups", {"null": "empirical"}, permutations=10)
    without_shortcuts(monkeypatch, warm_start=True)
    monkeypatch.setattr(maximise, "_TOLERANCE", 1e-3)
    assert_close_to_exact(quick, fit(table, "two_groups", {"null": "empirical"}, permutations=10))


@pytest.mark.parametrize("n", [20_000, LONG])
def test_so_does_a_fit_of_estimates(n, sketches, monkeypatch):
    drawn = draw_screen(SIGNALS["normal"], 0.9, n, np.random.default_rng(1), True)
    table = {"estimate": drawn.x, "se": drawn.errors}
    quick = fit(table, "effects", permutations=2)
    assert sketches[-1].n < n / 2
    without_shortcuts(monkeypatch, warm_start=True)
    assert_close_to_exact(quick, fit(table, "effects", permutations=2))


def test_the_curves_from_a_sketch_follow_the_exact_ones(monkeypatch):
    table = screen("one-sided", 0.95)
    quick = fit(table, "two_groups", {"null": "empirical"}, permutations=2)
    without_shortcuts(monkeypatch, warm_start=True)
    exact = fit(table, "two_groups", {"null": "empirical"}, permutations=2)
    for name, theirs in exact.details["likelihood"]["parameters"].items():
        ours = quick.details["likelihood"]["parameters"][name]
        assert ours["log_likelihood"] == pytest.approx(theirs["log_likelihood"], abs=0.5)


def test_a_poor_coarse_sketch_costs_time_but_moves_no_estimate(sketches, monkeypatch):
    table = screen("normal", 0.8, 20_000)
    usual = fit(table, "two_groups", permutations=2)
    coarse, fine = GRAINS[1]
    monkeypatch.setitem(GRAINS, 1, (coarse._replace(block_weight=0.7), fine))
    assert_close_to_exact(fit(table, "two_groups", permutations=2), usual, se_share=0.5)
    assert len(sketches[-1].block_weights) < 25


@pytest.mark.parametrize(
    "spec", [{"permutations": 0}, {"likelihood": "profile"}, {"weights": {"gamma": "estimate"}}]
)
def test_there_is_no_sketch_where_blocks_would_mislead(spec):
    likelihood = likelihood_of(screen("normal", 0.9), "two_groups", **spec)
    assert likenesses(likelihood) == [likelihood]


def test_row_order_and_threads_change_nothing_in_a_long_screen(sketches):
    table = (
        pl.DataFrame(screen("normal", 0.9)).with_columns(pl.col("z").round(3)).with_row_index("id")
    )
    spec = {"model": {"type": "two_groups"}, "permutations": 3}
    one, other = prml.fit(table, spec, threads=1), prml.fit(table.reverse(), spec, threads=3)
    assert sketches
    assert numbers_of(one.summary) == numbers_of(other.summary)
    assert_frame_equal(one.units, other.units.reverse(), check_exact=True)

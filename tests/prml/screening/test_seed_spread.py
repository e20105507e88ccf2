"""How the count of discoveries varies with the seed."""

import numpy as np
import pytest
from scipy import stats

import prml
from benchmarks.counts import Design
from benchmarks.designs import draw_panel, long_table
from tests.helpers import evenly, fit


@pytest.mark.parametrize("model", ["two_groups", "ar1"])
def test_the_reported_spread_over_seeds_is_about_the_real_one(model):
    random = np.random.default_rng(0)
    if model == "ar1":
        table = long_table(draw_panel(1000, 20, 0.6, random).values)
    else:
        table = {"z": np.append(evenly(stats.norm, 4500), evenly(stats.norm(0, 2.5), 500))}
    fits = [fit(table, model, permutations=10, seed=seed).summary for seed in range(12)]
    counts, spreads = np.array([(one["discoveries"], one["seed_spread"]) for one in fits]).T
    assert 0.4 < np.sqrt(np.mean(spreads**2)) / (counts.std(ddof=1) / counts.mean()) < 2.5


def test_an_unsteady_count_gets_more_orders_and_its_spec_gives_it_again():
    table, model = (
        Design("poisson", "gamma", "small").draw(np.random.default_rng(7))[0],
        {"one_sided": True},
    )
    result = fit(table, "poisson", model)
    given = fit(table, "poisson", model, permutations=25).summary
    assert (result.summary["spec"]["permutations"], given["spec"]["permutations"]) == (100, 25)
    assert result.summary["seed_spread"] < given["seed_spread"]
    assert prml.fit(table, result.summary["spec"]).units.equals(result.units)

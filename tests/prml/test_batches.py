import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import prml
from tests.helpers import MODELS, codes, fit, numbers_of, sample


def regions(model, names="abc"):
    parts = [
        pl.DataFrame(sample(model, 60, seed)).with_columns(region=pl.lit(name))
        for seed, name in enumerate(names)
    ]
    return pl.concat(parts).sample(fraction=1, shuffle=True, seed=0)


@pytest.mark.parametrize("model", MODELS)
def test_each_group_is_its_own_fit_and_units_keep_the_input_order(model):
    table = regions(model)
    result = fit(table, model, by="region")
    alone = fit(table.filter(region="b").drop("region"), model)
    assert_frame_equal(
        result.units.filter(region="b").drop("region"), alone.units, check_exact=True
    )
    assert result.summary["groups"]["b"]["parameters"] == alone.summary["parameters"]
    unit = "group" if "group" in table else "id"
    assert (
        result.units.select("region", "id").rows()
        == table.select("region", unit).unique(maintain_order=True).rows()
    )


def test_a_group_that_cannot_be_fitted_is_reported_and_kept():
    p = np.linspace(0.01, 0.99, 9)
    result = fit(
        {"day": [1, 1, 1, 2, 2, 2, None, 3, 3], "p": np.where(np.arange(9) == 4, 7, p)},
        "two_groups",
        by="day",
    )
    assert "row 5" in result.summary["groups"]["2"]["error"]
    assert result.units["status"].to_list() == ["ok"] * 3 + ["invalid"] * 4 + ["ok"] * 2
    assert result.units["id"].to_list() == list(range(1, 10))
    assert "failed_groups" in codes(result)
    with pytest.raises(prml.DataError, match="No group could be fitted"):
        fit({"day": [1, 2], "p": [3, 4]}, "two_groups", by="day")


def test_each_group_is_scored_with_its_own_reference():
    reference = fit(regions("two_groups"), "two_groups", by="region")
    spec = {"model": {"type": "two_groups"}, "by": "region"}
    scored = prml.fit(regions("two_groups", "abd"), spec, score_with=reference)
    assert_frame_equal(scored.units.filter(region="a"), reference.units.filter(region="a"))
    assert "no fit for 'd'" in scored.summary["groups"]["d"]["error"]


def test_a_bootstrap_runs_within_each_group():
    spec = {"permutations": 1, "inference": {"method": "bootstrap", "draws": 10}}
    table = regions("density", "ab")
    alone = fit(table.filter(region="a"), "density", **spec).summary
    within = fit(table, "density", by="region", **spec).summary["groups"]["a"]
    assert numbers_of(within)["parameters"] == alone["parameters"]

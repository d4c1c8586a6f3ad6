"""`robust` for the mixed model."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.forms import worlds
from comarca import InputError
from tests.estimation.unit_level.worlds import check, parameters

CLEAN = worlds.contaminated(1)
ORDINARY = CLEAN.run()
ERROR = ORDINARY.estimates["mse"].mean() ** 0.5
IN_THE_FIRST = pl.col("area") == 0


def changed(world, where, y):
    return replace(world, survey=world.survey.with_columns(y=pl.when(where).then(y).otherwise("y")))


def test_on_clean_data_it_is_nearly_the_ordinary_fit():
    results = CLEAN.run(robust=True, mse="none")
    assert (results.estimates["value"] - ORDINARY.estimates["value"]).std() < 0.2 * ERROR
    assert parameters(results) == pytest.approx(parameters(ORDINARY), rel=0.15)
    assert check(results, "gross_errors")["value"] == check(results, "outlying_areas")["value"] == 0


@pytest.mark.parametrize("keys", [{}, {"benchmark": "nation"}, {"weighted": True}])
@pytest.mark.parametrize("slip", [200.0, -1e9])
def test_a_gross_error_counts_as_missing(keys, slip):
    is_first = pl.col("id") == 0
    without = replace(CLEAN, survey=CLEAN.survey.filter(~is_first)).values(robust=True, **keys)
    results = changed(CLEAN, is_first, slip).run(robust=True, mse="none", **keys)
    assert_allclose(results.estimates["value"], without, atol=0.1 * ERROR)
    assert (
        results.estimates.filter(pl.col("note").str.contains("set aside"))["domain"].item() == "0"
    )


@pytest.mark.slow
@pytest.mark.parametrize("shift", [8.0, 1e4])
def test_a_real_extreme_survives_and_moves_no_other_domain(shift):
    world = changed(CLEAN, IN_THE_FIRST, pl.col("y") + shift)
    results = world.run(robust=True, replicates=50)
    value, mse = results.estimates["value", "mse"].to_numpy().T
    assert abs(value[0] - world.values(model="fixed")[0]) < 0.3 * ERROR
    assert mse[0] == pytest.approx(4 / 15, rel=0.5)
    assert_allclose(value[1:], CLEAN.values(robust=True)[1:], atol=0.2 * ERROR)
    assert np.abs(world.values() - ORDINARY.estimates["value"].to_numpy())[1:].max() > ERROR
    assert "Domain 0 " in check(results, "outlying_areas")["verdict"]


def test_a_lone_respondent_far_out_is_an_error_and_a_census_is_not():
    world = changed(CLEAN, pl.col("id") == 0, 500.0)
    alone = replace(world, survey=world.survey.filter(~IN_THE_FIRST | (pl.col("id") == 0)))
    assert alone.values(robust=True)[0] < 25
    census = replace(world, register=world.register.filter(~IN_THE_FIRST | (pl.col("id") < 15)))
    assert census.values(robust=True)[0] == pytest.approx(world.survey[:15]["y"].mean())


def test_skewed_errors_are_not_biased_and_a_real_tail_is_flagged():
    world = worlds.contaminated(2, skew=0.4)
    assert abs((world.values(robust=True) - world.values()).mean()) < 0.1 * ERROR
    rows = worlds.contaminated(2, slips=0.02).run(robust=True, mse="none").estimates
    assert rows["note"].str.contains("too low if").all()


def test_it_follows_the_surveys_clusters():
    cluster = pl.col("id") // 5
    survey = CLEAN.survey.with_columns(psu=cluster, y=pl.col("y") + 2 * (cluster * 2.4).sin())
    world = replace(CLEAN, survey=survey, design={"cluster": "psu"})
    found = parameters(changed(world, pl.col("id") == 0, 1e6).run(robust=True, replicates=5))
    ordinary = parameters(world.run())
    assert found["cluster_variance"] == pytest.approx(ordinary["cluster_variance"], rel=0.15)


def test_a_rate_is_refused():
    with pytest.raises(InputError, match="same response"):
        changed(CLEAN, pl.lit(True), 1.0 * (pl.col("y") > 20)).run(robust=True)

"""A covariate that respondents report otherwise than the register has it."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import comarca

random = np.random.default_rng(0)
TOWN = np.repeat(np.arange(20), 100)
X = random.standard_normal(2000)
REGISTER = pl.DataFrame(
    {"id": np.arange(2000), "town": TOWN, "x": X, "kind": np.where(X > 0, "High", "Low")}
)
Y = 10 + 3 * X + random.normal(0, 0.5, 20)[TOWN] + random.standard_normal(2000)
SURVEY = REGISTER.with_columns(y=Y).gather_every(5)
UNLINKED = pl.when(pl.col("id") < 100).then(pl.col("id") + 9000).otherwise("id").alias("id")


def run(survey, covariate="x", **keys):
    estimate = {"name": "m", "response": "y", "covariates": [covariate], "mse": "none", **keys}
    spec = {"survey": {"domain": "town", "id": "id"}, "estimate": [estimate]}
    return comarca.estimate(spec, survey, REGISTER)


def check(results, name):
    return results.diagnostics.filter(check=name).row(0, named=True)


@pytest.mark.parametrize("keys", [{}, {"predictor": "quantile_mapped"}])
def test_overstating_a_covariate_changes_no_estimate_and_is_reported(keys):
    results = run(SURVEY.with_columns(x=pl.col("x") + 0.3), **keys)
    assert_frame_equal(results.estimates, run(SURVEY.drop("x"), **keys).estimates)
    found = check(results, "covariate_disagreement:x")
    assert (found["value"], found["attention"]) == (1, True)
    assert f"{SURVEY['x'].mean() + 0.3:.4g} there" in found["verdict"]


def test_categories_are_compared_whatever_their_spelling():
    said = pl.when(pl.col("x") > -0.5).then(pl.lit("high")).otherwise(pl.lit("low"))
    results = run(SURVEY.with_columns(kind=said), "kind")
    assert_frame_equal(results.estimates, run(SURVEY, "kind").estimates)
    share = SURVEY["x"].is_between(-0.5, 0).mean()
    assert check(results, "covariate_disagreement:kind")["value"] == pytest.approx(share)


def test_the_unlinked_keep_their_value_only_where_the_files_agree():
    rounded = run(SURVEY.with_columns(UNLINKED, pl.col("x").round(3)))
    assert check(rounded, "respondents_left_out")["value"] == 0
    assert not check(rounded, "covariate_disagreement:x")["attention"]
    overstated = run(SURVEY.with_columns(UNLINKED, pl.col("x") + 0.3))
    assert check(overstated, "respondents_left_out")["value"] == 20
    assert "(20) are left out" in check(overstated, "covariate_disagreement:x")["verdict"]


def test_a_gap_in_the_survey_is_filled_and_one_stray_value_is_not_given_away():
    x = pl.when(pl.col("id") == 0).then(77.0).when(pl.col("id") > 50).then("x")
    results = run(SURVEY.with_columns(x=x))
    assert_frame_equal(results.estimates, run(SURVEY).estimates)
    assert "mean" not in check(results, "covariate_disagreement:x")["verdict"]

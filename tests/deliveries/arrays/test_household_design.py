"""Members of a household are not independent respondents."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import comarca
from comarca.deliveries.arrays.prepare import inputs_for
from comarca.pipeline import link_sources
from comarca.spec import parse_spec

random = np.random.default_rng(0)
HOME = np.repeat(np.arange(600), 4)
PAY = np.exp(random.normal(10, 0.3, 20)[HOME // 30] + random.normal(0, 0.4, 600)[HOME])
EVERYONE = pl.DataFrame(
    {"town": HOME // 30, "street": HOME // 6, "home": HOME, "age": 30, "pay": PAY}
).with_columns(is_low=pl.col("pay") < 20_000)
SURVEY = EVERYONE.filter(pl.col("home") % 3 == 0)
SCALE = {"name": "income", "income": "pay", "household": "home", "age": "age"}
DIRECT = {"model": "direct", "response": "pay"}


def spec(estimate, **survey):
    return {"survey": {"domain": "town", **survey}, "estimate": [{"name": "e", **estimate}]}


def design(survey=SURVEY, **keys):
    parsed = parse_spec(spec(DIRECT, **keys), Path.cwd())
    return inputs_for(link_sources(parsed, {"survey": survey}), parsed.estimates[0]).sample.design


@pytest.mark.parametrize(
    "estimate",
    [
        DIRECT,
        {"model": "fay_herriot", "response": "pay"},
        {"model": "beta_binomial", "response": "is_low"},
    ],
)
def test_the_household_is_the_cluster_where_none_is_declared(estimate):
    def rows(**keys):
        return comarca.estimate(spec(estimate, **keys), SURVEY, EVERYONE).estimates

    declared = rows(cluster="home")
    assert_frame_equal(rows(equivalised=SCALE), declared)
    assert_frame_equal(rows(household="home"), declared)
    assert declared["mse"].mean() > 1.5 * rows()["mse"].mean()


def test_households_stay_known_inside_a_declared_cluster():
    nested, alone = design(cluster="street", household="home"), design(household="home")
    assert (len(set(nested.cluster)), len(set(nested.household))) == (100, 200)
    assert alone.clusters_are_households and not nested.clusters_are_households
    assert len(nested.of_rows(np.arange(7)).household) == 7


def test_a_code_that_starts_again_in_each_town_names_other_households():
    assert (
        len(set(design(SURVEY.with_columns(pl.col("home") % 30), household="home").cluster)) == 200
    )


def test_one_respondent_from_each_household_is_no_cluster():
    assert not design(SURVEY.unique("home"), household="home").is_clustered


def test_a_respondent_without_a_household_is_refused():
    gappy = SURVEY.with_columns(home=pl.when(pl.col("home") > 0).then("home"))
    with pytest.raises(comarca.InputError, match="a household"):
        design(gappy, household="home")

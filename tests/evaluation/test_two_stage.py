"""Clustered samples: their chances, their weights, and the design that they declare."""

import numpy as np
import polars as pl
import pytest

from comarca.errors import InputError
from comarca.evaluation.study_spec import CLUSTER, WEIGHT
from comarca.evaluation.two_stage import TwoStagePlan, inclusion_chances, systematic
from tests.evaluation.towns import DIRECT, REGISTER, SURVEY, population

PLACED = REGISTER.with_columns(
    street=pl.int_range(pl.len()).over("town") // 20,
    home=pl.int_range(pl.len()).over("town") // 2,
)


def towns(**keys):
    keys = {"sampling": "simple", "sample_size": 600} | keys
    return population(DIRECT, frames={"register": PLACED}, **keys)


def drawn(towns, seed=0):
    return towns(np.random.default_rng(seed)).frames["survey"]


def test_chances_follow_size_until_they_reach_one():
    measure, group = np.array([100.0, 30, 10, 10, 1, 3]), np.array([0, 0, 0, 0, 1, 1])
    chances = inclusion_chances(measure, group, np.array([3, 1]))
    assert chances == pytest.approx([1, 1, 0.5, 0.5, 0.25, 0.75])
    random = np.random.default_rng(0)
    draws = np.array([systematic(chances, group, random) for _ in range(2000)])
    assert (draws[:, :4].sum(axis=1) == 3).all() and (draws[:, 4:].sum(axis=1) == 1).all()
    assert draws.mean(axis=0) == pytest.approx(chances, abs=0.04)


@pytest.mark.slow
def test_every_unit_has_an_expected_weight_of_one():
    random = np.random.default_rng(1)
    household = np.repeat(np.arange(90), random.integers(1, 4, 90))
    cluster = np.repeat(np.arange(10), [1, 2, 30, 7, 5, 5, 20, 10, 6, 4])[household]
    propensity = random.choice([0.5, 1], len(household))
    plan = TwoStagePlan(cluster // 5, cluster, household, np.array([30, 18]), 4, propensity, 0.4)
    weights = np.zeros((3000, len(household)))
    for own in weights:
        rows, own[rows] = plan.draw(random)
    errors = (weights.mean(axis=0) - 1) / (weights.std(axis=0) / np.sqrt(len(weights)))
    assert np.abs(errors).max() < 4
    assert (weights > 0).sum(axis=1).mean() == pytest.approx(48, rel=0.1)


def test_a_sample_has_whole_households_in_few_clusters_and_says_so():
    source = towns(cluster="street", household="home", per_cluster=4)
    survey = drawn(source)
    homes = survey.select("town", pl.col("home").cast(pl.Int64))
    whole = PLACED.join(homes, ["town", "home"], how="semi")
    assert whole.height == survey.height == pytest.approx(600, rel=0.05)
    assert survey[CLUSTER].n_unique() == survey.select("town", "street").n_unique() == 75
    assert source.spec.survey.cluster == CLUSTER
    assert "about 4 whole households (`home`)" in source.setting["Samples"]


def test_informative_samples_are_biased_without_their_weights_and_not_with_them():
    source = towns(informative={"column": "income", "rate": 0.5}, sample_size=3000)
    survey, truth = drawn(source), REGISTER["income"]
    assert (survey["income"] < truth.median()).mean() == pytest.approx(1 / 3, abs=0.03)
    assert survey["income"].mean() > truth.mean() + 1
    assert np.average(survey["income"], weights=survey[WEIGHT]) == pytest.approx(truth.mean(), 0.01)


def test_the_spread_makes_the_weights_unequal():
    weights = drawn(towns(cluster="street", weight_spread=0.5))[WEIGHT]
    assert weights.log().std() == pytest.approx(0.5, abs=0.12)


def test_the_take_is_that_of_the_real_survey():
    survey = SURVEY.with_columns(psu=pl.int_range(pl.len()) // 5)
    frames = {"register": PLACED, "survey": survey}
    source = population(DIRECT, frames=frames, survey={"cluster": "psu"}, cluster="street")
    assert source.plan.per_cluster == 5 and not source.cautions


def test_bad_columns_are_refused_with_a_remedy():
    gappy = PLACED.with_columns(street=pl.when(pl.col("person") > 2).then("street"), flat=1)
    for keys, words in (
        ({"cluster": "street"}, "no cluster. Fill it in"),
        ({"cluster": "block"}, "no column `block`"),
        ({"informative": {"column": "flat"}}, "numbers that vary"),
        ({"per_cluster": 3}, "no effect without `cluster`"),
    ):
        with pytest.raises(InputError, match=words):
            population(DIRECT, frames={"register": gappy}, **keys)

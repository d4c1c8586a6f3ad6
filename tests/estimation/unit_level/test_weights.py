"""Weights that go with the response, and domains whose incomes are not equally spread."""

import numpy as np
import polars as pl
import pytest

from tests.estimation.clustered import (
    bias,
    check,
    coverage,
    estimate,
    mse_ratio,
    population,
    repeated,
    with_chances,
)

MODELS = [
    {"model": "mixed"},
    {"model": "fixed"},
    {"model": "semiparametric", "area_covariates": ["z"], "sweep": [], "replicates": 50},
    {"predictor": "empirical_best", "replicates": 20},
]


def poor_at_half_the_rate(random, **keys):
    people = population(random).with_columns(z=pl.col("area") % 7)
    chances = np.where(people["y"] < people["y"].median(), 0.05, 0.1)
    return people, estimate(people, with_chances(people, chances, random), **keys)


@pytest.mark.slow
@pytest.mark.parametrize("keys", MODELS, ids=str)
def test_informative_weights_are_used(keys):
    rows = repeated(6, lambda random: poor_at_half_the_rate(random, **keys))
    assert abs(bias(rows)) < 0.015  # without the weights it is 8%
    assert coverage(rows) > 0.915


def test_informative_weights_that_are_turned_off_flag_every_row():
    _, results = poor_at_half_the_rate(np.random.default_rng(0), weighted=False)
    assert check(results, "informative_weights")["attention"]
    assert set(results.estimates["status"]) == {"unreliable"}


def test_weights_that_tell_nothing_change_nothing():
    random = np.random.default_rng(0)
    people = population(random)
    sample = with_chances(people, random.uniform(0.03, 0.15, people.height), random)
    own, plain = (estimate(people, sample, **keys) for keys in ({}, {"weighted": False}))
    assert own.estimates.equals(plain.estimates)


@pytest.mark.slow
def test_household_sizes_that_go_with_income_are_weights_too():
    errors = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        size = random.integers(1, 6, 24_000)
        homes = population(random).with_columns(size=size, y=pl.col("y") * 0.85**size)
        results = estimate(homes, with_chances(homes, 0.08, random), {"household_size": "size"})
        found = results.estimates["value"] @ results.estimates["population_size"]
        errors.append(found / (homes["y"] * size).sum() - 1)
    assert abs(np.mean(errors)) < 0.02  # without them it is 11%


@pytest.mark.slow
def test_the_error_of_a_mean_income_follows_its_level():
    def trial(random):
        people = population(random, domains=100)
        return people, estimate(people, with_chances(people, 0.075, random))

    rows = repeated(20, trial)
    for fifth in (0, 4):  # with one variance for all, the ratios are 2.1 and 0.4
        assert coverage(rows.filter(fifth=fifth)) > 0.92
        assert 0.75 < mse_ratio(rows.filter(fifth=fifth)) < 1.35


@pytest.mark.parametrize("model", ["fixed", "mixed"])
def test_a_fortune_in_one_domain_does_not_narrow_the_intervals_of_the_others(model):
    random = np.random.default_rng(0)
    people = population(random)
    sample = with_chances(people, 0.075, random)
    rich = sample.with_columns(y=pl.when(pl.row_index() == 0).then(1.5e6).otherwise("y"))
    own, plain = (
        estimate(people, rich, model=model, trust_model=trust).estimates for trust in (False, True)
    )
    ratios = own.select("domain", ratio=own["mse"] / plain["mse"])
    assert 0.7 < ratios.filter(pl.col("domain") != "0")["ratio"].median() < 1.3
    assert ratios.filter(domain="0")["ratio"].item() > 1


@pytest.mark.parametrize("model", ["fixed", "mixed"])
@pytest.mark.parametrize("share", [0.007, 0.03])
def test_an_amount_that_few_have_keeps_its_errors(model, share):
    def trial(random):
        people = population(random)
        people = people.with_columns(pl.col("y") * (random.random(people.height) < share))
        return people, estimate(people, with_chances(people, 0.1, random), model=model)

    assert coverage(repeated(4, trial)) > 0.9

"""Weights that go with the response, and domains whose incomes are not equally spread."""

import numpy as np
import polars as pl
import pytest

from tests.estimation.clustered import (
    bias,
    check,
    coverage,
    estimate,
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

"""Domains whose responses are not equally spread, or only seem not to be."""

import numpy as np
import polars as pl
import pytest

from tests.estimation.clustered import (
    coverage,
    estimate,
    mse_ratio,
    population,
    repeated,
    with_chances,
)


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
@pytest.mark.parametrize("amount", [pl.col("y"), pl.lit(1.0)], ids=["amount", "event"])
def test_what_few_have_keeps_its_errors(model, share, amount):
    def trial(random):
        people = population(random)
        people = people.with_columns(y=amount * pl.Series(random.random(people.height) < share))
        return people, estimate(people, with_chances(people, 0.1, random), model=model)

    assert coverage(repeated(4, trial)) > 0.9

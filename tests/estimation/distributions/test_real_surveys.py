"""What real surveys do to the predictors of distributions: rich domains, fortunes, wrong laws."""

import numpy as np
import polars as pl
import pytest

from comarca.methods.extremes.outlier_fence import within_fence
from tests.estimation.clustered import (
    LINE,
    beside_truth,
    bias,
    check,
    coverage,
    estimate,
    mse_ratio,
    population,
    repeated,
    with_chances,
)

MAPPED = {"predictor": "quantile_mapped", "mse": "none"}


@pytest.mark.slow
@pytest.mark.parametrize("predictor", ["empirical_best", "quantile_mapped"])
def test_the_error_of_a_poverty_rate_follows_its_level(predictor):
    def trial(random):
        people = population(random, domains=100)
        keys = {"indicators": ["poverty_rate"], "poverty_line": LINE, "replicates": 30}
        sample = with_chances(people, 0.075, random)
        return people, estimate(people, sample, predictor=predictor, **keys)

    rows = repeated(6, trial)
    for fifth in (0, 4):  # averaged over the area effects, the ratios are 3 and 0.5
        assert coverage(rows.filter(fifth=fifth)) > 0.89
        assert 0.7 < mse_ratio(rows.filter(fifth=fifth)) < 1.7


@pytest.mark.parametrize("times", [4, 8])
def test_a_rich_capital_gets_about_its_direct_estimate(times):
    random = np.random.default_rng(0)
    capital = population(random, 1, 9_000, 1, domain_sd=0)
    capital = capital.with_columns(pl.col("id") + 10**6, pl.col("area") - 1, pl.col("y") * times)
    people = pl.concat([capital, population(random)])
    sample = with_chances(people, 0.08, random)
    results = estimate(people, sample, **MAPPED)
    own = sample.filter(area=-1)["y"]
    found = results.estimates.filter(domain="-1")["value"].item()
    assert abs(found - own.mean()) < own.std() / len(own) ** 0.5
    assert check(results, "outliers")["value"] == 0


def test_a_domain_seen_in_full_keeps_its_millionaires():
    random = np.random.default_rng(0)
    people = population(random).filter((pl.col("area") > 0) | (pl.col("id") < 100))
    people = people.with_columns(
        y=pl.when(pl.col("id") < 2).then(2e6 + pl.col("id")).otherwise("y")
    )
    sample = with_chances(people, np.where(people["area"] == 0, 1, 0.08), random)
    results = estimate(people, sample, **MAPPED)
    assert check(results, "outliers")["value"] == 2
    row = beside_truth(results, people).filter(domain="0").row(0, named=True)
    assert row["value"] == pytest.approx(row["truth"])
    assert "far beyond all others" in row["note"]


def test_top_incomes_replaced_by_their_mean_in_each_domain_are_no_outliers():
    random = np.random.default_rng(0)
    people = population(random, domains=40, domain_sd=0.1)
    is_top = pl.col("y") > pl.col("y").quantile(0.98)
    codes = 2 * people["y"].quantile(0.98) * random.uniform(0.9, 1.1, 40)
    people = people.with_columns(
        y=pl.when(is_top).then(codes[people["area"].to_numpy()]).otherwise("y")
    )
    sample = with_chances(people, 0.15, random)
    assert (~within_fence(sample["y"].to_numpy())).sum() > 20
    results = estimate(people, sample, indicators=["gini"], **MAPPED)
    assert check(results, "outliers")["value"] == 0
    assert abs(bias(beside_truth(results, people))) < 0.05


@pytest.mark.parametrize("survey", [{"household": "home"}, {}], ids=["declared", "undeclared"])
def test_slips_of_whole_households_are_no_top_codes(survey):
    random = np.random.default_rng(0)
    members = 5 if survey else 2
    people = population(random).with_columns(home=pl.col("id") // members)
    people = people.with_columns(pl.col("y").first().over("home"))
    sample = people.filter(pl.col("home") % 4 == 0).with_columns(weight=4.0)
    is_slip = pl.col("home") % 400 == 0
    spoilt = sample.with_columns(y=pl.when(is_slip).then(30 * pl.col("y")).otherwise("y"))
    results = estimate(people.drop("home"), spoilt, survey, **MAPPED)
    assert check(results, "outliers")["value"] >= 0.8 * sample.filter(is_slip).height


@pytest.mark.parametrize(("times", "is_in_doubt"), [(2.2, True), (20, False)])
def test_every_row_is_in_doubt_if_what_was_set_aside_may_be_a_real_tail(times, is_in_doubt):
    random = np.random.default_rng(0)
    people = population(random, size=2000, domain_sd=0.1)
    is_top = pl.col("y") > pl.col("y").quantile(0.98)
    people = people.with_columns(y=pl.when(is_top).then(times * pl.col("y")).otherwise("y"))
    keys = {"indicators": ["gini", "median"], **MAPPED}
    results = estimate(people, with_chances(people, 0.03, random), **keys)
    assert check(results, "outliers")["value"] > 30
    doubted = results.estimates.filter(pl.col("note").str.contains("outlier_fence = false"))
    assert (doubted.filter(indicator="gini").height == 60) == is_in_doubt
    assert doubted.filter(indicator="median").is_empty()


def test_a_benchmark_does_not_bring_back_what_the_fence_set_aside():
    random = np.random.default_rng(0)
    people = population(random)
    slip = pl.when(pl.row_index() % 100 == 0).then(pl.col("y") + 6e5).otherwise("y")
    sample = with_chances(people, 0.08, random).with_columns(y=slip)
    results = estimate(people, sample, benchmark="nation", **MAPPED)
    assert abs(bias(beside_truth(results, people))) < 0.03  # the slips add 22%


@pytest.mark.slow
def test_empirical_best_covers_the_gini_coefficient_under_a_wrong_law():
    def trial(random, **keys):
        people = population(random)
        widths = random.lognormal(0, 0.2, 60)[people["area"].to_numpy()]
        noise = 0.25 * widths * random.logistic(size=people.height)
        people = people.with_columns(y=(10 + 0.3 * pl.col("x") + noise).exp())
        keys |= {"predictor": "empirical_best", "indicators": ["gini"], "replicates": 30}
        return people, estimate(people, with_chances(people, 0.12, random), **keys)

    assert coverage(repeated(5, trial)) > 0.9
    assert coverage(repeated(1, lambda random: trial(random, trust_model=True))) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("predictor", ["empirical_best", "quantile_mapped"])
def test_a_small_domain_of_households_varies_as_its_households_do_not_its_persons(predictor):
    def trial(random):
        homes = population(random, domains=80, size=50, clusters=1)
        sample, people = (
            pl.concat(own.with_columns(home="id", id=4 * pl.col("id") + k) for k in range(4))
            for own in (with_chances(homes, 0.1, random), homes)
        )
        keys = {"predictor": predictor, "indicators": ["gini"], "replicates": 30}
        return people, estimate(people, sample, {"household": "home"}, **keys)

    rows = repeated(4, trial)
    assert 0.8 < mse_ratio(rows) < 1.6
    assert coverage(rows) > 0.92

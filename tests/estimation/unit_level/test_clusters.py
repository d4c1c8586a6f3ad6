"""Cluster effects against lme4, their textbook form, and known truth."""

import numpy as np
import polars as pl
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

import comarca
from comarca import InputError
from tests.estimation.clustered import (
    LINE,
    check,
    coverage,
    estimate,
    in_two_stages,
    mse_ratio,
    population,
    repeated,
)
from tests.support.reference import beside_expected, case

CLUSTERED = {"cluster": "cluster"}


def small():
    random = np.random.default_rng(1)
    people = population(random, domains=15, size=60, clusters=6, cluster_sd=0.3, domain_sd=0.6)
    sample = in_two_stages(people, random, 3, 6)
    return people, sample.filter(pl.col("area") > 0, pl.col("id") % 5 > 0)


@pytest.mark.slow
def test_the_twofold_case_has_the_parameters_of_lme4():
    results = comarca.estimate(case("twofold") / "spec.toml")
    both = beside_expected(results.parameters, case("twofold") / "expected_parameters.csv")
    assert_allclose(both["value"], both["value_r"], rtol=1e-5)
    assert_allclose(*both.drop_nulls("se_r").select("se", "se_r"), rtol=1e-5)
    ignoring = results.estimates.filter(pl.col("sample_size") > 0, estimate="no_cluster_effect")
    assert set(ignoring["status"]) <= {"unreliable", "confidential"}


def test_with_known_clusters_the_figure_is_the_best_linear_prediction():
    people, sample = small()
    results = estimate(people, sample, CLUSTERED, CLUSTERED, trust_model=True)
    found = dict(results.parameters.select("parameter", "value").iter_rows())
    area, cluster = (people[name].to_numpy() for name in ("area", "cluster"))
    v = found["area_variance"] * (area[:, None] == area) + found["unit_variance"] * np.eye(
        len(area)
    )
    v += found["cluster_variance"] * (cluster[:, None] == cluster)
    x, y = np.column_stack([np.ones(len(area)), people["x"]]), people["y"].to_numpy()
    seen = np.isin(people["id"], sample["id"])
    precision, between = inv(v[seen][:, seen]), v[~seen][:, seen]
    of_beta = inv(x[seen].T @ precision @ x[seen])
    beta = of_beta @ x[seen].T @ precision @ y[seen]
    predicted = y.copy()
    predicted[~seen] = x[~seen] @ beta + between @ precision @ (y[seen] - x[seen] @ beta)
    assert_allclose(results.estimates["value"], predicted.reshape(15, -1).mean(axis=1), rtol=1e-9)

    gap = x[~seen] - between @ precision @ x[seen]
    errors = v[~seen][:, ~seen] - between @ precision @ between.T + gap @ of_beta @ gap.T
    means = (area[~seen] == np.arange(15)[:, None]) / 60
    known_variances = np.diagonal(means @ errors @ means.T)
    # The rest is the error of the variance components, which an unsampled domain does not have.
    assert results.estimates["mse"][0] == pytest.approx(known_variances[0], rel=1e-9)
    assert (results.estimates["mse"].to_numpy()[1:] > known_variances[1:]).all()


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_formula():
    random = np.random.default_rng(2)
    people = population(random, cluster_sd=0.25)
    sample = in_two_stages(people, random, 3, 8)
    formula, drawn = (
        estimate(people, sample, CLUSTERED, trust_model=True, **keys).estimates["mse"].mean()
        for keys in ({}, {"mse": "bootstrap", "replicates": 400})
    )
    assert drawn == pytest.approx(formula, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"model": "mixed"},
        {"model": "fixed"},
        {"predictor": "empirical_best", "indicators": ["poverty_rate"], "poverty_line": LINE},
        {"predictor": "quantile_mapped"},
    ],
    ids=str,
)
def test_intervals_cover_in_a_clustered_sample(keys):
    def trial(random):
        people = population(random, cluster_sd=0.25, domain_sd=0.15)
        sample = in_two_stages(people, random, 3, 10)
        return people, estimate(people, sample, CLUSTERED, replicates=30, **keys)

    rows = repeated(6, trial)
    assert coverage(rows) > 0.915  # 2.5 standard errors under 94%
    assert 0.75 < mse_ratio(rows) < 1.35


@pytest.mark.parametrize("keys", [{}, {"model": "fixed"}, {"predictor": "empirical_best"}], ids=str)
def test_one_cluster_in_each_domain_gets_no_all_clear(keys):
    random = np.random.default_rng(3)
    people = population(random, domains=20, cluster_sd=0.25)
    results = estimate(
        people, in_two_stages(people, random, 1, 15), CLUSTERED, replicates=2, **keys
    )
    assert check(results, "cluster_effect")["value"] is None
    assert set(results.estimates["status"]) == {"unreliable"}
    assert results.estimates["note"].str.contains("use larger domains").all()


def test_a_cluster_that_is_its_whole_domain_is_no_fault():
    random = np.random.default_rng(3)
    people = population(random, domains=20, clusters=1)
    results = estimate(people, in_two_stages(people, random, 1, 40), CLUSTERED, CLUSTERED)
    assert "unreliable" not in set(results.estimates["status"])


def test_clusters_that_are_missing_or_unknown_are_refused():
    people, sample = small()
    with pytest.raises(InputError, match=r"Set `cluster` in \[survey\]"):
        estimate(people, sample, cluster_effect=True)
    with pytest.raises(InputError, match="Name it in both"):
        estimate(people, sample, register=CLUSTERED)
    with pytest.raises(InputError, match="no such cluster"):
        estimate(people, sample.with_columns(pl.col("cluster") + 6), CLUSTERED, CLUSTERED)

"""Counts under the log link."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import comarca
from benchmarks.forms import worlds
from comarca import InputError
from tests.estimation.unit_level.worlds import check, parameters

GLMER = Path(__file__).parents[2] / "r" / "glmer_counts"
WORLD = worlds.counted(1, slope=0.6)
LOG = {"link": "log", "mse": "none"}


@pytest.mark.parametrize("response", ["common", "rare", "large"])
@pytest.mark.parametrize(("model", "theirs"), [("mixed", "quadrature"), ("fixed", "fixed")])
def test_the_fit_agrees_with_lme4(response, model, theirs):
    survey = pl.read_csv(GLMER / "survey.csv")
    keys = {"area_covariates": ["density"]} if model == "mixed" else {"model": model}
    keys |= {"name": "e", "response": response, "covariates": ["age", "group"]} | LOG
    register = pl.concat([survey["area", "age", "group", "density"]] * 3)
    found = comarca.estimate({"survey": {"domain": "area"}, "estimate": [keys]}, survey, register)
    expected = pl.read_csv(GLMER / "expected.csv").filter(response=response, fit=theirs)
    both = expected.join(found.parameters, on="parameter", suffix="_ours")
    assert both.height == expected.height
    assert_allclose(both["value_ours"], both["value"], rtol=1e-4)
    # Ours take the area variance as known.
    known = both.drop_nulls("se_ours")
    assert_allclose(known["se_ours"], known["se"], rtol=0.02)


def test_a_mean_is_the_observed_counts_plus_the_posterior_mean_of_the_rest():
    results = WORLD.run(**LOG)
    found, effects = parameters(results), np.linspace(-2, 2, 801)
    seen, everyone = WORLD.survey.filter(area=3), WORLD.register.filter(area=3)

    def means(x):
        return np.exp(found["intercept"] + found["x"] * x.to_numpy()[:, None] + effects)

    masses = poisson.pmf(seen["y"].to_numpy()[:, None], means(seen["x"])).prod(axis=0)
    masses *= norm.pdf(effects, scale=found["area_variance"] ** 0.5)
    rest = np.average(means(everyone["x"][seen.height :]).sum(axis=0), weights=masses)
    expected = (seen["y"].sum() + rest) / everyone.height
    assert results.estimates["value"][3] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [np.inf, 1.0])
def test_intervals_cover_with_and_without_overdispersion(shape):
    covered = []
    for world in (worlds.counted(seed, 0.6, shape) for seed in range(4)):
        results = world.run(link="log", replicates=30)
        lower, upper = results.estimates["lower", "upper"].to_numpy().T
        covered.append((lower <= world.truth) & (world.truth <= upper))
        assert parameters(results).get("overdispersion", 0) == pytest.approx(1 / shape, abs=0.3)
    assert 0.89 < np.mean(covered) < 0.995  # three standard errors, with 30 replicates


def test_overdispersion_does_not_pass_for_area_effects():
    results = worlds.counted(1, 0.6, shape=0.4).run(**LOG)
    assert parameters(results)["area_variance"] < 0.2
    assert parameters(results)["overdispersion_power"] == 2
    assert "allow for that" in check(results, "overdispersion")["verdict"]


def test_clusters_get_their_own_effect():
    random, cluster = np.random.default_rng(2), WORLD.survey["id"].to_numpy() // 5
    effects = random.normal(0, 0.5, cluster.max() + 1)[cluster]
    y = random.poisson(np.exp(1 + 0.5 * WORLD.survey["x"].to_numpy() + effects))
    survey = WORLD.survey.with_columns(psu=cluster, y=y)
    results = replace(WORLD, survey=survey, design={"cluster": "psu"}).run(link="log", replicates=3)
    assert parameters(results)["cluster_variance"] == pytest.approx(0.25, abs=0.1)
    assert parameters(results)["area_variance"] < 0.05
    assert (results.estimates["mse"] > 0).all()


def test_weights_that_follow_the_count_are_used():
    people = WORLD.register.with_columns(
        y=np.random.default_rng(1).poisson(3, WORLD.register.height)
    )
    chance = np.where(people["y"] > 3, 0.24, 0.08)
    chosen = np.random.default_rng(2).random(people.height) < chance
    survey = people.with_columns(weight=1 / chance).filter(chosen)
    world = replace(WORLD, survey=survey, design={"weight": "weight"})
    assert world.values(**LOG).mean() == pytest.approx(3, rel=0.03)
    assert world.values(**LOG, weighted=False).mean() > 3.5


@pytest.mark.slow
def test_it_goes_with_smoothing_ensembles_and_benchmarks():
    world = worlds.trending(1, lambda w: np.sin(1.5 * w @ worlds.DIRECTION))
    y = np.random.default_rng(1).poisson(np.exp((world.survey["y"].to_numpy() - 8) / 3))
    world = replace(world, survey=world.survey.with_columns(y=y))
    results = world.run(link="log", single_index=True, sweep=None, benchmark="nation", replicates=3)
    index = np.array([parameters(results)[f"index:w{k}"] for k in range(1, 5)])
    assert index @ worlds.DIRECTION / np.linalg.norm(index) > 0.9
    assert results.estimates["value"].mean() == pytest.approx(y.mean())
    best = WORLD.values(**LOG)
    for ensemble in ("simultaneous", "constrained"):
        assert WORLD.values(**LOG, ensemble=ensemble).std() > best.std()


def test_a_census_an_unsampled_domain_and_a_domain_without_a_case():
    area = pl.col("area")
    survey = WORLD.survey.filter(area != 1).with_columns(y=pl.col("y") * (area != 2))
    world = replace(
        WORLD, survey=survey, register=WORLD.register.filter((area > 0) | (pl.col("id") < 15))
    )
    mixed, fixed = (
        world.run(link="log", model=m, replicates=5).estimates for m in ("mixed", "fixed")
    )
    assert mixed["value", "mse"].row(0) == pytest.approx((survey[:15]["y"].mean(), 0))
    assert (mixed["value"][1:3] > 0).all() and (mixed["mse"][1:] > 0).all()
    assert fixed["status"][1:3].to_list() == ["missing", "unreliable"]


@pytest.mark.parametrize(
    ("y", "words"),
    [(pl.col("y") + 0.5, "whole"), (-pl.col("y"), "whole"), (pl.lit(0), "same count")],
)
def test_what_is_no_count_is_refused(y, words):
    with pytest.raises(InputError, match=words):
        replace(WORLD, survey=WORLD.survey.with_columns(y=y)).run(**LOG)

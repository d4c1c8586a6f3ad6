"""The quantile-mapped predictor: its fence, its fast path, and its error against known truth."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.poverty.populations import austria, heavy_tailed
from benchmarks.poverty.study import study_of
from comarca.estimation.distributions import expected_indicators, population
from comarca.methods.extremes.outlier_fence import within_fence
from tests.estimation.distributions.land import LINE, check, draw_land, gini, values
from tests.support.reference import case

LAND = draw_land(4)
LAWS = {
    "log-normal": lambda random, n: random.lognormal(0, 0.7, n),
    "Pareto with index 2": lambda random, n: 1 + random.pareto(2, n),
    "bounded": lambda random, n: random.beta(5, 3, n),
    "top-coded and rounded": lambda random, n: random.lognormal(0, 0.6, n).round(1).clip(max=3),
}


@pytest.mark.parametrize("draw", LAWS.values(), ids=LAWS)
def test_the_fence_spares_genuine_tails_and_catches_outliers(draw):
    random = np.random.default_rng(1)
    samples = [draw(random, 2000) for _ in range(200)]
    assert np.mean([not within_fence(y).all() for y in samples]) <= 0.02
    shift = np.where(np.arange(2000) < 20, 25 * np.mean(samples), 0)
    kept = np.array([within_fence(y + shift) for y in samples])
    assert kept[:, :20].mean() < 0.05
    assert (~kept[:, 20:]).sum(axis=1).mean() < 2


@pytest.mark.slow
def test_outliers_are_reported_and_hardly_move_the_estimates_unless_the_fence_is_off():
    spoilt = pl.col("income") + pl.when(pl.row_index() % 100 == 50).then(600_000).otherwise(0)
    land = LAND.having(survey=LAND.survey.with_columns(spoilt))
    keys = {"indicators": ["gini"]}
    clean, fenced = (own.run("quantile_mapped", **keys) for own in (LAND, land))
    assert_allclose(values(fenced, "gini"), values(clean, "gini"), rtol=0.03)
    assert check(fenced, "outliers")["value"] == len(land.survey[50::100])
    assert "lowers the national mean" in check(fenced, "outliers")["verdict"]
    unfenced = land.run("quantile_mapped", **keys, outlier_fence=False)
    assert values(unfenced, "gini").mean() > 1.2 * values(clean, "gini").mean()


def test_the_nation_gets_the_survey_s_weighted_distribution():
    """The poor are sampled four times as often, which only the weights can tell."""
    people = LAND.people
    chance = np.where(people["income"] < LINE, 0.4, 0.1)
    chosen = np.random.default_rng(1).random(people.height) < chance
    land = LAND.having(survey=people.filter(chosen).with_columns(weight=1 / chance[chosen]))
    keys = {"indicators": ["mean", "poverty_rate", "gini"], "poverty_line": LINE}
    found = land.run("quantile_mapped", **keys, aggregate=["nation"]).estimates
    y = people["income"].to_numpy()
    truth = [y.mean(), (y < LINE).mean(), gini(y)]
    assert_allclose(found.filter(domain="nation")["value"], truth, rtol=0.05)


@pytest.mark.slow
def test_the_grid_is_within_a_tenth_of_an_error_of_drawing_every_unit(monkeypatch):
    keys = {"indicators": ["mean", "poverty_rate", "fgt1", "gini", "s20_s80", "median"]}
    fast = LAND.run("quantile_mapped", **keys, mse="bootstrap", replicates=30).estimates
    monkeypatch.setattr(population, "FEWEST_ON_GRID", np.inf)
    monkeypatch.setattr("comarca.estimation.distributions.expected_indicators.DRAWS", 1000)
    slow = LAND.run("quantile_mapped", **keys).estimates
    distance = (fast["value"] - slow["value"]).abs() / fast["mse"].sqrt()
    assert 0 < distance.max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("has_outliers", "limit"), [(False, 0.7), (True, 0.4)])
@pytest.mark.parametrize("name", ["heavy_tailed", "austria"])
def test_its_gini_beats_the_direct_one(name, has_outliers, limit):
    units = heavy_tailed() if name == "heavy_tailed" else austria(case(name).parent)
    study = study_of(units, has_outliers, 6, 0, ["direct", "quantile_mapped"])
    own, direct = (study.measure(e, "rrmse", "gini").value for e in ("quantile_mapped", "direct"))
    assert own < limit * direct


@pytest.mark.slow
def test_its_intervals_cover():
    study = study_of(heavy_tailed(30_000), True, 5, 25, ["quantile_mapped"])
    for indicator in ("gini", "mean", "poverty_rate"):
        assert study.measure("quantile_mapped", "coverage", indicator).value >= 0.88


@pytest.mark.slow
def test_the_rough_grid_of_a_replicate_is_within_a_tenth_of_an_error(monkeypatch):
    keys = {"indicators": ["mean", "poverty_rate", "fgt1", "gini", "s20_s80", "median"]}
    fine = LAND.run("quantile_mapped", **keys, mse="bootstrap", replicates=30).estimates
    rough = partial(expected_indicators._of_large_domains, is_rough=True)
    monkeypatch.setattr(expected_indicators, "_of_large_domains", rough)
    distance = (LAND.run("quantile_mapped", **keys).estimates["value"] - fine["value"]).abs()
    assert 0 < (distance / fine["mse"].sqrt()).max() < 0.1

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.outliers_influence import variance_inflation_factor

from comarca.estimation import steps
from comarca.estimation.chain.inputs import SurveyDesign
from tests.estimation.unit_level.worlds import check, draw_world, parameters

WORLD = draw_world(1, domains=60)
PLAIN = WORLD.run()


def test_a_model_that_holds_needs_no_attention():
    names = ["collinearity", "influential_domains", "effect_normality", "residual_normality"]
    assert [name for name in names if check(PLAIN, name)["attention"]] == []


def test_information_criteria_and_r_squared_agree_with_statsmodels():
    oracle = sm.MixedLM(WORLD.y, sm.add_constant(WORLD.x), WORLD.domain).fit(reml=False)
    results = WORLD.run(fit="ml")
    assert_allclose([check(results, n)["value"] for n in ("aic", "bic")], [oracle.aic, oracle.bic])
    r_squared = 1 - np.mean((WORLD.y - oracle.predict()) ** 2) / WORLD.y.var()
    assert check(results, "r_squared")["value"] == pytest.approx(r_squared, rel=1e-5)


def test_nearly_collinear_covariates_are_named():
    x = WORLD.x @ np.array([[1, 1], [0, 0.05]])
    row = check(WORLD.having(x=x).run(), "collinearity")
    assert row["value"] == pytest.approx(variance_inflation_factor(sm.add_constant(x), 1))
    assert row["attention"]
    assert "x1, x2" in row["verdict"]


def test_a_domain_that_drives_the_slopes_is_named():
    x = WORLD.x.copy()
    largest = np.bincount(WORLD.domain).argmax()
    x[WORLD.domain == largest] *= 10
    row = check(WORLD.having(x=x).run(), "influential_domains")
    assert row["attention"]
    assert f"domain {largest} " in row["verdict"]


def test_skewed_residuals_are_reported():
    skewed = WORLD.having(y=WORLD.y + np.random.default_rng(1).lognormal(1, 1, len(WORLD.y)))
    assert "not normal" in check(skewed.run(), "residual_normality")["verdict"]
    assert "close enough" in check(PLAIN, "residual_normality")["verdict"]


def test_the_qq_plot_shows_no_single_residual():
    y = WORLD.y.copy()
    y[5] += 1000
    results = WORLD.having(y=y).run()
    highest = results.details.filter(series="residual_qq")["y"].max()
    assert highest * np.sqrt(parameters(results)["unit_variance"]) < 1000 / 4


def test_members_of_a_household_who_share_their_value_count_as_one():
    rows = np.repeat(np.arange(len(WORLD.y)), 3)
    fields = {name: getattr(WORLD, name)[rows] for name in ("domain", "y", "x", "weight")}
    job = WORLD.having(**fields, sizes=WORLD.sizes * 3).job()
    design = SurveyDesign(rows, np.zeros(len(WORLD.y), dtype=int), is_clustered=True)
    inputs = replace(job.inputs, sample=replace(job.inputs.sample, design=design))
    tripled, single = steps.run(replace(job, inputs=inputs)), WORLD.run()
    assert check(tripled, "household_effect")["value"] == pytest.approx(1)
    assert tripled.estimates["value"].to_list() == pytest.approx(
        single.estimates["value"].to_list()
    )
    assert tripled.estimates["mse"].to_list() == pytest.approx(single.estimates["mse"].to_list())

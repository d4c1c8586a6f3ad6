"""The checks against direct estimates: quiet for a sound model, and each loud for its fault."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from comarca.estimation import steps
from comarca.estimation.chain.inputs import Grouping
from comarca.estimation.chain.model import Figures
from comarca.estimation.checks.direct_comparison import compare_with_direct
from comarca.methods.model_error import brown_checks
from tests.estimation.area_level.worlds import column, draw_areas, draw_respondents
from tests.support.jobs import make_job

REGIONS = {"region": Grouping(tuple("abcd"), np.arange(200) % 4)}


def alarms(job, figure):
    checks = compare_with_direct(job, {job.estimate.indicators[0]: figure}).checks
    return {check.name.removesuffix(":mean"): check for check in checks if check.attention}


def predicted(job):
    return steps.predict(job, steps.fit(job)).figures["mean"]


def test_the_line_is_weighted_least_squares_with_a_sandwich_error():
    world = draw_areas()
    line = brown_checks.bias_line(world.y, world.variance, world.truth, np.full(60, 0.2))
    oracle = sm.WLS(world.y, sm.add_constant(world.truth), 1 / (world.variance + 0.2)).fit(
        cov_type="HC3"
    )
    assert_allclose([line.intercept, line.slope, line.slope_se], [*oracle.params, oracle.bse[1]])


def test_wald_and_overlap_have_their_nominal_level_for_independent_estimates():
    random = np.random.default_rng(1)
    variances, mse = random.uniform(0.1, 3, (2, 20_000))
    arrays = (random.normal(0, variances**0.5), variances, random.normal(0, mse**0.5), mse)
    assert brown_checks.wald(*arrays).statistic == pytest.approx(20_000, rel=0.03)
    assert brown_checks.overlap(*arrays, 0.9).share == pytest.approx(0.9, abs=0.007)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: draw_areas(seed, 200).job(groupings=REGIONS),
        # Without covariates the slope is near 2 by construction, which is no fault.
        lambda seed: draw_areas(seed, 200).job(means=np.empty((200, 0))),
        lambda seed: draw_respondents(seed, 200).job(groupings=REGIONS),
        lambda seed: draw_respondents(seed, 200, rate=0.03).job(groupings=REGIONS),
    ],
)
def test_a_sound_model_seldom_raises_an_alarm(make):
    jobs = [make(seed) for seed in range(40)]
    assert sum(bool(alarms(job, predicted(job))) for job in jobs) <= 2


def test_each_fault_trips_its_check():
    world = draw_areas(count=200)
    job = world.job(groupings=REGIONS)
    sound, centre = predicted(job), world.truth.mean()
    exact = Figures(world.truth, np.full(200, 1e-4))
    shifted = alarms(job, replace(sound, value=sound.value + 0.6))
    assert "agreement:nation" in shifted and "direct_slope" not in shifted
    regional = alarms(job, replace(sound, value=sound.value + np.array([0, 1.2, 0, -1.2] * 50)))
    assert "in b, d" in regional["agreement:region"].verdict and "agreement:nation" not in regional
    for factor, word in ((0.5, "understates"), (2, "overstates")):
        distorted = replace(exact, value=centre + factor * (world.truth - centre))
        assert word in alarms(job, distorted)["direct_slope"].verdict
    overconfident = replace(exact, value=20 + world.x @ [1.0, -0.5])
    assert set(alarms(job, overconfident)) >= {"goodness_of_fit", "interval_overlap"}
    assert not alarms(job, exact)


def test_the_chart_gets_direct_estimates_but_none_that_one_respondent_could_make():
    world = draw_respondents(sizes=(1, 8))
    direct = world.run(model="direct", indicators=["total"])
    points = world.run(indicators=["mean", "total"]).details.filter(series="direct", group="total")
    is_shown = np.bincount(world.domain) >= 3
    assert_allclose(points["y"], column(direct, "value")[is_shown])
    assert_allclose(points["se"] ** 2, column(direct, "mse")[is_shown])
    medians = world.run(indicators=["median"]).details.filter(series="direct")
    assert medians.height > 0 and medians["y"].is_null().all()


def test_a_direct_estimate_is_not_compared_with_itself():
    results = draw_respondents().run(model="direct")
    assert results.diagnostics.filter(pl.col("check").str.starts_with("agreement")).is_empty()


@pytest.mark.parametrize("as_counts", [False, True])
def test_a_multinomials_shares_and_ratios_are_compared_too(as_counts):
    random = np.random.default_rng(1)
    domain = np.repeat(np.arange(20), 50)
    answers = random.multinomial(1, [0.6, 0.1, 0.3], 1000)
    counts = answers.reshape(20, 50, 3).sum(axis=1)
    ratios = {"rate": {"numerator": ["b"], "denominator": ["a", "b"]}}
    keys = {"model": "multinomial", "ratios": ratios}
    job = make_job(domain, answers, **keys)
    if as_counts:
        job = make_job(np.arange(20), counts, response=["a", "b", "c"], **keys)
    job = replace(job, inputs=replace(job.inputs, categories=("a", "b", "c")))
    claimed = {"share=a": 0.6, "share=b": 0.1, "share=c": 0.3, "rate": 0.3}  # the last is wrong
    figures = {name: Figures(np.full(20, v), np.full(20, 1e-5)) for name, v in claimed.items()}
    findings = compare_with_direct(job, figures)
    direct = {series.group: series.y for series in findings.series}
    assert_allclose(direct["share=c"], counts[:, 2] / 50)
    assert_allclose(direct["rate"], counts[:, 1] / counts[:, :2].sum(axis=1))
    assert {check.name.split(":")[-1] for check in findings.checks if check.attention} == {"rate"}

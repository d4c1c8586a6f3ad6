"""Fay-Herriot from a survey with a row per respondent."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from comarca import InputError
from comarca.estimation import steps
from comarca.estimation.chain.inputs import SurveyDesign
from comarca.estimation.design_based.direct_estimates import directs_of, smoothed
from tests.estimation.area_level.worlds import column, draw_respondents
from tests.estimation.unit_level.worlds import check, parameters
from tests.support.jobs import make_job


@pytest.mark.parametrize("indicator", ["mean", "gini", "median", "fgt1"])
def test_unsmoothed_it_is_the_fit_of_the_direct_estimates(indicator):
    world = draw_respondents(count=25, sizes=(60, 90))
    direct = world.run(model="direct", indicators=[indicator])
    keys = {"model": "fay_herriot", "means": world.x, "indicators": [indicator]}
    supplied = make_job(
        np.arange(25), column(direct, "value"), variance=column(direct, "mse"), **keys
    )
    own = world.run(smooth_variances="none", **keys)
    for name in ("value", "mse"):
        assert_allclose(column(own, name), column(steps.run(supplied), name))


def test_each_way_to_smooth_gives_other_estimates():
    world = draw_respondents()
    values = [column(world.run(smooth_variances=way), "value") for way in ("auto", "all", "none")]
    assert not any(np.allclose(values[k], values[k - 1], rtol=1e-3) for k in range(3))


@pytest.mark.parametrize("household", [1, 3])
def test_smoothed_variances_are_right_on_average_for_tiny_clustered_samples(household):
    random = np.random.default_rng(3)
    domain_of_cluster = np.repeat(np.arange(3000), random.integers(1, 5, 3000))
    cluster = np.repeat(np.arange(len(domain_of_cluster)), household)
    y = random.normal(0, 2, len(domain_of_cluster))[cluster] + random.normal(0, 1, len(cluster))
    job = make_job(domain_of_cluster[cluster], y, model="fay_herriot")
    design = SurveyDesign(cluster, np.zeros_like(domain_of_cluster), household > 1)
    sample = replace(job.inputs.sample, design=design)
    job = replace(job, inputs=replace(job.inputs, sample=sample))
    true = (4 + 1 / household) / np.bincount(domain_of_cluster)
    assert (smoothed(job, directs_of(job)["mean"]) / true).mean() == pytest.approx(1, abs=0.06)


def test_a_domain_with_one_respondent_has_an_estimate_and_a_note():
    world = draw_respondents(sizes=(1, 6))
    results, alone = world.run(), np.bincount(world.domain) == 1
    assert alone.any() and (column(results, "mse") > 0).all()
    assert all("was unknown" in note for note in column(results, "note")[alone])


@pytest.mark.parametrize("keys", [{}, {"transform": "log"}, {"ensemble": "rescaled"}])
def test_a_domain_observed_in_full_keeps_its_mean_without_error(keys):
    world = draw_respondents(sizes=(12, 40))
    sizes = np.r_[np.bincount(world.domain)[:2], np.full(58, 1e5)]
    results = world.run(sizes=sizes, weight=None, replicates=20, **keys)
    assert_allclose(
        column(results, "value")[:2], [world.y[world.domain == d].mean() for d in (0, 1)]
    )
    assert (column(results, "mse")[:2] == 0).all() and (column(results, "mse")[2:] > 0).all()


def test_variances_have_the_finite_population_correction():
    world = draw_respondents()
    fits = [
        steps.fit(world.job(sizes=np.bincount(world.domain) * k, weight=None)) for k in (1.25, 2)
    ]
    assert_allclose(fits[0].data.design.variances / 0.2, fits[1].data.design.variances / 0.5)


@pytest.mark.parametrize(("rate", "transform"), [(None, "log"), (0.3, "none"), (0.3, "arcsine")])
def test_the_scale_of_the_weights_does_not_matter(rate, transform):
    world = draw_respondents(rate=rate)
    plain, scaled = (world.run(weight=world.weight * k, transform=transform) for k in (1, 1000))
    for name in ("value", "mse"):
        assert_allclose(column(scaled, name), column(plain, name), rtol=1e-7)


@pytest.mark.parametrize(("rate", "transform"), [(None, "log"), (0.25, "arcsine")])
def test_a_transformation_leaves_no_bias_in_small_samples(rate, transform):
    world = draw_respondents(count=6000, sizes=(8, 20) if rate else (2, 8), rate=rate)
    estimates = column(world.run(transform=transform, mse="none"), "value")
    assert estimates.mean() == pytest.approx(world.truth.mean(), rel=0.02)


def test_zero_and_negative_incomes_count_as_they_are():
    world = draw_respondents(sizes=(20, 40))
    y = np.where(np.arange(len(world.y)) % 50 == 0, -500.0, world.y) * (
        np.arange(len(world.y)) % 9 > 0
    )
    for transform in ("none", "log"):
        values = column(world.run(y=y, transform=transform), "value")
        assert values.mean() == pytest.approx(y.mean(), rel=0.03)


def test_a_poverty_rate_is_a_rate_with_its_line_among_the_parameters():
    world = draw_respondents()
    results = world.run(indicators=["poverty_rate"], aggregate=["nation"], replicates=20)
    line = parameters(results)["poverty_line"]
    assert column(results, "value")[-1] == pytest.approx((world.y < line).mean(), abs=0.02)
    fixed = world.run(indicators=["poverty_rate"], poverty_line=1000.0)
    assert column(fixed, "value").mean() == pytest.approx((world.y < 1000).mean(), abs=0.02)


def test_a_gini_from_tiny_samples_is_not_passed_as_ok():
    results = draw_respondents(sizes=(1, 8)).run(indicators=["gini"])
    assert check(results, "small_sample_bias")["attention"]
    assert "ok" not in column(results, "status") and column(results, "value").min() > 0.1


def test_a_survey_without_variation_is_refused():
    world = draw_respondents()
    with pytest.raises(InputError, match="no case at all"):
        world.run(y=0 * world.y)
    with pytest.raises(InputError, match="name its `variance` or `trials`"):
        world.run(y=world.truth[world.domain])


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_a_small_population_differs_from_the_regression_by_chance_and_its_mse_says_so(mse):
    random, sizes = np.random.default_rng(4), np.repeat([20_000, 40], [40, 400])
    home = np.repeat(np.arange(440), sizes)
    y = random.normal(100, 10, len(home))  # no area effects at all
    chosen = np.arange(len(home)) - (sizes.cumsum() - sizes)[home] < sizes[home] // 20
    results = steps.run(
        make_job(home[chosen], y[chosen], sizes=1.0 * sizes, model="fay_herriot", mse=mse)
    )
    errors = (column(results, "value") - np.bincount(home, y) / sizes)[40:]
    assert column(results, "mse")[40:].mean() == pytest.approx((errors**2).mean(), rel=0.2)

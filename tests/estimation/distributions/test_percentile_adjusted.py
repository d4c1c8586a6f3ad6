"""The plug-in and percentile-adjusted predictors against the paper's steps, done unit by unit."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import comarca
from comarca import InputError
from tests.estimation.distributions.land import (
    LINE,
    SIZES,
    draw_land,
    effects,
    gini,
    linear_part,
    parameters,
    values,
)
from tests.support.reference import case

LAND = draw_land(2).having(keys={"weighted": False})  # as the paper fits
AREA = LAND.people["area"].to_numpy()


def predictions(land, results, frame):
    found, positive = parameters(results), land.survey.filter(pl.col("income") > 0)
    levels, _ = effects(positive, np.log(positive["income"].to_numpy()), found, len(SIZES))
    return np.exp(linear_part(frame, found) + levels[frame["area"].to_numpy()])


def percentiles(y, weights, low, high):
    """Eurostat's rule."""
    order, found = y.argsort(), []
    shares = weights[order].cumsum() / weights.sum()
    for p in np.arange(low, high + 1) / 100:
        first = np.flatnonzero(shares > p - 1e-11)[0]
        is_exact = abs(shares[first] - p) < 1e-11
        found.append(y[order][first : first + 1 + is_exact].mean())
    return np.log(found)


def adjusted(predicted, low, high):
    """Equation 4 by least squares with a dummy per domain: the slope, and each sampled domain."""
    sampled, rows = range(len(SIZES) - 1), []
    for domain in sampled:
        own = LAND.survey.filter(area=domain)
        x = percentiles(predicted[domain == AREA], np.ones(SIZES[domain]), low, high)
        y = percentiles(own["income"].to_numpy(), own["weight"].to_numpy(), low, high)
        dummies = np.tile(np.eye(len(sampled))[domain], (len(x), 1))
        rows.append(np.column_stack([dummies, x, y]) * np.sqrt(own.height - 1 + 1e-12))
    table = np.vstack(rows)
    *intercepts, slope = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
    return slope, [np.exp(intercepts[d]) * predicted[d == AREA] ** slope for d in sampled]


def test_plug_in_gives_the_indicators_of_the_fitted_values():
    results = LAND.run("plug_in", indicators=["mean", "gini"], aggregate=["nation"])
    predicted = predictions(LAND, results, LAND.people)
    parts = [*np.split(predicted, SIZES.cumsum()[:-1]), predicted]
    assert_allclose(values(results, "mean"), [y.mean() for y in parts])
    assert_allclose(values(results, "gini"), [gini(y) for y in parts])
    assert "ok" not in results.estimates["status"]


def test_the_ratio_correction_makes_the_sample_add_up():
    plain, corrected = (
        LAND.run("plug_in", indicators=["total", "gini"], ratio_correction=is_on)
        for is_on in (False, True)
    )
    weights = LAND.survey["weight"].to_numpy()
    ratio = (
        weights
        @ LAND.survey["income"].to_numpy()
        / (weights @ predictions(LAND, plain, LAND.survey))
    )
    assert parameters(corrected)["ratio_correction"] == pytest.approx(ratio)
    assert_allclose(values(corrected, "total"), ratio * values(plain, "total"))
    assert_allclose(values(corrected, "gini"), values(plain, "gini"))


def test_plug_in_without_a_transformation_is_the_regression_s_mean():
    results = LAND.run("plug_in", transform="none")
    found = parameters(results)
    levels, _ = effects(LAND.survey, LAND.survey["income"].to_numpy(), found, len(SIZES))
    assert_allclose(
        values(results, "mean"), np.bincount(AREA, linear_part(LAND.people, found)) / SIZES + levels
    )


@pytest.mark.slow
@pytest.mark.parametrize("limits", [(1, 99), (10, 90)])
def test_the_adjustment_is_equation_4_and_the_median_gap_has_its_own(limits):
    keys = {"indicators": ["mean", "gini", "median_poverty_gap"], "poverty_line": LINE}
    results = LAND.run("percentile_adjusted", **keys, percentiles=limits)
    predicted = predictions(LAND, results, LAND.people)
    slope, domains = adjusted(predicted, *limits)
    assert parameters(results)["percentile_slope"] == pytest.approx(slope)
    assert_allclose(values(results, "mean")[:-1], [y.mean() for y in domains], rtol=1e-6)
    assert_allclose(values(results, "gini")[:-1], [gini(y) for y in domains])
    slope, domains = adjusted(predicted, limits[0], 50)
    assert parameters(results)["percentile_slope:median_poverty_gap"] == pytest.approx(slope)
    gaps = [1 - np.median(y[y < LINE]) / LINE if y.min() < LINE else 0 for y in domains]
    assert_allclose(values(results, "median_poverty_gap")[:-1], gaps, atol=1e-6)


def test_an_unsampled_domain_moves_as_far_as_the_average_respondent():
    results = LAND.run("percentile_adjusted", indicators=["mean"])
    predicted = predictions(LAND, results, LAND.people)
    slope, domains = adjusted(predicted, 1, 99)

    def centre(y):
        return percentiles(y, np.ones(len(y)), 1, 99).mean()

    moves = [centre(y) - centre(predicted[d == AREA]) for d, y in enumerate(domains)]
    move, own = np.mean(np.array(moves)[LAND.survey["area"]]), predicted[-SIZES[-1] :]
    expected = np.exp(centre(own) + move + slope * (np.log(own) - centre(own))).mean()
    assert values(results, "mean")[-1] == pytest.approx(expected, rel=1e-4)


def test_zeros_replace_their_share_of_the_lowest_predictions():
    rows = LAND.survey.height // 10 * 10
    zeroed = pl.when(pl.row_index() % 10 == 3).then(0).otherwise("income")
    land = LAND.having(survey=LAND.survey.head(rows).with_columns(income=zeroed, weight=1))
    results = land.run("plug_in", indicators=["gini"])
    predicted = predictions(land, results, land.people)
    for domain in range(1, len(SIZES)):
        y = np.sort(predicted[domain == AREA])
        y[: len(y) // 10] = 0
        assert values(results, "gini")[domain] == pytest.approx(gini(y))


def test_the_fixed_model_leaves_an_unsampled_domain_and_its_region_without_an_estimate():
    found = LAND.run(
        "percentile_adjusted", model="fixed", indicators=["gini"], aggregate=["region"]
    )
    assert found.estimates.filter(status="missing")["domain"].to_list() == ["19", "region=S"]


def test_predictions_without_spread_are_refused():
    with pytest.raises(InputError, match="nothing to adjust"):
        LAND.run("percentile_adjusted", covariates=[], indicators=["gini"])


def test_the_chart_shows_the_adjustment_closer_to_the_survey():
    details = LAND.run("percentile_adjusted", indicators=["gini"]).details
    distance = (pl.col("x") / pl.col("y")).log().abs().mean()
    before, after = (
        details.filter(series="percentile_fit", group=group).select(distance).item()
        for group in ("before", "after")
    )
    assert after < before / 3


@pytest.mark.slow
def test_the_schools_case_gives_all_five_estimates_for_every_county():
    found = comarca.estimate(case("schools") / "spec.toml").estimates
    assert found.group_by("estimate", "indicator").len()["len"].to_list() == [57] * 6
    assert (found.filter(estimate="spread")["mse"] > 0).sum() == 2 * 57

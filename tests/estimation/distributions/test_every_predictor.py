"""What must hold for every predictor of whole distributions, on awkward input too."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from comarca import InputError
from tests.estimation.distributions.land import (
    EVERY_INDICATOR,
    LINE,
    SIZES,
    check,
    draw_land,
    gini,
    values,
)

LAND = draw_land(5)
PREDICTORS = [
    "plug_in",
    "percentile_adjusted",
    "frequency_calibrated",
    "empirical_best",
    "quantile_mapped",
]
BOOTSTRAP = {"mse": "bootstrap", "replicates": 4}
pytestmark = pytest.mark.parametrize("predictor", PREDICTORS)


def figures(results):
    return results.estimates.select("value", "mse").to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"aggregate": ["region"]},
        {"model": "semiparametric", "area_covariates": ["density"], "mse": "residual_bootstrap"},
        {"weighted": True, "area_covariates": ["density"]},
    ],
    ids=["mixed", "semiparametric", "weighted"],
)
def test_zeros_and_losses_give_every_indicator_with_an_interval(predictor, keys):
    place = pl.row_index() % 60
    income = pl.when(place == 7).then(0).when(place == 9).then(-5000).otherwise("income")
    land = LAND.having(survey=LAND.survey.with_columns(income=income))
    results = land.run(predictor, indicators=EVERY_INDICATOR, **BOOTSTRAP | keys)
    found = results.estimates.remove(indicator="s80_s20", population_size=5)
    assert np.isfinite(found.select("value", "mse", "lower", "upper").to_numpy()).all()
    assert found.filter(pl.col("value").is_between("lower", "upper")).height == found.height
    assert check(results, "failed_replicates")["value"] == 0
    if predictor != "quantile_mapped":  # which ranks them like any other value
        count = (land.survey["income"] <= 0).sum()
        assert check(results, "non_positive_responses")["value"] == count


def test_a_domain_with_nobody_poor_has_a_rate_and_a_gap_of_zero(predictor):
    keys = {"indicators": ["poverty_rate", "median_poverty_gap"], "poverty_line": 1.0}
    found = LAND.run(predictor, **keys, **BOOTSTRAP).estimates
    assert_allclose(found["value"], 0, atol=1e-9)


def test_a_quantile_among_tied_incomes_is_not_passed_off_as_exact(predictor):
    income = pl.when(pl.row_index() % 3 == 0).then(0).otherwise("income")
    land = LAND.having(survey=LAND.survey.with_columns(income=income))
    row = land.run(predictor, indicators=["p10"], **BOOTSTRAP).estimates.row(10, named=True)
    assert (row["value"], row["mse"], row["status"]) == (0, 0, "caution")
    assert "tied responses" in row["note"]


def test_a_domain_observed_in_full_has_its_own_values_and_no_error(predictor):
    whole = LAND.people.filter(area=1).with_columns(weight=1.0)
    land = LAND.having(survey=pl.concat([LAND.survey.remove(area=1), whole]))
    results = land.run(predictor, indicators=["mean", "gini"], **BOOTSTRAP)
    y = whole["income"].to_numpy()
    for name, truth in {"mean": y.mean(), "gini": gini(y)}.items():
        assert values(results, name)[1] == pytest.approx(truth)
        assert values(results, name, "mse")[1] == pytest.approx(0, abs=1e-15)


@pytest.mark.slow
def test_units_the_scale_of_weights_and_the_order_of_rows_do_not_matter(predictor):
    keys = {"indicators": ["poverty_rate", "gini", "mean"], **BOOTSTRAP}
    survey = LAND.survey.with_columns(pl.col("income") * 1e5, pl.col("weight") * 1000).reverse()
    scaled = figures(
        LAND.having(survey=survey, people=LAND.people.reverse()).run(predictor, **keys)
    )
    scaled[-len(SIZES) :] /= [1e5, 1e10]
    assert_allclose(scaled, figures(LAND.run(predictor, **keys)), rtol=1e-5, atol=1e-12)


def test_relabelled_domains_keep_their_values(predictor):
    label = 100 - pl.col("area")
    land = LAND.having(
        **{n: getattr(LAND, n).with_columns(area=label) for n in ("people", "survey")}
    )
    before, after = (
        values(own.run(predictor, indicators=["gini"]), "gini") for own in (LAND, land)
    )
    assert_allclose(after[::-1], before, rtol=1e-6)


def test_benchmarked_domains_add_up_to_their_region_and_to_the_survey(predictor):
    keys = {"indicators": ["total", "poverty_rate"], "poverty_line": LINE}
    results = LAND.run(predictor, **keys, **BOOTSTRAP, aggregate=["region"], benchmark="region")
    totals, rates = values(results, "total"), values(results, "poverty_rate")
    north = LAND.survey.filter(region="N")
    weights, y = north["weight"].to_numpy(), north["income"].to_numpy()
    assert totals[: len(SIZES) : 2].sum() == pytest.approx(totals[-2])
    assert totals[-2] == pytest.approx(np.average(y, weights=weights) * SIZES[::2].sum())
    if predictor in ("empirical_best", "quantile_mapped"):  # a rate of exactly zero cannot move
        assert rates[-2] == pytest.approx(np.average(y < LINE, weights=weights))


def test_a_caller_s_indicator_is_treated_like_ours(predictor):
    def severity(y, weights, line):
        return np.average((1 - y / line).clip(0) ** 2, weights=weights)

    small = draw_land(5, np.array([5, 60, 300, 400, 500, 600, 300]))
    results = small.run(
        predictor, own={"own": severity}, indicators=["own", "fgt2"], trust_model=True, **BOOTSTRAP
    )
    for column in ("value", "mse"):
        assert_allclose(values(results, "own", column), values(results, "fgt2", column), atol=1e-12)


@pytest.mark.slow
def test_the_poverty_line_is_estimated_anew_in_each_replicate_unless_it_is_fixed(predictor):
    def line(**keys):
        found = LAND.run(predictor, indicators=["poverty_rate"], **BOOTSTRAP, **keys).parameters
        return found.filter(parameter="poverty_line").row(0, named=True)

    y, weights = LAND.survey["income"], LAND.survey["weight"]
    median = np.quantile(y, 0.5, weights=weights, method="inverted_cdf")
    assert line()["value"] == pytest.approx(0.6 * median, rel=2e-3)
    assert line()["se"] > 0
    assert (line(poverty_line=LINE)["value"], line(poverty_line=LINE)["se"]) == (LINE, None)


def test_households_count_with_their_members(predictor):
    if predictor == "frequency_calibrated":
        keys = {"covariates": ["grade"]}
    else:
        keys = {"covariates": ["x"]}
    frames = {n: getattr(LAND, n).with_columns(members=3) for n in ("people", "survey")}
    keys["indicators"] = ["total", "gini"]
    results = LAND.having(**frames).run(predictor, {"household_size": "members"}, **keys)
    single = LAND.run(predictor, **keys)
    assert_allclose(values(results, "total"), 3 * values(single, "total"))
    assert_allclose(values(results, "gini"), values(single, "gini"))


def test_a_response_without_variation_is_refused(predictor):
    for constant in (0, 5):
        land = LAND.having(survey=LAND.survey.with_columns(income=constant))
        with pytest.raises(InputError, match="response"):
            land.run(predictor, indicators=["gini"])

"""The models for rates as a user meets them: through the spec, and over repeated samples."""

import numpy as np
import polars as pl
import pytest
from scipy.special import logit

import comarca
from benchmarks.coverage import rates as studies
from comarca.errors import InputError
from tests.estimation.rates.surveys import STATUSES, category_counts, column, counts, parameter

Y, N, X, CHANCES = counts(areas=30)
COUNTS = pl.DataFrame({"area": np.arange(30), "yes": Y, "n": N, "rate": CHANCES})
TABLE = category_counts(areas=30, most=40)[0].astype(int)
PERSONS = pl.DataFrame(
    {
        "area": np.repeat(np.arange(30), TABLE.sum(axis=1)),
        "status": np.repeat(np.tile(STATUSES, 30), TABLE.ravel()),
    }
)
BY_COUNTS = [
    {"model": "beta_binomial"},
    {"model": "logit_normal", "draws": 1000},
    {"model": "mixed", "link": "logit", "replicates": 10},
]


def estimate(survey, **keys):
    spec = {"survey": {"domain": "area"}, "estimate": [{"name": "rate", **keys}]}
    return comarca.estimate(spec, survey=survey)


def from_table(survey=COUNTS, **keys):
    return estimate(survey, response="yes", trials="n", **keys)


def test_a_register_rate_enters_as_its_logit_or_as_an_offset():
    keys = {"model": "logit_normal", "draws": 1000}
    by_hand = COUNTS.with_columns(rate=logit(CHANCES))
    free = from_table(covariates=["rate"], logit=["rate"], **keys)
    expected = from_table(by_hand, covariates=["rate"], **keys)
    np.testing.assert_allclose(column(free), column(expected), rtol=1e-6)
    fixed = from_table(offset="rate", logit=["rate"], **keys)
    assert fixed.parameters["parameter"].to_list() == ["intercept", "area_variance"]
    intercept = parameter(fixed, "intercept")
    assert intercept["value"] == pytest.approx(0, abs=3 * intercept["se"])
    assert np.abs(column(fixed) - CHANCES).max() < 0.04
    with pytest.raises(InputError, match="name it in `logit`"):
        from_table(COUNTS.with_columns(pl.col("rate") * 100), offset="rate", **keys)


@pytest.mark.parametrize("keys", BY_COUNTS)
def test_row_order_does_not_matter_and_no_trials_means_unsampled(keys):
    survey = COUNTS.with_columns(pl.col("yes", "n") * (pl.col("area") != 4))
    results = from_table(survey, **keys)
    assert results.estimates.equals(from_table(survey.reverse(), **keys).estimates)
    row = results.estimates.row(4, named=True)
    assert row["sample_size"] == 0
    assert row["lower"] < 0.2 < row["value"] < 0.4 < row["upper"]


@pytest.mark.parametrize("keys", BY_COUNTS)
def test_impossible_counts_are_refused(keys):
    with pytest.raises(InputError, match=r"(?i)more successes|exceed|above|more than"):
        from_table(COUNTS.with_columns(yes=pl.col("n") + 1), **keys)
    spec = {
        "survey": {"domain": "area"},
        "totals": {"size": "size"},
        "estimate": [{"name": "rate", "response": "yes", "trials": "n", **keys}],
    }
    with pytest.raises(InputError, match=r"(?i)more respondents|population"):
        comarca.estimate(spec, survey=COUNTS, totals=COUNTS.select("area", size=pl.col("n") - 1))


@pytest.mark.slow
def test_a_text_response_is_its_counts():
    keys = {"model": "multinomial", "draws": 100}
    by_area = pl.DataFrame(TABLE, STATUSES, orient="row").with_row_index("area")
    results = estimate(PERSONS, response="status", **keys)
    assert results.estimates.equals(estimate(by_area, response=list(STATUSES), **keys).estimates)
    assert set(results.estimates["indicator"]) == {f"share={status}" for status in STATUSES}
    assert set(results.estimates["status"]) == {"unreliable"}
    binary = estimate(PERSONS, model="beta_binomial", response="status", success="unemployed")
    counted = by_area.select("area", yes="unemployed", n=pl.sum_horizontal(STATUSES))
    assert binary.estimates.equals(from_table(counted, model="beta_binomial").estimates)


def test_a_ratio_may_not_take_an_indicators_name():
    ratios = {"gini": {"numerator": ["unemployed"], "denominator": ["employed"]}}
    with pytest.raises(InputError, match="named like an indicator"):
        estimate(PERSONS, model="multinomial", response="status", ratios=ratios)


@pytest.mark.slow
@pytest.mark.parametrize(("response", "samples"), [("employed", 10), ("unemployed", 40)])
def test_bayesian_intervals_cover_on_the_labour_force_survey(response, samples):
    study = studies.binomial_study(response, {"bayes": {"fit": "bayes", "draws": 600}}, samples)
    coverage = study.measure("bayes", "coverage")
    # A sample's areas share one estimate of the spread, so few samples leave a point or two.
    assert coverage.error < 0.02
    assert coverage.value == pytest.approx(0.9, abs=3 * coverage.error)


@pytest.mark.slow
def test_the_logit_bootstrap_has_the_true_mse():
    study = studies.logit_study(studies.Register(0.5), {"mixed": {}}, 15, replicates=10)
    assert study.measure("mixed", "mse_ratio").value == pytest.approx(1, abs=0.1)

"""VGAM and JAGS on the reference case, and the output of lme4 and JAGS that is committed here."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import comarca
from tests.estimation.rates.surveys import STATUSES, check, column, parameter
from tests.support.reference import beside_expected, case

R = Path(__file__).parents[2] / "r"


@pytest.mark.slow
def test_the_reference_case_agrees_with_vgam_and_jags():
    folder = case("rates")
    results = comarca.estimate(folder / "spec.toml")
    estimates = beside_expected(results.estimates, folder / "expected_estimates.csv")
    parameters = beside_expected(results.parameters, folder / "expected_parameters.csv")
    for table in (estimates, parameters):
        ml = table.filter(estimate="ml")
        np.testing.assert_allclose(ml["value"], ml["value_r"], rtol=1e-5)
    rates, shared = (table.filter(estimate="logit_normal") for table in (estimates, parameters))
    assert ((rates["value"] - rates["value_r"]).abs() / rates["mse_r"].sqrt()).max() < 0.1
    assert ((shared["value"] - shared["value_r"]).abs() / shared["se_r"]).max() < 0.1
    assert (rates["mse"] / rates["mse_r"]).mean() == pytest.approx(1, abs=0.05)
    assert check(results, "effective_draws")["value"] > 1000


def logit_fit(response, **keys):
    survey = pl.read_csv(R / "glmer" / "survey.csv")
    estimate = {"name": "fit", "response": response, "covariates": ["age", "group"], "mse": "none"}
    spec = {"survey": {"domain": "area"}, "estimate": [estimate | {"link": "logit"} | keys]}
    return comarca.estimate(spec | {"register": {}}, survey=survey, register=survey).parameters


def beside_r(parameters, response, fit):
    expected = pl.read_csv(R / "glmer" / "expected.csv").filter(response=response, fit=fit)
    joined = expected.join(parameters, on="parameter", suffix="_ours")
    assert joined.height == expected.height > 0
    return joined


@pytest.mark.parametrize("response", ["common", "rare", "uneven"])
def test_the_mixed_logit_agrees_with_glmer(response):
    parameters = logit_fit(response, area_covariates=["density"])
    exact = beside_r(parameters, response, "quadrature")
    np.testing.assert_allclose(exact["value_ours"], exact["value"], rtol=1e-4)
    slopes = exact.drop_nulls("se_ours")
    # Ours take the area variance as known, and use the curvature at the effects' modes.
    np.testing.assert_allclose(slopes["se_ours"], slopes["se"], rtol=0.03)
    laplace = beside_r(parameters, response, "laplace").drop_nulls("se")
    assert ((laplace["value_ours"] - laplace["value"]).abs() / laplace["se"]).max() < 0.05


@pytest.mark.parametrize("response", ["common", "rare"])
def test_the_fixed_logit_agrees_with_glm(response):
    both = beside_r(logit_fit(response, model="fixed"), response, "fixed")
    np.testing.assert_allclose(both["value_ours"], both["value"], rtol=1e-5)
    np.testing.assert_allclose(both["se_ours"], both["se"], rtol=1e-4)


@pytest.mark.slow
def test_the_multinomial_agrees_with_jags():
    ratios = {"jobless": {"numerator": ["unemployed"], "denominator": ["employed", "unemployed"]}}
    estimate = {"name": "fit", "model": "multinomial", "response": list(STATUSES)}
    estimate |= {"covariates": ["x"], "ratios": ratios, "draws": 8000}
    spec = {"survey": {"domain": "area"}, "estimate": [estimate]}
    results = comarca.estimate(spec, survey=pl.read_csv(R / "jags" / "survey.csv"))
    jags = pl.read_csv(R / "jags" / "expected.csv")
    employed, unemployed, jobless = (
        jags.filter(pl.col("name").str.starts_with(name)).select("mean", "sd").to_numpy().T
        for name in ("employed", "unemployed", "jobless")
    )
    # We publish the ratio of the shares' means, and not the ratio's mean.
    ratio = unemployed[0] / (employed[0] + unemployed[0])
    expected = {"share=employed": employed, "share=unemployed": unemployed}
    expected["jobless"] = ratio, np.hypot(jobless[1], jobless[0] - ratio)
    for indicator, (value, error) in expected.items():
        assert np.abs((column(results, "value", indicator) - value) / error).max() < 0.1
        np.testing.assert_allclose(np.sqrt(column(results, "mse", indicator)), error, rtol=0.07)
    names = {"correlation": "area_correlation[inactive,unemployed]"} | {
        f"{theirs}[{k}]": f"{ours}[{STATUSES[k]}]"
        for theirs, ours in {
            "intercept": "intercept",
            "slope": "x",
            "variance": "area_variance",
        }.items()
        for k in (1, 2)
    }
    for theirs, ours in names.items():
        _, mean, sd, _ = jags.filter(name=theirs).row(0)
        assert parameter(results, ours)["value"] == pytest.approx(mean, abs=0.1 * sd)
        assert parameter(results, ours)["se"] == pytest.approx(sd, rel=0.1)

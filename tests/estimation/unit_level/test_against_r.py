"""The regression fits, from files to tables, against R."""

import re
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import comarca
from tests.support.reference import beside_expected, case

LME4 = Path(__file__).parents[2] / "r" / "lme4"
AGREEMENT = 1e-5  # R's optimisers stop near 1e-6


@pytest.fixture(scope="module")
def corn():
    return comarca.estimate(case("corn") / "spec.toml")


@pytest.fixture(scope="module")
def schools():
    folder = case("schools")
    spec = tomllib.loads((folder / "spec.toml").read_text())
    spec["estimate"] = [e for e in spec["estimate"] if e["name"] not in ("direct", "spread")]
    for role in ("survey", "register", "totals"):
        spec[role]["path"] = str(folder / spec[role]["path"])
    return comarca.estimate(spec)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["corn", "schools"])
def test_values_and_parameters_agree(name, request):
    results, folder = request.getfixturevalue(name), case(name)
    for table in ("estimates", "parameters"):
        both = beside_expected(getattr(results, table), folder / f"expected_{table}.csv")
        both = both.drop_nulls("value_r")
        assert_allclose(both["value"], both["value_r"], rtol=AGREEMENT)
    formulas = both.filter(~pl.col("estimate").is_in(["reml"])).drop_nulls("se_r")
    assert formulas.height > 0
    assert_allclose(formulas["se"], formulas["se_r"], rtol=AGREEMENT)


def test_the_bootstrap_mse_of_corn_agrees(corn):
    both = beside_expected(corn.estimates, case("corn") / "expected_estimates.csv")
    both = both.filter(estimate="reml")
    ratios = (both["mse"] / both["mse_r"]).to_numpy()
    assert_allclose(ratios, np.ones(12), atol=0.15)
    assert ratios.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", ["mixed", "semiparametric"])
def test_the_county_means_of_the_schools_are_near_the_truth(schools, name):
    truth = pl.read_csv(case("schools") / "truth.csv").select(domain="cname", truth="api00")
    both = schools.estimates.filter(estimate=name).join(truth, on="domain")
    assert both.height == 57
    error = ((both["value"] - both["truth"]) ** 2).mean() ** 0.5
    assert error == pytest.approx(8.2, abs=0.05 if name == "mixed" else 1)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("reml", {"area_covariates": ["density"]}),
        ("ml", {"area_covariates": ["density"], "fit": "ml"}),
        ("fixed", {"model": "fixed"}),
    ],
)
def test_an_unbalanced_sample_with_an_interaction_agrees_with_lme4(name, keys):
    survey = pl.read_csv(LME4 / "survey.csv", schema_overrides={"domain": pl.String})
    # So many units that a mean is its regression part plus its effect, and that part is known.
    totals = survey.group_by("domain").agg(pl.first("density"), size=1e14, age=0.0)
    levels = {
        f"{term}={level}": 0.0
        for term in ("sector", "age:sector")
        for level in ("industry", "service")
    }
    estimate = {"name": name, "response": "wage", "covariates": ["age", "sector", "age:sector"]}
    spec = {
        "survey": {"domain": "domain"},
        "totals": {"size": "size", "values": "means"},
        "estimate": [estimate | keys],
    }
    results = comarca.estimate(spec, survey.drop("density"), totals=totals.with_columns(**levels))
    ours = {parameter: rest for _, parameter, *rest in results.parameters.rows()}
    if name != "fixed":
        means = results.estimates.join(totals, on="domain").select("domain", "value", "density")
        for domain, value, density in means.rows():
            ours[f"effect {domain}"] = (
                value - ours["intercept"][0] - density * ours["density"][0],
                None,
            )
    expected = pl.read_csv(LME4 / "expected.csv").filter(estimate=name)
    assert expected.height == len(ours)
    for _, parameter, value, se in expected.rows():
        found = ours[re.sub("sector", "sector=", parameter).replace("(Intercept)", "intercept")]
        assert found[0] == pytest.approx(value, rel=AGREEMENT)
        assert se is None or found[1] == pytest.approx(se, rel=AGREEMENT)

"""Direct estimates against R's survey and laeken on the reference cases."""

import tomllib

import pytest
from numpy.testing import assert_allclose

import comarca
from tests.support.reference import beside_expected, case


def direct_only(folder, file):
    spec = tomllib.loads((folder / file).read_text())
    spec["estimate"] = [e for e in spec["estimate"] if e["model"] == "direct"]
    for role in {"survey", "register", "totals"} & set(spec):
        spec[role]["path"] = str(folder / spec[role]["path"])
    return comarca.estimate(spec)


@pytest.mark.parametrize("file", ["spec.toml", "spec_clustered.toml"])
def test_schools_agree_with_survey(file):
    folder = case("schools")
    both = beside_expected(direct_only(folder, file).estimates, folder / "expected_estimates.csv")
    assert_allclose(both["value"], both["value_r"], rtol=1e-5)
    assert_allclose(both["mse"], both["mse_r"], rtol=1e-5)


def test_indicators_agree_with_laeken():
    folder = case("laeken")
    results = direct_only(folder, "spec.toml")
    for table in ("estimates", "parameters"):
        both = beside_expected(getattr(results, table), folder / f"expected_{table}.csv")
        assert_allclose(both["value"], both["value_r"], rtol=1e-8)
    assert (results.estimates["mse"] > 0).all()

"""Estimates from a streamed register, against their twins from the register in memory."""

import numpy as np
import polars as pl
import pytest

import comarca
from comarca.estimation.chain import condensed
from comarca.schemas.results import COLUMNS
from tests.support.nation import COVARIATES, register, survey, write_parts

pytestmark = pytest.mark.slow

POVERTY = {"indicators": ["mean", "poverty_rate", "fgt1", "gini"], "aggregate": ["region"]}
BEST = POVERTY | {"predictor": "empirical_best"}
LINKED, HOUSEHOLDS = {"id": "person"}, {"id": "person", "household_size": "members"}
CURVED = {"covariates": ["age", "wealth", "schooling"], "smooth_covariates": ["age"]}
CASES = {
    "empirical_best": (BEST | {"area_covariates": ["coast"]}, HOUSEHOLDS),
    "two_part": (BEST | {"response": "earnings", "zeros": "two_part"}, {}),
    "box_cox_curve": (BEST | CURVED | {"transform": "box_cox"}, LINKED),
    "clusters": (BEST | {"cluster_effect": True}, {"cluster": "block"}),
    "quantile_mapped": (POVERTY | {"predictor": "quantile_mapped"}, LINKED),
    "plug_in": (POVERTY | {"predictor": "plug_in"}, HOUSEHOLDS),
    "percentile_adjusted": (POVERTY | {"predictor": "percentile_adjusted"}, {}),
    "logit": ({"response": "works", "link": "logit"}, HOUSEHOLDS),
    "log": ({"response": "visits", "link": "log"}, LINKED),
    "linear_curve": (CURVED, HOUSEHOLDS),
}


@pytest.fixture(autouse=True)
def as_few_bins_as_in_a_country_of_many_domains(monkeypatch):
    monkeypatch.setattr(condensed, "ALL_BINS", 0)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_parts(tmp_path_factory.mktemp("nation") / "register", register())


def estimated(path, keys, design, stream=True):
    estimate = {"name": "e", "response": "income", "covariates": COVARIATES} | keys
    if estimate.get("mse") != "none":
        estimate |= {"mse": "bootstrap", "replicates": estimate.get("replicates", 20)}
    own = {"cluster": "block"} if "cluster" in design else {}
    spec = {
        "survey": {"domain": "town"} | design,
        "register": {"path": path, "stream": stream} | own,
        "estimate": [estimate],
    }
    return comarca.estimate(spec, survey(), workers=1)


def condensing_check(results):
    return results.diagnostics.filter(check="condensing").row(0, named=True)


@pytest.mark.parametrize("case", CASES)
def test_figures_are_within_a_tenth_of_a_standard_error(path, case):
    keys, design = CASES[case]
    twin = estimated(path, keys | {"mse": "none"}, design, stream=False)
    results = estimated(path, keys, design)
    ours = results.estimates
    errors = np.abs(ours["value"] - twin.estimates["value"]) / ours["mse"].sqrt()
    assert errors.max() < 0.1
    if case == "linear_curve":
        np.testing.assert_allclose(ours["value"], twin.estimates["value"], rtol=1e-10)
    else:
        assert 0 < condensing_check(results)["value"] < condensed.TOLERATED_MOVE


def test_standard_errors_are_those_of_the_twin(path):
    """The logit's worlds take the same random numbers from either kind of cell."""
    ours, twin = (estimated(path, *CASES["logit"], stream).estimates for stream in (True, False))
    np.testing.assert_allclose(ours["mse"].sqrt(), twin["mse"].sqrt(), rtol=0.02)


def test_no_bit_depends_on_the_order_of_the_rows_or_their_parts(path, tmp_path):
    shuffled = register().sample(fraction=1, shuffle=True, seed=1)
    for (region,), part in shuffled.partition_by("region", as_dict=True, include_key=False).items():
        part = part.select(reversed(part.columns))
        write_parts(tmp_path / "r" / f"region={region}", part[:7], part[7:7], part[7:], rows=999)
    keys = BEST | CURVED | {"replicates": 10}
    one, other = (estimated(own, keys, HOUSEHOLDS) for own in (path, str(tmp_path / "r")))
    for table in set(COLUMNS) - {"diagnostics"}:  # whose verdicts name the files
        assert getattr(one, table).equals(getattr(other, table))
    assert one.diagnostics["value"].equals(other.diagnostics["value"])


def test_too_few_bins_are_told(path, monkeypatch):
    monkeypatch.setattr(condensed, "STEPPED", condensed.Resolution(8, 8))
    results = estimated(path, *CASES["percentile_adjusted"])
    assert condensing_check(results)["attention"]
    assert "stream = false" in condensing_check(results)["verdict"]
    noted = results.estimates.filter(pl.col("note").str.contains("condensing"))
    assert 0 < noted.height < results.estimates.height


def test_without_standard_errors_the_move_is_told_as_a_share(path):
    assert "% of itself" in condensing_check(estimated(path, BEST | {"mse": "none"}, {}))["verdict"]

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import comarca

RANDOM = np.random.default_rng(1)
REGISTER = pl.DataFrame({"area": np.arange(3000) % 15, "x": RANDOM.normal(size=3000)})
SURVEY = REGISTER.head(150).with_columns(
    y=9 + pl.col("x") + pl.col("area") / 9 + RANDOM.normal(size=150)
)
ESTIMATE = {"name": "y", "response": "y", "covariates": ["x"], "mse": "bootstrap", "replicates": 20}
SPEC = {"survey": {"domain": "area"}, "estimate": [ESTIMATE]}
TOML = """
survey = { path = "survey.csv", domain = "area" }
register = { path = "register.parquet" }
estimate = [{ name = "y", response = "y", covariates = ["x"], mse = "bootstrap", replicates = 20 }]
"""


@pytest.fixture
def spec_file(tmp_path):
    SURVEY.write_csv(tmp_path / "survey.csv")
    REGISTER.write_parquet(tmp_path / "register.parquet")
    (tmp_path / "spec.toml").write_text(TOML)
    return tmp_path / "spec.toml"


@pytest.mark.slow
def test_files_polars_and_pandas_give_the_same_bits(spec_file):
    expected = comarca.estimate(SPEC, SURVEY, REGISTER).estimates
    for results in (
        comarca.estimate(spec_file),
        comarca.estimate(str(spec_file), survey=SURVEY, workers=1),
        comarca.estimate(SPEC, survey=SURVEY.to_pandas(), register=REGISTER.to_pandas()),
    ):
        assert_frame_equal(results.estimates, expected, check_exact=True)


def test_a_frame_wins_over_the_path(spec_file):
    results = comarca.estimate(spec_file, survey=SURVEY.head(90))
    assert results.estimates["sample_size"].sum() == 90


@pytest.mark.slow
def test_it_imports_no_prefect_and_writes_nothing(spec_file):
    before = set(spec_file.parent.iterdir())
    code = "import sys, comarca; comarca.estimate('spec.toml'); sys.exit('prefect' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=spec_file.parent, check=True)
    assert set(spec_file.parent.iterdir()) == before


def test_adding_an_estimate_leaves_the_others_alone():
    more = SPEC | {"estimate": [ESTIMATE | {"name": "first"}, ESTIMATE]}
    alone, together = (comarca.estimate(spec, SURVEY, REGISTER).estimates for spec in (SPEC, more))
    assert_frame_equal(together.filter(estimate="y"), alone, check_exact=True)


@pytest.mark.slow
def test_a_domain_in_which_nobody_lives_has_a_missing_row():
    totals = REGISTER.group_by("area").agg(pl.sum("x"), size=pl.len().cast(pl.Int64))
    totals = pl.concat([totals, pl.DataFrame({"area": 99, "x": 0.0, "size": 0})])
    table = comarca.estimate(SPEC | {"totals": {"size": "size"}}, SURVEY, totals=totals).estimates
    assert table.height == 16
    row = table.filter(domain="99").select("value", "population_size", "status", "note").row(0)
    assert row == (None, 0, "missing", "no population")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"spec": 5}, "must be the path of a TOML file"),
        ({"spec": SPEC}, r"\[survey\] has no `path`"),
        ({"spec": SPEC | {"register": {}}, "survey": SURVEY}, r"\[register\] has no `path`"),
        ({"spec": SPEC, "survey": SURVEY}, r"Add a \[register\]"),
        ({"spec": SPEC, "survey": [1, 2], "register": REGISTER}, "polars or pandas"),
        ({"spec": SPEC, "survey": SURVEY, "register": REGISTER, "workers": 0}, "at least 1"),
    ],
)
def test_a_wrong_call_is_an_input_error(arguments, words):
    with pytest.raises(comarca.InputError, match=words):
        comarca.estimate(**arguments)

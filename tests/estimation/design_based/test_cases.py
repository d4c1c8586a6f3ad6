"""Small surveys of the kinds that users of similar tools reported, with the right results."""

import tomllib
from pathlib import Path

import pytest

import comarca

CASES = Path(__file__).parent / "cases"


def run(name):
    return comarca.estimate(CASES / name / "spec.toml")


@pytest.mark.parametrize("name", sorted(folder.name for folder in CASES.iterdir()))
def test_the_rows_are_right(name):
    estimates = run(name).estimates
    for expected in tomllib.loads((CASES / name / "expected.toml").read_text())["rows"]:
        words = {key: value for key, value in expected.items() if isinstance(value, str)}
        numbers = {key: value for key, value in expected.items() if key not in words}
        found = estimates.filter(**words).select(*numbers).row(0, named=True)
        assert found == pytest.approx(numbers, rel=1e-6)


def test_a_total_from_normalised_weights_is_flagged_and_a_mean_is_not():
    results = run("normalised-weights-and-a-total")
    statuses = dict(results.estimates.select("indicator", "status").unique().iter_rows())
    assert statuses == {"mean": "ok", "total": "unreliable"}
    assert results.diagnostics.filter(check="normalised_weights")["attention"].item()


def test_responses_that_agree_but_for_rounding_have_no_variation():
    row = run("responses-agree-but-for-rounding").estimates.row(0, named=True)
    assert row["mse"] == 0
    assert "no variation" in row["note"]

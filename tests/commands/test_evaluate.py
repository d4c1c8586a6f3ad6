"""comarca evaluate, as a flow on a real server."""

import io

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from comarca.evaluation.wording import COLUMNS
from tests.evaluation.towns import REGISTER, SURVEY, study
from tests.support.browser import open_page
from tests.support.commands import comarca

NAME = "<b>model</b>"
SPEC = f"""
name = "towns"
period = "2025"
survey = {{ path = "survey.csv", domain = "town", id = "person" }}
register = {{ path = "register.parquet" }}
estimate = [
  {{ name = "direct", model = "direct", response = "income" }},
  {{ name = "{NAME}", response = "income", covariates = ["wage"] }},
]
[evaluation]
samples = 3
"""


@pytest.fixture
def spec(tmp_path, prefect_server):
    SURVEY.write_csv(tmp_path / "survey.csv")
    REGISTER.write_parquet(tmp_path / "register.parquet")
    (tmp_path / "spec.toml").write_text(SPEC)
    return tmp_path / "spec.toml"


def test_it_prints_a_table_and_verdicts_and_writes_a_page_that_works_offline(spec):
    ended = comarca("evaluate", spec)
    assert ended.status == 0
    assert all(column.title in ended.stdout for column in COLUMNS.values())
    assert f"Single areas: `{NAME}` does best" in ended.stdout
    assert "Distribution: " in ended.stdout and "RRMSE n=16+" in ended.stdout
    assert "3 of 3 samples" in ended.stderr
    folder = spec.parent / "releases" / "towns" / "2025" / "evaluation"
    table = pl.read_csv(folder / "evaluation.csv")
    assert set(table["measure"]) == set(COLUMNS)
    assert table.filter(estimate=NAME, size_class="all")["mc_error"].null_count() == 0
    intervals = pl.read_csv(folder / "intervals.csv").filter(estimate=NAME, measure="coverage")
    lowest = intervals.filter(status="all", group="estimate 1/5")["value"].item()
    assert f"{lowest:.0%} / " in ended.stdout.split("estimate 1/5")[1].splitlines()[0]
    assert "no release" in comarca("show", spec).stderr
    with open_page(folder / "evaluation.html") as visit:
        assert visit.page.locator("#verdicts td b").first.inner_text() == NAME
        cells = visit.page.locator(".intervals tbody").nth(1).locator("td")
        assert cells.nth(5).inner_text() == f"{lowest:.0%}"
        assert visit.page.locator("figure svg").count() == 2
        assert (visit.errors, visit.outside_requests) == ([], [])


@pytest.mark.parametrize("workers", [1, 3])
def test_the_flow_gives_the_numbers_of_a_plain_loop(spec, workers):
    output = spec.parent / "elsewhere"
    options = "--samples", 4, "--workers", workers, "--format", "csv", "--output", output
    ended = comarca("evaluate", spec, *options)
    assert ended.stdout == (output / "evaluation.csv").read_text()
    found = pl.read_csv(io.StringIO(ended.stdout)).drop("estimate", "quantity")
    assert_frame_equal(found, study(samples=4).table().drop("estimate"), check_exact=True)


def test_bad_input_ends_with_status_2_and_no_files(spec):
    for options in (("--samples", 1), ("--output", spec)):
        ended = comarca("evaluate", spec, *options)
        assert ended.status == 2 and options[0] in ended.stderr
    REGISTER.drop("income").write_parquet(spec.parent / "register.parquet")
    ended = comarca("evaluate", spec)
    assert ended.status == 2 and "stand_ins" in ended.stderr and "Traceback" not in ended.stderr
    assert not list(spec.parent.rglob("evaluation*"))

import io
from types import SimpleNamespace

import polars as pl
import pytest

from tests.deliveries.valley import TOWNS, changed, register, survey, written
from tests.publication.report.test_outlines import geojson
from tests.support.commands import comarca
from tests.support.reference import case

SPEC = r"""
name = "valley"
period = "2025"
survey = { path = 'in\survey_{period}.csv', domain = "town", id = "person", weight = "weight" }
register = { path = 'in\register.parquet' }

[[estimate]]
name = "[red]income"
response = "income"
covariates = ["age", "tax", "schooling"]
"""


def office(folder, sample, population, spec=SPEC):
    written(folder, sample.write_csv(), "in/survey_2025.csv")
    population.write_parquet(folder / "in/register.parquet")
    return written(folder, spec.encode("utf-8-sig"), "spec.toml")


def test_sound_deliveries_get_a_summary_and_nothing_is_written(tmp_path):
    thousands = register().with_columns(pl.col("tax") / 1000)
    ended = comarca("check", office(tmp_path, survey(), thousands))
    assert ended.status == 0
    assert "120 of 120 respondents found" in ended.stdout
    assert "reaches 7 of 8 domains" in ended.stdout
    (marked,) = [line for line in ended.stdout.splitlines() if line.startswith("!")]
    assert "`tax`" in marked
    assert "[red]income" in marked
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "spec.toml"]


def test_problems_of_every_stage_come_at_once_without_a_value(tmp_path):
    sample = changed(changed(survey(), "weight", [0], -4711.5), "income", [1], "secret")
    population = changed(register(), "person", [469], register()["person"][468])
    ended = comarca("check", office(tmp_path, changed(sample, "town", [2], "77"), population))
    assert ended.status == 2
    places = ("`weight`, line 2", "`income`, line 3", "`town`, line 4", "`person`, rows 469, 470")
    assert all(place in ended.stderr for place in places)
    for value in ("4711", "secret", register()["person"][468][1:]):
        assert value not in ended.stdout + ended.stderr


def test_each_estimate_is_checked_despite_faulty_rows(tmp_path):
    spec = SPEC + '[[estimate]]\nname = "b"\nresponse = "income"\ncovariates = ["x", "y"]\n'
    spec += '[[estimate]]\nname = "c"\nresponse = "pay"\n'
    ended = comarca(
        "check", office(tmp_path, changed(survey(), "weight", [0], -99), register(), spec)
    )
    assert "4 problems" in ended.stderr
    assert all(f"column `{name}`" in ended.stderr for name in ("x", "y", "pay", "weight"))


def test_rows_are_compared_with_the_last_release(tmp_path, monkeypatch):
    inputs = [SimpleNamespace(role="survey", rows=120), SimpleNamespace(role="register", rows=940)]
    release = SimpleNamespace(period="2024", label="v3", manifest=SimpleNamespace(inputs=inputs))
    later = SimpleNamespace(period="2026")
    monkeypatch.setattr("comarca.releases.store.Store.series", lambda self: [release, later])
    ended = comarca("check", office(tmp_path, survey(), register()), "--format", "csv")
    rows = pl.read_csv(io.StringIO(ended.stdout)).filter(pl.col("check").str.ends_with("change"))
    assert rows.select("value", "attention").rows() == [(0, False), (-0.5, True)]


@pytest.mark.parametrize("name", ["austria", "corn", "laeken", "milk", "rates", "schools", "spain"])
def test_the_reference_cases_pass_without_a_warning(name):
    ended = comarca("check", case(name) / "spec.toml")
    assert (ended.status, ended.stderr) == (0, "The deliveries can be used.\n")


def test_a_map_is_compared_with_the_domains(tmp_path):
    spec = office(tmp_path, survey(), register(), SPEC + '[report]\ngeojson = "map.json"\n')
    written(tmp_path, geojson({"code": "A"}, {"code": "B"}), "map.json")
    ended = comarca("check", spec)
    assert ended.status == 2 and "no feature has the code of a domain" in ended.stderr
    written(tmp_path, geojson(*({"code": town} for town in TOWNS[1:])), "map.json")
    assert "! The map has 7 of the 8 domains. It lacks `0301`." in comarca("check", spec).stdout

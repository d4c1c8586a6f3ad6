"""What every command has in common."""

import subprocess
import sys

import pytest

from comarca import __version__
from tests.support.commands import comarca, comarca_process
from tests.support.office import stored

HEAVY = {"prefect", "scipy", "pandera", "duckdb", "matplotlib", "statsmodels", "pandas"}


def imported_by(*arguments):
    line = [sys.executable, "-X", "importtime", "-m", "comarca", *map(str, arguments)]
    trace = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    return {row.rpartition("|")[2].strip() for row in trace.splitlines()}


@pytest.mark.slow
def test_quick_answers_import_nothing_heavy(office):
    stored(office)
    assert not imported_by("--help") & {*HEAVY, "numpy", "polars", "pydantic"}
    assert not imported_by("run", office.spec) & {*HEAVY, "numpy", "polars"}
    assert imported_by("show", office.spec) & {*HEAVY, "polars"} == {"polars"}
    assert "prefect" not in imported_by("diff", office.spec, 1, 1)


def test_version():
    assert comarca("--version").stdout == f"comarca {__version__}\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name = "incomes"', "", "needs a name"),
        ('period = "2025"', "", "period"),
        ("covariates", "covariate", "Did you mean `covariates`"),
        ('path = "in/register_{period}*.csv"', "", "[register] has no `path`"),
        ("in/survey", "in/poll", "no file matches"),
        ("[survey]", '[report]\ngeojson = "map.json"\n[survey]', "fix `geojson`"),
        ("[survey]", '[schedule]\ncron = "mondays"\n[survey]', "minute, hour, day"),
        ("[survey]", '[schedule]\ncron = "0 6 * * 1"\ntimezone = "Mars"\n[survey]', "IANA"),
    ],
)
def test_a_bad_spec_stops_a_run_before_any_server_starts(office, old, new, words):
    office.edit(old, new)
    ended = office.command("run")
    assert ended.status == 2 and words in ended.stderr
    assert not (office.folder / "releases").exists()


def test_an_unexpected_error_gives_its_place_but_not_its_text(office, monkeypatch):
    def fail(*arguments):
        raise ValueError("income " + "987654")

    monkeypatch.setattr("comarca.releases.store.Store.open", fail)
    ended = office.command("show")
    assert ended.status == 1
    assert "ValueError at" in ended.stderr and "987654" not in ended.stderr


@pytest.mark.slow
def test_names_survive_a_terminal_that_is_not_utf_8(office, monkeypatch):
    office.spec.write_bytes(office.spec.read_bytes().replace(b"by_age", "Łódź".encode()))
    stored(office)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert "Łódź" in comarca_process("show", office.spec, encoding="utf-8").stdout

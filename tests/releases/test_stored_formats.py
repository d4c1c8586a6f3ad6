"""A store as each format wrote it: v1, a v2 that was held and approved, and a withdrawn v3."""

import io
import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from tests.support.office import Office, files_of, richer

FIRST_VALUES = {"format_1": 3624.3685292758382, "format_2": 3623.5383218722536}


@pytest.fixture(params=FIRST_VALUES)
def stored(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture
def old(stored, tmp_path):
    return Office(shutil.copytree(stored, tmp_path / "old"))


def table(office, *arguments):
    ended = office.command(*arguments, "--format", "csv")
    assert ended.status == 0, ended.stderr
    return pl.read_csv(io.StringIO(ended.stdout))


def test_its_versions_keep_their_standing_and_their_decisions(old):
    listed = table(old, "releases")
    assert listed["status"].to_list() == ["superseded", "current", "withdrawn"]
    assert "Incomes now include benefits" in listed["note"][1]
    assert "Sent by mistake" in listed["note"][2]


def test_every_table_opens_with_its_columns(old, stored):
    for name in ("estimates", "parameters", "diagnostics", "details"):
        written = pl.read_parquet(stored / f"releases/incomes/2025/v2/{name}.parquet")
        shown = table(old, "show", "--table", name)
        assert shown.height == written.height > 0
        assert set(written.columns) <= set(shown.columns)
    assert table(old, "show")["value"][0] == FIRST_VALUES[stored.name]


def test_it_can_be_compared_traced_exported_and_reproduced(old):
    assert table(old, "diff", 1, 2)["relative"].to_list() == pytest.approx([1] * 12)
    manifest = json.loads(old.command("lineage", "--format", "json").stdout)
    assert manifest["inputs"][0]["name"] == "survey_2025_v2.csv"
    assert table(old, "export")["value"].null_count() == 1
    ended = old.command("verify", "--recompute")
    assert ended.status == 0 and "v2: reproduced" in ended.stdout, ended.stderr


def test_a_new_run_adds_to_it_and_changes_nothing_old(old, stored, prefect_server):
    old.deliver("survey_2025_v4.csv", richer(2.02))
    old.run()
    assert old.release(4).manifest.previous_version == 2
    for version in (1, 2, 3):
        original = stored / f"releases/incomes/2025/v{version}"
        assert files_of(old.release(version).folder) == files_of(original)


@pytest.mark.parametrize("stored", ["format_2"], indirect=True)
def test_format_2_keeps_its_approvers_its_guarded_figures_and_its_ledger(old):
    note = table(old, "releases")["note"][1]
    assert "by office" in note and "by auditor" in note
    assert table(old, "export").filter(domain=3)["value"].item() == 3469.168078145059
    shutil.rmtree(old.release(3).folder)
    ended = old.command("verify")
    assert ended.status == 1 and "v3" in ended.stdout + ended.stderr

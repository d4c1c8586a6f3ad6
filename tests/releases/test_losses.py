"""Deleted versions, hidden files and missing periods are noticed."""

import errno
import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest

import comarca
from comarca.deliveries.reading import formats
from comarca.failures import is_passing
from tests.support.office import Office, register, richer, stored, survey


@pytest.fixture
def twice(office):
    stored(office)
    office.deliver("survey_2025_v2.csv", richer(1.1))
    stored(office)
    return office


@pytest.mark.slow
def test_the_newest_version_is_missed_and_its_number_never_reused(twice):
    shutil.rmtree(twice.release(2).folder)
    shutil.rmtree(twice.store.root / ".work")
    ended = twice.command("verify")
    assert ended.status == 1 and "v2 is missing" in ended.stderr
    for command in ("releases", "show", "export"):
        assert "v2 is missing" in twice.command(command).stderr
    assert stored(twice).version == 3


@pytest.mark.slow
def test_a_whole_period_is_missed(twice):
    shutil.rmtree(twice.store.folder)
    ended = twice.command("verify")
    assert ended.status == 1 and "v1 is missing" in ended.stderr


@pytest.mark.slow
def test_a_deleted_withdrawal_and_an_edited_manifest_are_found(twice):
    twice.command("withdraw", "--version", 2, "--reason", "Wrong")
    (twice.store.period_folder("2025") / "decisions" / "2-withdrawn.json").unlink()
    manifest = twice.release(1).folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"approvers": 1', '"approvers": 0'))
    faults = twice.command("verify").stderr
    assert "2-withdrawn.json is missing" in faults and "v1: manifest.json is not as" in faults


def test_a_store_of_format_1_gets_its_ledger_from_a_run(tmp_path):
    old = Office(shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "old"))
    old.edit('["age"]', '["age"]\nweighted = false')  # the default of its day
    assert "Nothing changed since incomes 2025 v3, which was withdrawn" in old.run().stderr
    shutil.rmtree(old.release(3).folder)
    shutil.rmtree(old.store.period_folder("2025") / "decisions")
    assert "v3 is missing" in old.command("verify").stderr


@pytest.mark.slow
def test_a_series_tells_which_period_it_lacks(office):
    office.deliver("survey_2024.csv", survey())
    office.deliver("register_2024.csv", register())
    stored(office, "2024").withdraw("Wrong")
    stored(office)
    ended = office.command("export", "--series")
    assert "lacks 2024, which has no current version: v1 is withdrawn" in ended.stderr


@pytest.mark.slow
@pytest.mark.parametrize("mark", ["_old", " - Copy", ".bak", "_backup2"])
def test_a_file_that_was_set_aside_hides_nothing(twice, mark):
    twice.deliver(f"survey_2025_v2{mark}.csv", survey())
    for command in ("check", "run"):
        ended = twice.command(command)
        assert ended.status == 2 and "would hide survey_2025_v2.csv" in ended.stderr
    with pytest.raises(comarca.InputError, match="would hide"):
        comarca.estimate(twice.spec)


@pytest.mark.slow
def test_a_file_that_wins_without_a_number_is_named_with_its_rival(office):
    office.deliver("survey_2025_v2.csv", richer(2))
    assert "hides" not in office.command("check").stdout
    office.deliver("survey_2025_v2_jan.csv", survey())
    stored(office)
    assert "hides survey_2025_v2.csv" in office.command("check").stdout
    assert "hides survey_2025_v2.csv" in office.run().stderr


@pytest.mark.slow
def test_an_unchanged_run_needs_no_right_to_write(twice, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    shutil.rmtree(twice.store.root / ".ledger")
    for name in ("unlink", "mkdir", "touch", "write_bytes", "replace"):
        monkeypatch.setattr(Path, name, refuse)
    assert "Nothing changed since incomes 2025 v2" in twice.run().stderr


@pytest.mark.parametrize(
    "error",
    [
        duckdb.IOException('IO Error: Could not read from file "s.csv": Input/output error'),
        pl.exceptions.ComputeError("parquet: Stale NFS handle (os error 116)"),
    ],
)
def test_a_library_s_io_error_is_no_damaged_delivery(office, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setitem(formats._READERS, "text", fail)
    with pytest.raises(type(error)) as caught:
        comarca.estimate(office.spec)
    assert is_passing(caught.value)
    assert not is_passing(duckdb.IOException("IO Error: not a valid database file"))

"""A release that borrows from earlier periods lists their deliveries, and follows them."""

import polars as pl
import pytest

from comarca.flows.service.watch import Watcher
from comarca.releases.lineage import diagram, uses_of
from comarca.releases.planning import arrivals
from tests.support.office import Office, stored
from tests.support.panels import panel

SPEC = """
name = "series"
period = "latest"

[survey]
path = "in/survey_{period}*.csv"
domain = "area"

[neighbours]
path = "in/pairs.csv"

[revisions]
max_relative_change = 0.2

[[estimate]]
name = "it"
model = "fay_herriot"
response = "y"
variance = "variance"
time = "ar1"
periods = 3
changes = [1]
"""
FRAME = panel(domains=20, periods=6)
YEARS = [str(year) for year in range(2020, 2026)]


@pytest.fixture
def office(tmp_path, monkeypatch):
    monkeypatch.setattr(arrivals, "QUIET_SECONDS", 0)
    (tmp_path / "in").mkdir()
    office = Office(tmp_path)
    office.spec.write_text(SPEC)
    office.deliver("pairs.csv", pl.DataFrame({"domain": range(19), "neighbour": range(1, 20)}))
    for year in YEARS:
        office.deliver(f"survey_{year}.csv", FRAME.filter(year=int(year)))
    return office


def rerun(office):
    """The periods that the watcher asks for, each stored as it asks."""
    watcher, periods = Watcher(office.spec, office.store, print, lambda: True), []
    while plans := list(watcher.due()):
        periods += [stored(office, plan.period).manifest.period for plan in plans]
    return periods


def correct(office, year, shift):
    rows = FRAME.filter(year=year).with_columns(pl.col("y") + shift * (pl.col("area") % 2))
    office.deliver(f"survey_{year}_v2.csv", rows)


@pytest.mark.slow
def test_a_correction_reruns_the_periods_that_use_it_and_no_others(office):
    for year in YEARS:
        stored(office, year)
    assert rerun(office) == []
    correct(office, 2022, 0.1)
    assert rerun(office) == ["2022", "2023", "2024"]
    # Its changes move by far more than a fifth of themselves, which holds nothing back.
    assert office.release(2, "2023").standing == "published"
    assert office.release(2, "2023").manifest.previous_version == 1


@pytest.mark.slow
def test_a_large_correction_is_held_by_the_usual_rules(office):
    office.edit("max_relative_change = 0.2", "max_standard_errors = 1")
    stored(office)
    correct(office, 2024, 2.0)
    assert "moved by more than 1 standard errors" in stored(office).manifest.held


@pytest.mark.slow
def test_a_late_delivery_fills_the_gap_and_a_new_map_leaves_the_past_alone(office):
    late = office.folder / "in" / "survey_2024.csv"
    content = late.read_bytes()
    late.unlink()
    for year in ("2020", "2021", "2022", "2023", "2025"):
        stored(office, year)
    office.deliver("pairs.csv", pl.DataFrame({"domain": range(18), "neighbour": range(2, 20)}))
    assert rerun(office) == ["2025"]
    late.write_bytes(content)
    assert rerun(office) == ["2024", "2025"]


@pytest.mark.slow
def test_data_that_were_withdrawn_are_not_borrowed_from_unseen(office):
    stored(office, "2024")
    assert (
        office.command("withdraw", "--version", "1", "--period", "2024", "--reason", "wrong").status
        == 0
    )
    assert "borrows from the data of survey_2024.csv of 2024 v1" in stored(office).manifest.held
    correct(office, 2024, 0.01)
    assert stored(office).manifest.held is None


@pytest.mark.server
def test_the_flow_records_every_delivery_and_can_be_recomputed_and_exported(office, prefect_server):
    assert "It uses 3 periods" in office.command("check").stdout
    office.run("--period", "2024")
    release = office.release(1, "2024")
    assert {entry.role: (entry.name, entry.rows) for entry in release.manifest.inputs} == {
        "survey": ("survey_2024.csv", 20),
        "neighbours": ("pairs.csv", 19),
        "survey@2022": ("survey_2022.csv", 20),
        "survey@2023": ("survey_2023.csv", 20),
    }
    assert 'survey_2022["survey' in diagram(release.manifest)
    assert [found.label for found, _ in uses_of(office.store, "survey_2023.csv")] == [release.label]
    correct(office, 2023, 1.0)  # the superseded delivery is the one to recompute from
    assert office.command("verify", "--period", "2024", "--recompute").status == 0
    file = office.folder / "out.csv"
    assert office.command("export", "--output", file, "--period", "2024").status == 0
    assert pl.read_csv(file).filter(indicator="mean_change_1")["lower"].count() == 20

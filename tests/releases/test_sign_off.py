"""Approval of every version, by several people, and the embargo."""

import pytest

from comarca.publication.report.page import render
from tests.support.office import draft_for, richer, stored


@pytest.fixture
def at(monkeypatch):
    def move(time):
        for module in ("release", "publish"):
            monkeypatch.setattr(f"comarca.releases.{module}.now", lambda: f"{time}:00Z")

    move("2030-01-01T00:00")
    return move


def test_two_different_people_approve_every_version(office, monkeypatch):
    def approve(user):
        monkeypatch.setenv("LOGNAME", user)
        return office.command("approve")

    office.add('[revisions]\napproval = "always"\napprovers = 2')
    stored(office)
    office.edit("approvers = 2", "approvers = 1")  # a stored version keeps its terms
    assert "stays held for 1 more of 2" in approve("first").stderr
    assert approve("First").status == 2
    assert office.statuses() == ["held"] and office.command("export").status == 2
    assert "lacks 1 of 2 approvals" in office.command("releases").stdout
    assert "now current" in approve("second").stderr
    listed = office.command("releases").stdout
    assert "Approved by first" in listed and "Approved by second" in listed
    assert office.command("verify").status == 0


@pytest.mark.slow
def test_under_embargo_nothing_new_is_current_or_exported(office, at):
    stored(office)
    office.add("[revisions]\nembargo = 2030-03-01T09:00:00+01:00")
    office.deliver("survey_2025_v2.csv", richer(1.01))
    stored(office)
    at("2030-03-01T07:59")
    assert office.statuses() == ["current", "embargoed"]
    assert "2025 v1" in office.command("export", "--series").stderr
    refused = office.command("export", "--version", 2)
    assert (refused.status, refused.stdout) == (2, "") and "2030-03-01T08:00:00Z" in refused.stderr
    assert "under embargo until" in office.run().stderr
    at("2030-03-01T08:00")
    assert office.statuses() == ["superseded", "current"]
    office.edit("2030-03-01", "2031-03-01")  # for next year's
    assert office.statuses() == ["superseded", "current"]


def test_a_running_embargo_can_be_moved_either_way(office, at):
    office.add('[schedule]\ncron = "0 6 * * 1"\ntimezone = "Asia/Tokyo"')
    office.add('[revisions]\nembargo = "2030-03-01T09:00"')
    assert stored(office).embargo == "2030-03-01T00:00:00Z"
    office.edit("2030-03-01", "2030-04-01")
    office.run()
    at("2030-03-15T00:00")
    assert office.statuses() == ["embargoed"]
    office.edit("2030-04-01", "2030-03-10")
    assert office.statuses() == ["current"]


@pytest.mark.slow
def test_removing_the_key_lets_out_no_correction_either(office, at):
    office.add("[revisions]\nembargo = 2030-03-01")
    stored(office)
    office.edit("embargo = 2030-03-01", "")
    office.deliver("survey_2025_v2.csv", richer(1.01))
    stored(office)
    assert office.statuses() == ["embargoed", "embargoed"]
    at("2030-03-01T00:00")
    assert office.statuses() == ["superseded", "current"]


def test_an_approved_version_still_waits_for_its_embargo(office, at):
    office.add('[revisions]\napproval = "always"\nembargo = 2030-03-01')
    stored(office)
    assert office.command("export", "--version", 1).status == 2
    assert "under embargo" in office.command("approve").stderr
    assert office.statuses() == ["embargoed"]


@pytest.mark.slow
def test_the_report_says_that_it_is_held_and_under_embargo(office, at):
    office.add('[revisions]\napproval = "always"\napprovers = 2\nembargo = 2030-03-01')
    draft = draft_for(office)
    page = render(draft.results, draft.manifest)
    assert "until 2 people have approved it" in page and "embargo until 2030-03-01" in page
    assert "What was published" not in page


def test_an_embargo_must_be_a_time(office):
    office.add('[revisions]\nembargo = "Monday"')
    assert "should be a time" in office.command("check").stderr

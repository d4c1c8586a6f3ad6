"""Differences between versions, and the limits that hold one back."""

import io
from dataclasses import replace

import polars as pl
import pytest

from comarca.releases.publish import publish
from comarca.releases.revisions import compare, reason_to_hold
from comarca.schemas.operations import RevisionsSpec
from tests.support.office import TINY_AREA, draft_for, register, richer, stored, survey


@pytest.fixture
def revise(office):
    """From old and new (value, mse) of some domains to their revisions."""
    draft = draft_for(office)

    def table(figures):
        rows = draft.results.estimates.head(len(figures))
        values, errors = zip(*figures, strict=True)
        return rows.with_columns(
            value=pl.Series(values, dtype=pl.Float64), mse=pl.Series(errors, dtype=pl.Float64)
        )

    def revisions(old, new):
        results = replace(draft.results, estimates=table(old))
        return compare(
            publish(office.store, replace(draft, results=results), ""), draft.manifest, table(new)
        )

    return revisions


def test_moves_are_measured_in_the_old_standard_error(revise):
    old = [(100, 4), (100, 4), (-50, None), (None, None), (10, 1), (0, 0), (7, 1)]
    new = [(106, 900), (100 + 1e-12, 4), (-40, 25), (5, 1), (None, None), (2, None)]
    revisions = revise(old, new)
    assert revisions.figures.select("change", "relative", "standard_errors").rows() == [
        ("moved", 0.06, 3),
        ("same", pytest.approx(0, abs=1e-9), pytest.approx(0, abs=1e-9)),
        ("moved", 0.2, 2),
        ("added", None, None),
        ("removed", None, None),
        ("moved", None, None),
        ("removed", None, None),
    ]
    assert revisions.headline == (
        "3 of 7 figures moved since v1, 1 were added and 2 removed; "
        "the largest move is 3 standard errors."
    )
    assert revisions.largest(2)["domain"].to_list() == ["1", "3"]


@pytest.mark.parametrize(
    ("limits", "new", "words"),
    [
        ({}, [(1e6, 4), (None, None)], None),
        ({"max_standard_errors": 3.0}, [(106, 4), (0, 1)], None),
        ({"max_standard_errors": 3.0}, [(93, 4), (0, 1)], "1 moved by more than 3 standard errors"),
        ({"max_relative_change": 0.1}, [(109, 4), (0, 1)], None),
        ({"max_relative_change": 0.1}, [(111, 4), (0.01, 1)], "2 moved by more than 10%"),
        ({"max_standard_errors": 3.0}, [(100, 4)], "1 lost their value"),
        ({"max_standard_errors": 3.0}, [(None, None)], "2 lost their value"),
    ],
)
def test_limits(revise, limits, new, words):
    reason = reason_to_hold(revise([(100, 4), (0, 1)], new), RevisionsSpec(**limits))
    assert reason is None if words is None else words in reason


@pytest.mark.slow
def test_an_estimate_taken_out_of_the_spec_holds_nothing_back(office):
    stored(office)
    office.edit('"by_age"', '"renamed"')
    office.add("[revisions]\nmax_standard_errors = 1")
    assert stored(office).standing == "published"


@pytest.mark.slow
def test_diff_tells_what_changed_and_what_moved(office):
    stored(office)
    office.deliver("survey_2025_v2.csv", richer(1.1))
    office.deliver("register_2025_renamed.csv", register())
    office.edit("replicates = 120", "replicates = 60")
    office.add('[[estimate]]\nname = "plain"\nmodel = "fixed"\nresponse = "income"')
    stored(office)
    text = office.command("diff").stdout
    assert "survey: survey_2025.csv (222 rows" in text and "-> survey_2025_v2.csv" in text
    assert "register" not in text
    assert "estimate.by_tax.replicates: 120 -> 60" in text
    assert "estimate plain: added fixed" in text and "estimate.plain" not in text
    assert "24 of 36 figures moved since v1, 12 were added" in text

    backwards = office.command("diff", "v2", 1, "--format", "csv").stdout
    moved = pl.read_csv(io.StringIO(backwards)).filter(change="moved")
    assert moved["relative"].to_list() == pytest.approx([1 / 1.1 - 1] * 24)


@pytest.mark.slow
def test_the_largest_moves_leave_confidential_figures_out(office):
    stored(office)
    tiny = pl.col("area") == int(TINY_AREA)
    office.deliver("survey_2025_v2.csv", survey().with_columns(pl.col("income") + 900 * tiny))
    revisions = draft_for(office).revisions
    secret = revisions.figures.filter(domain=TINY_AREA)
    assert TINY_AREA not in revisions.largest(24)["domain"]
    assert revisions.summary["max_relative"].max() < secret["relative"].min()


@pytest.mark.slow
def test_a_held_version_becomes_current_only_when_approved(office):
    office.add("[revisions]\nmax_relative_change = 0.05")
    stored(office)
    office.deliver("survey_2025_v2.csv", richer(1.1))
    stored(office)
    office.deliver("survey_2025_v3.csv", richer(1.11))
    stored(office)  # close to v2, but it is the current version that counts
    assert office.statuses() == ["current", "held", "held"]
    assert "v1 (current) -> v3 (held)" in office.command("diff").stdout
    assert "v1, current" in office.command("show").stderr
    assert "Versions 2, 3 wait" in office.command("approve").stderr

    office.command("withdraw", "--version", 2, "--reason", "Replaced")
    assert office.command("approve", "--reason", "A new tax year").status == 0
    assert office.statuses() == ["superseded", "withdrawn", "current"]
    assert "A new tax year" in office.command("releases").stdout
    assert office.command("verify").status == 0


def test_blanking_leaves_nothing_of_a_confidential_row_but_its_place_and_sizes(office):
    draft = draft_for(office)
    estimates = draft.results.estimates.with_columns(note=pl.lit("no case"))
    blanked = replace(draft, results=replace(draft.results, estimates=estimates)).handout.estimates
    assert blanked.filter(status="ok").equals(estimates.filter(status="ok"))
    row = blanked.filter(domain=TINY_AREA).row(0, named=True)
    assert row["note"] == "rests on too few units"
    assert {name for name, value in row.items() if isinstance(value, int | float)} == {
        "sample_size",
        "population_size",
    }

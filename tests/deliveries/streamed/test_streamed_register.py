"""A streamed register is cleaned, judged and linked as its twin in memory is."""

import sqlite3

import numpy as np
import polars as pl
import pytest

from comarca.deliveries.reading import ids
from comarca.deliveries.reading.streamed import batches, choice, tallies
from comarca.deliveries.reading.streamed import register as streamed
from comarca.estimation.chain import condensed
from tests.deliveries.valley import assert_same_inputs, changed, inputs_from, linked_from, refusal
from tests.support import nation

SIZES = (60, 200, 900, 1400)
PEOPLE = nation.register(SIZES)
FRAMES = {"survey": nation.survey(SIZES, 150).drop("wealth")}
SURVEY = {"id": "person", "weight": None, "household_size": "members"}
LINEAR = {"covariates": nation.COVARIATES, "aggregate": ["region"]}
BEST = LINEAR | {"predictor": "empirical_best"}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 700)
    monkeypatch.setattr(tallies, "ENDS", 20)
    monkeypatch.setattr(tallies, "_FEWEST_TO_MERGE", 0)
    monkeypatch.setattr(ids, "MOST_HASHES", 1500)


def twins(folder, people, **keys):
    """The sections of a spec that streams, and of one that does not."""
    path = nation.write_parts(folder / "r", people[:1000], people[1000:], rows=800)
    return [
        {"survey": SURVEY, "register": {"path": path, "stream": s} | keys} for s in (True, False)
    ]


def told(sections):
    checks = linked_from(FRAMES, LINEAR, **sections).checks
    return {check.name: (check.value, check.attention) for check in checks}


UNTIDY = {
    "plain": (PEOPLE, {}),
    "text ids": (PEOPLE.with_columns(pl.format("00{}", "person").alias("person")), {}),
    "codes and fill": (
        changed(changed(PEOPLE, "age", range(900, 1100), 50.5), "schooling", [3, 2000], "?"),
        {
            "missing": [50.5, "?"],
            "columns": {"age": {"fill": 40, "min": 0}, "schooling": {"fill": "low"}},
        },
    ),
    "recode and extract": (
        PEOPLE.with_columns(pl.format("T-{}", "town").alias("town")),
        {"columns": {"town": {"extract": r"T-(\d+)"}, "schooling": {"recode": {"HIGH": "high"}}}},
    ),
    "keep": (
        pl.concat([PEOPLE.with_columns(year=2025), PEOPLE[:900].with_columns(year=2024)]),
        {"keep": {"year": 2025, "age": {"min": 18.1}}},
    ),
    "gaps outside the domains": (
        changed(changed(PEOPLE, "town", [2100, 2200], None), "age", [2100], None).pipe(
            changed, "schooling", [2200], "unheard of"
        ),
        {},
    ),
    "undeclared codes": (changed(PEOPLE, "age", range(2000, 2050), 999.0), {}),
    "numbers as text": (
        PEOPLE.with_columns(pl.col("age").cast(pl.String)),
        {"columns": {"age": {"number": True}}},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", UNTIDY)
def test_means_and_checks_are_those_of_the_twin(tmp_path, case):
    people, keys = UNTIDY[case]
    ours, twin = twins(tmp_path, people, **keys)
    assert linked_from(FRAMES, LINEAR, **ours).sources["register"].stream
    assert_same_inputs(*(inputs_from(FRAMES, LINEAR, **own) for own in (ours, twin)), 1e-14)
    assert told(ours) == told(twin)


@pytest.mark.slow
def test_small_domains_and_respondents_keep_their_cells_and_the_others_their_means(tmp_path):
    ours, twin = (inputs_from(FRAMES, BEST, **own) for own in twins(tmp_path, PEOPLE))
    np.testing.assert_array_equal(ours.cells.x[ours.cells.of_respondent], twin.sample.x)
    assert len(ours.coarser_cells.count) < len(ours.cells.count) < 0.6 * PEOPLE.height
    for cells in (ours.cells, ours.coarser_cells):
        assert (np.diff(cells.domain) >= 0).all()
        np.testing.assert_array_equal(np.bincount(cells.domain, cells.count), SIZES)
        totals = [np.bincount(cells.domain, cells.count * cells.persons * x) for x in cells.x.T]
        np.testing.assert_allclose(np.transpose(totals / ours.domains.sizes), twin.means, 1e-12)
    small = [np.unique(i.cells.x[i.cells.domain < 2], axis=0) for i in (ours, twin)]
    np.testing.assert_array_equal(*small)
    assert SIZES[1] < condensed.FEWEST_CONDENSED


@pytest.mark.parametrize(
    ("column", "value", "keys"),
    [
        ("person", 1004, {}),
        ("age", None, {}),
        ("age", float("inf"), {}),
        ("age", -3.0, {"columns": {"age": {"min": 0}}}),
        ("age", None, {"columns": {"age": {"max_missing": 0, "fill": 1}}}),
        ("schooling", None, {}),
        ("schooling", "none", {}),
        ("members", 0, {}),
        ("region", "north", {}),
        ("age", 30.0, {"cluster": "parish"}),
    ],
)
def test_faults_are_told_as_in_the_twin(tmp_path, column, value, keys):
    both = twins(tmp_path, changed(PEOPLE, column, [2000], value), **keys)
    ours, twin = (refusal(inputs_from, FRAMES, BEST, **own) for own in both)
    assert ours == twin


@pytest.mark.slow
def test_a_database_is_streamed(tmp_path):
    with sqlite3.connect(tmp_path / "people.db") as database:
        PEOPLE.to_pandas().to_sql("people", database, index=False)
    database.close()
    table = {"url": f"sqlite:///{tmp_path / 'people.db'}", "table": "people", "stream": True}
    ours = inputs_from(FRAMES, BEST, survey=SURVEY, register=table)
    assert ours.coarser_cells
    assert_same_inputs(ours, inputs_from(FRAMES, BEST, **twins(tmp_path, PEOPLE)[0]), 1e-6)


@pytest.mark.slow
def test_shares_give_the_bits_of_one_pass(tmp_path):
    sections, shares = twins(tmp_path, PEOPLE)[0], []

    def backwards(work, rows):
        shares.append(len(rows.shares(3)))
        return map(work, reversed(rows.shares(3)))

    with batches.read_by(backwards):
        shared = inputs_from(FRAMES, BEST, **sections)
    assert shares == [3, 3, 3]
    assert_same_inputs(shared, inputs_from(FRAMES, BEST, **sections))


@pytest.mark.slow
def test_a_large_register_is_streamed_unasked_unless_it_reduces_or_cannot_be(tmp_path, monkeypatch):
    def is_streamed(estimate):
        return bool(linked_from(FRAMES, estimate, **sections).sources["register"].stream)

    asked, sections = twins(tmp_path, PEOPLE)
    del sections["register"]["stream"]
    assert not is_streamed(LINEAR)
    monkeypatch.setattr(choice, "MOST_ROWS_HELD", 1000)
    monkeypatch.setattr(choice, "MOST_KINDS_REDUCED", 100)
    assert is_streamed(LINEAR)
    assert not is_streamed({"covariates": ["schooling"]})
    monkeypatch.setattr(streamed, "MOST_PLACES", 5)
    assert not is_streamed(LINEAR)
    assert "over 5 different values of `town`" in refusal(linked_from, FRAMES, LINEAR, **asked)


def test_a_text_file_cannot_be_streamed(tmp_path):
    PEOPLE.write_csv(tmp_path / "r.csv")
    section = {"path": str(tmp_path / "r.csv"), "stream": True}
    assert "neither Parquet nor" in refusal(linked_from, FRAMES, survey=SURVEY, register=section)

"""The register that DuckDB reduces, against its twin that is loaded whole."""

import numpy as np
import polars as pl
import pytest

from comarca.deliveries.reading import reduced
from tests.deliveries.valley import (
    assert_same_inputs,
    changed,
    inputs_from,
    linked_from,
    refusal,
    register,
    survey,
)

ESTIMATE = {"covariates": ["schooling", "old"], "predictor": "plug_in", "aggregate": ["region"]}
PEOPLE = register().with_columns(old=pl.col("age") > 50)
NUMBERED = pl.col("person").str.slice(-6).cast(pl.Int64)


@pytest.fixture(autouse=True)
def every_register_is_large(monkeypatch):
    monkeypatch.setattr(reduced, "FEWEST_ROWS", 0)


def sections(folder, *parts):
    (folder / "r [1]").mkdir()
    for number, part in enumerate(parts):
        part.write_parquet(folder / "r [1]" / f"{number}.parquet")
    return {"survey": {"id": "person"}, "register": {"path": str(folder / "r [1]")}}


@pytest.mark.slow
@pytest.mark.parametrize("person", [pl.col("person"), NUMBERED, NUMBERED.cast(pl.Float64)])
def test_cells_give_what_units_give(tmp_path, person):
    people = PEOPLE.with_columns(person)
    frames = {
        "survey": survey().select(person.cast(pl.String).str.zfill(24), "town", "income", "weight")
    }
    keys = sections(tmp_path, people[:200], people[200:].select(reversed(people.columns)))
    source = linked_from(frames, ESTIMATE, **keys).sources["register"]
    assert source.rows == 470
    assert len(source.count) < 60
    ours = inputs_from(frames, ESTIMATE, **keys)
    twin = inputs_from(frames | {"register": people}, ESTIMATE, **keys)
    assert_same_inputs(ours, twin)
    np.testing.assert_array_equal(ours.cells.of_respondent, twin.cells.of_respondent)


def test_a_register_that_does_not_reduce_is_loaded(tmp_path):
    linked = linked_from({"survey": survey()}, **sections(tmp_path, PEOPLE))
    assert linked.sources["register"].count is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        (
            "person",
            PEOPLE["person"][4],
            "row 5 of r [1]/0.parquet; row 101 of r [1]/1.parquet: dup",
        ),
        ("old", None, "column `old`, row 101 of r [1]/1.parquet: no value"),
    ],
)
def test_faults_are_found_by_their_row(tmp_path, column, value, words):
    people = changed(PEOPLE, column, [300], value)
    keys = sections(tmp_path, people[:200], people[200:])
    assert words in refusal(inputs_from, {"survey": survey()}, ESTIMATE, **keys)


@pytest.mark.slow
def test_missing_ids_are_no_duplicates(tmp_path):
    keys = sections(tmp_path, changed(PEOPLE, "person", [467, 468, 469], "NA"))
    assert linked_from({"survey": survey()}, ESTIMATE, **keys).sizes.sum() == 470


def test_too_many_different_units_are_refused_before_they_are_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(reduced, "MOST_DISTINCT_UNITS", 100)
    assert "limit is 100" in refusal(
        linked_from, {"survey": survey()}, **sections(tmp_path, PEOPLE)
    )

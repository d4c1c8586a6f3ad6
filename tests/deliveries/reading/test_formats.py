import datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from tests.deliveries.valley import check_named, read, refusal, written

FRAME = pl.DataFrame({"town": ["0301", "NA", "Ås"], "income": [1 / 3, None, 1.234]})


def rows_of(source):
    return source.as_frame().select("town", "income").rows()


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    return path


def database(path, *names):
    with duckdb.connect(str(path)) as connection:
        connection.register("frame", FRAME.to_arrow())
        for name in names:
            connection.execute(f"CREATE TABLE {name} AS FROM frame")
    return path


WRITERS = {
    "parquet": FRAME.write_parquet,
    "xlsx": lambda path: workbook(path, data=[FRAME.columns, *FRAME.rows()]),
    "sav": lambda path: pyreadstat.write_sav(FRAME.to_pandas(), str(path)),
    "dta": lambda path: pyreadstat.write_dta(FRAME.to_pandas(), str(path)),
    "xpt": lambda path: pyreadstat.write_xport(FRAME.to_pandas(), str(path)),
    "duckdb": lambda path: database(path, "people"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_rows_whatever_its_name(tmp_path, kind):
    path = tmp_path / f"survey.{kind}"
    WRITERS[kind](path)
    assert rows_of(read(path)) == FRAME.rows()
    assert rows_of(read(path.rename(tmp_path / "survey.dat"))) == FRAME.rows()


@pytest.mark.parametrize("kind", [*WRITERS, "sas7bdat", "zip"])
def test_a_damaged_file_is_bad_input(tmp_path, kind):
    path = tmp_path / f"survey.{kind}"
    WRITERS.get(kind, FRAME.write_ipc)(path)
    path.write_bytes(path.read_bytes()[:150])
    assert "cannot be read" in refusal(read, path)


def test_a_sas_file_with_a_special_missing_value():
    path = Path(__file__).parents[2] / "r" / "haven" / "survey.sas7bdat"
    assert rows_of(read(path)) == FRAME.rows()


def test_declared_missing_codes_of_spss_and_stata(tmp_path):
    frame = pd.DataFrame({"town": ["a", "b", "ZZ"], "income": [5.0, -9, 99999]})
    ranges = {"income": [-9, {"lo": 99990, "hi": 99999}], "town": ["ZZ"]}
    pyreadstat.write_sav(frame, str(tmp_path / "s.sav"), missing_ranges=ranges)
    assert rows_of(read(tmp_path / "s.sav")) == [("a", 5), ("b", None), (None, None)]
    frame = pd.DataFrame({"town": [301, 302], "income": [5.0, "a"]})
    pyreadstat.write_dta(frame, str(tmp_path / "s.dta"), missing_user_values={"income": ["a"]})
    assert rows_of(read(tmp_path / "s.dta")) == [("301", 5), ("302", None)]


def test_labelled_values_that_are_used_as_numbers_need_attention(tmp_path):
    frame, path = pd.DataFrame({"town": "a", "income": [5.0, 6, 7, 99]}), tmp_path / "s.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels={"income": {99: "Refused"}})
    assert check_named(read(path).checks, "survey_value_labels:income").attention
    assert not any(check.attention for check in read(path, missing=[99]).checks)


def test_a_sheet_with_titles_notes_and_numbers_typed_as_text(tmp_path):
    rows = [["Incomes"], [], ["Town ", "INCOME"], [301, 1.234], [], ["0302", "1.234,5"]]
    rows += [[303, 1e-12], [304, ".."], [], ["Source: the office"]]
    path = workbook(tmp_path / "s.xlsx", about=[["Read me"]], data=rows)
    assert rows_of(read(path)) == [("301", 1.234), ("0302", 1234.5), ("303", 1e-12), ("304", None)]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([301, "1.234"], "`income`, row 4: a point or comma"),
        ([301, "much"], "`income`, row 4: text"),
        ([301, datetime.date(2025, 5, 1).isoformat()], "`income`, row 4: text"),
        ([12345678901234567890, 1], "`town`, row 4: these codes were stored as rounded numbers"),
    ],
)
def test_a_faulty_cell_is_named_by_its_row_in_the_sheet(tmp_path, cells, words):
    path = workbook(tmp_path / "s.xlsx", data=[[], ["town", "income"], [301, 2.5], cells])
    assert words in refusal(read, path)


@pytest.mark.slow
def test_of_two_fitting_sheets_or_tables_one_must_be_named(tmp_path):
    header = ["town", "income"]
    path = workbook(tmp_path / "s.xlsx", old=[header, ["a", 1]], new=[header, ["a", 2]])
    assert "`sheet`" in refusal(read, path)
    assert rows_of(read(path, sheet="new")) == [("a", 2)]
    assert "Did you mean `new`" in refusal(read, path, sheet="neww")
    path = database(tmp_path / "s.duckdb", "other", '"a ""b"""')
    assert "`table`" in refusal(read, path)
    assert rows_of(read(path, table='a "b"')) == FRAME.rows()


def test_a_folder_is_one_delivery(tmp_path):
    written(tmp_path, "income;town\n2,5;b\n", "s/part10.csv")
    written(tmp_path, "town;income\na;1\n", "s/part9.csv")
    for name in ("_SUCCESS", ".part9.csv.crc", "part11.csv.tmp"):
        written(tmp_path, "x", f"s/{name}")
    assert rows_of(read(tmp_path / "s")) == [("a", 1), ("b", 2.5)]
    written(tmp_path, "town;income\n\na;x\n", "s/part11.csv")
    assert "line 3 of s/part11.csv" in refusal(read, tmp_path / "s")
    written(tmp_path, "town;pay\na;1\n", "s/part11.csv")
    assert "s/part11.csv has no column `income`" in refusal(read, tmp_path / "s")
    written(tmp_path, "town;income\na;1\n", "s/part11.csv")
    assert "is a copy of s/part9.csv" in refusal(read, tmp_path / "s")


def test_a_partitioned_folder_with_parts_of_different_types(tmp_path):
    for town, income in {"0301": [1], "0302": [2.5], "0303": [None]}.items():
        (tmp_path / f"s/town={town}").mkdir(parents=True)
        pl.DataFrame({"income": income}).write_parquet(tmp_path / f"s/town={town}/0.parquet")
    assert rows_of(read(tmp_path / "s")) == [("0301", 1), ("0302", 2.5), ("0303", None)]


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame({"town": [301.0, 302.0], "income": [1.5, np.nan]}).lazy(),
        pl.DataFrame({"town": ["301", "302"], "income": ["1.5", "NA"]}),
        pl.DataFrame({"town": [Decimal("301.00"), Decimal(302)], "income": [Decimal("1.5"), None]}),
        pl.DataFrame(
            {"town": pl.Series(["301", "302"], dtype=pl.Categorical), "income": [1.5, None]}
        ),
        pd.DataFrame({"town": [301, "302"], "income": [1.5, pd.NA], 7: [[], {}]}),
        pd.DataFrame({"town": pd.Categorical([301, 302]), "income": [1.5, np.nan]}),
        pd.DataFrame({"town": ["301", "302"], "income": [1.5, None]}).set_index("town"),
    ],
)
def test_frames_of_any_type(frame):
    assert rows_of(read(frame)) == [("301", 1.5), ("302", None)]


def test_what_is_no_table_is_refused():
    assert "polars or pandas frame" in refusal(read, {"town": [1]})
    assert "its type is List" in refusal(read, pl.DataFrame({"town": [1], "income": [[1]]}))
    dates = pl.DataFrame({"town": [1], "income": [datetime.date(2025, 1, 1)]})
    assert "text where a number belongs" in refusal(read, dates)

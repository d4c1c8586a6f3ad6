"""Excel and OpenDocument workbooks. A column may mix cells of text with cells of numbers."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Literal

import fastexcel
import numpy as np
import polars as pl

from comarca.deliveries.limits import MOST_TITLE_ROWS
from comarca.deliveries.named_columns import Wanted, folded
from comarca.deliveries.numbers import COMMA, POINT, read_numbers
from comarca.deliveries.raw_table import Part, Places, Table
from comarca.deliveries.reading.layout import (
    Body,
    Row,
    filled,
    header_rank,
    header_score,
    headings_of,
)
from comarca.errors import InputError, listing, suggestion

Kind = Literal["string", "float", "boolean"]


def read_excel(path: Path, name: str, wanted: Wanted) -> Table:
    book = fastexcel.read_excel(path.read_bytes())
    sheet = _sheet(book, name, wanted)
    cells = _load(book, sheet, "string")
    rows = enumerate(cells.fill_null("").iter_rows(), 1)
    titles = [row for row in islice(rows, MOST_TITLE_ROWS) if filled(row[1])]
    if not titles:
        raise InputError(f"{name}: the sheet `{sheet}` is empty. Set `sheet` in [{wanted.role}].")
    start, header = _header(cells, titles, name, wanted)
    chosen, body = wanted.select(header, name), Body(name, header, wanted, "row")
    below = enumerate(cells.slice(start).fill_null("").iter_rows(), start + 1)
    lines = np.array([line for line, _ in body.rows(below)], dtype=np.int64)
    places = Places(name, (Part(name, len(lines), "row", lines.__getitem__),))
    texts, numbers, truths = (
        {ours: frame.to_series(k).gather(lines - 1) for ours, k in chosen.items()}
        for frame in (cells, _load(book, sheet, "float"), _load(book, sheet, "boolean"))
    )
    is_number = {ours: truths[ours].is_not_null() & numbers[ours].is_not_null() for ours in chosen}
    decimal = wanted.section.decimal or _decimal_mark(texts, is_number, places, wanted)
    frame = pl.DataFrame({c: _exact(texts[c], numbers[c], is_number[c], decimal) for c in chosen})
    return Table(frame, tuple(header), places, False, decimal=decimal, checks=body.checks())


def _header(
    cells: pl.DataFrame, titles: Sequence[Row], name: str, wanted: Wanted
) -> tuple[int, Sequence[str]]:
    """The last row above the data, and the columns' names."""
    section = wanted.section
    row, found = max(titles, key=lambda row: header_rank(row[1], wanted))
    if section.header is not None:
        row = int(section.header)
        found = cells.fill_null("").row(row - 1) if 0 < row <= cells.height else ()
    if len(section.names) > cells.width:
        raise InputError(f"{name} has {cells.width} columns, and `names` in [{wanted.role}] more.")
    return row + (section.skip or 0), headings_of(found, name, wanted)


def _load(
    book: fastexcel.ExcelReader, sheet: str, kind: Kind, rows: int | None = None
) -> pl.DataFrame:
    return book.load_sheet(
        sheet, header_row=None, skip_rows=0, dtypes=kind, n_rows=rows
    ).to_polars()


def _sheet(book: fastexcel.ExcelReader, name: str, wanted: Wanted) -> str:
    """The one that the spec names, or else the only one that has the required columns."""
    names, asked = book.sheet_names, wanted.section.sheet
    if asked is not None:
        found = [sheet for sheet in names if folded(sheet) == folded(asked)]
        if not found:
            raise InputError(
                f"{name} has no sheet `{asked}`.{suggestion(asked, names)} Its sheets are "
                f"{listing(names)}. Correct `sheet` in [{wanted.role}]."
            )
        return found[0]
    scores = {sheet: _score(book, sheet, wanted) for sheet in names} if len(names) > 1 else {}
    least = min(max(scores.values(), default=0), len(wanted.required) + len(wanted.domain))
    fitting = [sheet for sheet, score in scores.items() if score >= max(least, 1)]
    if len(fitting) > 1:
        raise InputError(
            f"{name}: the sheets {listing(f'`{sheet}`' for sheet in fitting)} could each be the "
            f"{wanted.role}. Name one with `sheet` in [{wanted.role}]."
        )
    return (fitting or names)[0]


def _score(book: fastexcel.ExcelReader, sheet: str, wanted: Wanted) -> int:
    top = _load(book, sheet, "string", MOST_TITLE_ROWS).fill_null("")
    return max((header_score(cells, wanted) for cells in top.iter_rows()), default=0)


def _decimal_mark(
    texts: dict[str, pl.Series], is_number: dict[str, pl.Series], places: Places, wanted: Wanted
) -> str:
    """Only numbers that were typed as text have one, so only those can show it."""
    readings = {
        name: read_numbers(text.set(is_number[name], None), (), None)
        for name, text in texts.items()
        if wanted.uses.get(name, {"number"}) & {"number", "covariate"}
    }
    marks = {reading.proven_mark for reading in readings.values()} - {None}
    for name, reading in readings.items():
        if reading.is_ambiguous and len(marks) != 1:
            raise InputError(reading.ambiguity(name, places, wanted.role))
    return COMMA if marks == {COMMA} else POINT


def _exact(text: pl.Series, number: pl.Series, is_number: pl.Series, decimal: str) -> pl.Series:
    """The reader's text for a number has nine decimals at most, and invents digits past 2^53."""
    is_long = is_number & (number.abs() >= 1e15)
    rounded = pl.Series([f"{value:.14E}" for value in number.filter(is_long)], dtype=pl.String)
    digits = number.cast(pl.String).scatter(is_long.arg_true(), rounded)
    needs_digits = is_long | (is_number & (number != number.round()))
    return digits.str.replace(POINT, decimal, literal=True).zip_with(needs_digits, text)

"""An Excel workbook: the figures on one sheet, and on another what a reader must know of them."""

import io
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any

import polars as pl
import xlsxwriter

from comarca.errors import InputError
from comarca.publication.statuses import status_meanings
from comarca.releases.release import Release
from comarca.schemas.quality import QualitySpec

MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384  # Excel's, below a header
_COLUMN_MEANINGS = {
    "value": "The estimate. Rates and Gini coefficients are fractions, not percentages.",
    "mse": "Its estimated mean squared error.",
    "cv": "The root of the mean squared error, divided by the estimate.",
    "lower, upper": "The bounds of its interval.",
    "sample_size": "Respondents in the domain.",
    "area_level": "`domain`, or the level of a larger area. Do not add rows across levels.",
    "status, note": "The quality flag and its reasons.",
    "An empty cell": "Unknown or confidential. It never means zero.",
}


def workbook(table: pl.DataFrame, releases: Sequence[Release], estimates: Collection[str]) -> bytes:
    if table.height > MOST_ROWS or table.width > MOST_COLUMNS:
        raise InputError(
            f"A table of {table.height:,} rows and {table.width:,} columns does not fit on a "
            "sheet. Use --format csv or parquet, or choose with --estimate."
        )
    content, newest = io.BytesIO(), releases[-1].manifest
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        # The release's date and not today's, so that the same export gives the same bytes.
        book.set_properties(
            {"title": newest.name, "created": datetime.fromisoformat(newest.created)}
        )
        _write_figures(book, table)
        _write_notes(book, list(_notes(releases, estimates)))
    return content.getvalue()


def _write_figures(book: Any, table: pl.DataFrame) -> None:
    sheet, text = book.add_worksheet("estimates"), book.add_format({"num_format": "@"})
    heading = book.add_format({"bold": True, "font_color": "white", "bg_color": "#14304F"})
    for place, column in enumerate(table.iter_columns()):
        is_text = column.dtype == pl.String
        _write_text(sheet, 0, place, column.name, heading)
        for row, value in enumerate(column, 1):
            if value is not None and is_text:
                _write_text(sheet, row, place, value, text)
            elif value is not None:
                sheet.write_number(row, place, value)
        longest = max(map(len, column.drop_nulls().unique()), default=0) if is_text else 10
        sheet.set_column(place, place, min(max(longest + 2, len(column.name) + 4), 50))
    sheet.freeze_panes(1, table.get_column_index("domain") + 1)
    sheet.autofilter(0, 0, table.height, table.width - 1)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


def _write_notes(book: Any, notes: Sequence[tuple[str, str | None]]) -> None:
    sheet = book.add_worksheet("notes")
    title = book.add_format({"bold": True, "bottom": 1})
    plain = book.add_format({"text_wrap": True, "valign": "top", "num_format": "@"})
    sheet.set_column(0, 0, 34)
    sheet.set_column(1, 1, 110)
    row = 0
    for subject, words in notes:
        row += words is None and row > 0
        _write_text(sheet, row, 0, subject, title if words is None else plain)
        _write_text(sheet, row, 1, words or "", title if words is None else plain)
        row += 1


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass this on as XML
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)


def _notes(
    releases: Sequence[Release], estimates: Collection[str]
) -> Iterator[tuple[str, str | None]]:
    """Pairs of a subject and its words. A heading has no words."""
    newest = releases[-1].manifest
    yield newest.name, None
    if description := newest.spec.get("description"):
        yield "About", description
    yield from _COLUMN_MEANINGS.items()
    for release in releases:
        manifest = release.manifest
        yield f"Period {release.period}, version {release.version}", None
        yield "Made", f"{manifest.created} by comarca {manifest.packages.get('comarca', '')}"
        yield "Standing", release.standing
        yield "Intervals", f"{100 * manifest.spec['level']:g}%"
        for entry in manifest.inputs:
            yield f"Source: {entry.role}", f"{entry.name} (SHA-256 {entry.sha256})"
        for record in manifest.estimates:
            if not estimates or record.name in estimates:
                yield f"Estimate: {record.name}", record.method
        quality = QualitySpec.model_validate(manifest.spec["quality"])
        yield from ((f"Status: {s}", meaning) for s, meaning in status_meanings(quality).items())

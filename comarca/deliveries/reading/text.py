"""CSV and its kin. Every value is read as text, so that no type is guessed from the first rows.

DuckDB reads a tidy file. Whatever it declines goes line by line, which also finds the faulty lines.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import duckdb
import polars as pl

from comarca.deliveries.database import literal_path, session, statement
from comarca.deliveries.limits import MOST_LINE_BYTES, MOST_TITLE_ROWS
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Part, Places, Table
from comarca.deliveries.reading import encoding as encodings
from comarca.deliveries.reading.garbling import code_page_check
from comarca.deliveries.reading.layout import Body, Row, filled, header_rank
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Ints

DELIMITERS = (",", ";", "\t", "|")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*$', re.IGNORECASE)
_LOOK_AHEAD = 8  # lines, in case what names the columns is only a title
_BATCH = 100_000
_TAIL = 1 << 16

csv.field_size_limit(max(csv.field_size_limit(), MOST_LINE_BYTES))


@dataclass(frozen=True, repr=False)
class TextFile:
    path: Path
    name: str
    wanted: Wanted
    encoding: str
    delimiter: str = ","
    header_line: int = 0
    header: Sequence[str] = ()

    def records(self, errors: str = "strict") -> Iterator[Row]:
        lines = encodings.lines_of(self.path, self.name, self.encoding, errors)
        titles = sum(1 for _ in islice(lines, self.header_line - 1))
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = titles + 1
        try:
            for cells in reader:
                yield line, cells
                line = titles + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{self.name}, line {line}: a quotation mark is not closed where its field ends. "
                "Put the whole value in quotes, and double any quotation mark inside it."
            ) from None

    def body(self) -> Body:
        return Body(self.name, self.header, self.wanted)


def read_text(path: Path, name: str, wanted: Wanted) -> Table:
    known = encodings.marked_encoding(path) or wanted.section.encoding
    if known in (None, "utf-8", encodings.UTF8):
        table = _read_tidy(_with_header(TextFile(path, name, wanted, encodings.UTF8)))
        if table is not None:
            return table
    encoding = known or encodings.unmarked_encoding(path, name, wanted.role)
    try:
        table = read_by_line(_with_header(TextFile(path, name, wanted, encoding)))
    except UnicodeError:
        raise InputError(
            f"{name} is not {known or 'UTF-8 or cp1252'} text. Save it as UTF-8, or set "
            f'`encoding` in [{wanted.role}], as in encoding = "cp1250".'
        ) from None
    if known or encoding != encodings.WINDOWS:
        return table
    return replace(table, checks=(*table.checks, code_page_check(table.frame, name, wanted.role)))


def _with_header(file: TextFile) -> TextFile:
    """The line and the delimiter that give the most of the wanted columns; the first, if tied."""
    lines = encodings.lines_of(file.path, file.name, file.encoding, "replace")
    given = file.wanted.section.delimiter
    best, best_rank = None, (-1, 0)
    for number, line in enumerate(islice(lines, MOST_TITLE_ROWS), 1):
        if number == 1 and (hint := _EXCEL_HINT.match(line)):
            given = given or hint[1]
            continue
        for delimiter in given or sorted(DELIMITERS, key=line.count, reverse=True):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if filled(cells) and (rank := header_rank(cells, file.wanted)) > best_rank:
                best, best_rank = replace(file, delimiter=delimiter, header_line=number), rank
            if delimiter not in line:
                break
        is_complete = best_rank[0] >= len(file.wanted.required) + len(file.wanted.domain)
        if best and is_complete and number > best.header_line + _LOOK_AHEAD:
            break
    if best is None:
        raise InputError(f"{file.name} is empty. Deliver it again.")
    return replace(best, header=next(best.records("replace"))[1])


def _read_tidy(file: TextFile) -> Table | None:
    is_decoded = not any("\ufffd" in cell for cell in file.header)
    if not (is_decoded and file.wanted.section.footer is None and _ends_in_data(file)):
        return None
    chosen = file.wanted.select(file.header, file.name)
    if not chosen:
        return None
    parameters = {
        "path": literal_path(file.path),
        "skip": file.header_line - 1,
        "delimiter": file.delimiter,
        "columns": {f"c{k}": "VARCHAR" for k in range(len(file.header))},
        "compression": "gzip" if encodings.is_gzipped(file.path) else "none",
        "longest": MOST_LINE_BYTES,
    }
    try:
        with session() as cursor:
            relation = cursor.sql(statement("read_text"), params=parameters)
            frame = relation.project(", ".join(f"c{k}" for k in chosen.values())).pl()
    except duckdb.Error:
        return None
    starts_right = frame.height and frame.row(0) == tuple(file.header[k] for k in chosen.values())
    if not starts_right or frame.select(pl.all_horizontal(pl.all().is_null()).any()).item():
        return None
    frame.columns = list(chosen)
    return _table(file, frame.slice(1), ())


def _ends_in_data(file: TextFile) -> bool:
    tail = encodings.tail_of(file.path, _TAIL).decode(errors="replace").rstrip("\r\n")
    last = re.split(r"[\r\n]", tail[-_TAIL:])[-1]
    return file.body().is_plain(next(csv.reader([last], delimiter=file.delimiter)))


def read_by_line(file: TextFile) -> Table:
    chosen, body = file.wanted.select(file.header, file.name), file.body()
    schema = dict.fromkeys(chosen, pl.String)
    frames, rows = [pl.DataFrame(schema=schema)], body.rows(islice(file.records(), 1, None))
    while chosen and (batch := [cells for _, cells in islice(rows, _BATCH)]):
        columns = {ours: [cells[k] or None for cells in batch] for ours, k in chosen.items()}
        frames.append(pl.DataFrame(columns, schema=schema))
    return _table(file, pl.concat(frames), body.checks())


def _table(file: TextFile, frame: pl.DataFrame, checks: tuple[Check, ...]) -> Table:
    part = Part(file.name, frame.height, "line", partial(_line_numbers, file))
    return Table(
        frame,
        tuple(file.header),
        Places(file.name, (part,)),
        is_typed=False,
        presumes_point=file.delimiter == ",",
        checks=checks,
    )


def _line_numbers(file: TextFile, rows: Ints) -> Ints:
    """Blank lines and quoted line breaks put a row below the line that its number suggests."""
    walked = file.body().rows(islice(file.records("replace"), 1, None))
    lines, sought = rows + file.header_line + 1, set(rows.tolist())
    with suppress(InputError):  # DuckDB forgives a space after a closing quotation mark
        for row, (line, _) in enumerate(islice(walked, max(sought) + 1)):
            if row in sought:
                lines[rows == row] = line
    return lines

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
from comarca.deliveries.reading.agencies import dialects
from comarca.deliveries.reading.layout import Body, Row, filled, header_rank, headings_of
from comarca.deliveries.reading.text import encoding as encodings
from comarca.deliveries.reading.text.fixed_width import read_fixed_width
from comarca.deliveries.reading.text.garbling import code_page_check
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
    header_line: int = 0  # without a header, the first line of the data
    header: Sequence[str] = ()
    is_eurostat: bool = False
    skip: int = 0  # lines between the header and the data

    @property
    def has_header(self) -> bool:
        return self.wanted.section.header is not False

    def records(self, errors: str = "strict") -> Iterator[Row]:
        """From the header on."""
        lines = encodings.lines_of(self.path, self.name, self.encoding, errors)
        passed = sum(1 for _ in islice(lines, self.header_line - 1))
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = passed + 1
        try:
            for cells in reader:
                yield line, dialects.with_dimensions(cells) if self.is_eurostat else cells
                if line == self.header_line:
                    passed += sum(1 for _ in islice(lines, self.skip))
                line = passed + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{self.name}, line {line}: a quotation mark is not closed where its field ends. "
                "Put the whole value in quotes, and double any quotation mark inside it."
            ) from None

    def data(self, errors: str = "strict") -> Iterator[Row]:
        return islice(self.records(errors), int(self.has_header), None)

    def body(self) -> Body:
        return Body(self.name, self.header, self.wanted)


def read_text(path: Path, name: str, wanted: Wanted) -> Table:
    known = encodings.marked_encoding(path) or wanted.section.encoding
    if known in (None, "utf-8", encodings.UTF8) and not wanted.section.widths:
        table = _read_tidy(_with_header(TextFile(path, name, wanted, encodings.UTF8)))
        if table is not None:
            return table
    encoding = known or encodings.unmarked_encoding(path, name, wanted.role)
    try:
        if wanted.section.widths:
            table = read_fixed_width(path, name, wanted, encoding)
        else:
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
    section = file.wanted.section
    file = replace(_header_found(file), skip=(section.skip or 0) * file.has_header)
    records = file.records("replace")
    cells = dialects.headings(next(records)[1], file.wanted)
    if "GEO_ID" in cells and section.skip is None:
        file = replace(file, skip=int(dialects.is_census_labels(cells, next(records, (0, ()))[1])))
    return replace(file, header=headings_of(cells, file.name, file.wanted))


def _header_found(file: TextFile) -> TextFile:
    """The line and the delimiter that give the most of the wanted columns; the first, if tied."""
    section = file.wanted.section
    lines = enumerate(encodings.lines_of(file.path, file.name, file.encoding, "replace"), 1)
    first = section.header or (1 if file.has_header else (section.skip or 0) + 1)
    given, best, best_rank = section.delimiter, None, (-1, 0)
    for number, line in islice(lines, first - 1, section.header or first + MOST_TITLE_ROWS - 1):
        if number == 1 and (hint := _EXCEL_HINT.match(line)):
            given = given or hint[1]
            continue
        if file.has_header and best_rank[0] <= 0 and (found := dialects.EUROSTAT.match(line)):
            return replace(file, delimiter=found["delimiter"], header_line=number, is_eurostat=True)
        for delimiter, rank in _ranks(line, given, file.wanted):
            if rank > best_rank:
                best, best_rank = replace(file, delimiter=delimiter, header_line=number), rank
        is_complete = best_rank[0] >= len(file.wanted.required) + len(file.wanted.domain)
        is_settled = best and is_complete and number > best.header_line + _LOOK_AHEAD
        if is_settled or (best and not file.has_header):
            break
    if best is None:
        headings_of((), file.name, file.wanted)
        raise InputError(f"{file.name} is empty{' below `skip`' * (first > 1)}. Deliver it again.")
    return best


def _ranks(line: str, given: str | None, wanted: Wanted) -> Iterator[tuple[str, tuple[int, int]]]:
    """With `names`, the right delimiter gives as many cells."""
    for delimiter in given or sorted(DELIMITERS, key=line.count, reverse=True):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if (names := wanted.section.names) and filled(cells):
            yield delimiter, (len(cells) >= len(names) and not filled(cells[len(names) :]), 0)
        elif filled(cells):
            yield delimiter, header_rank(dialects.headings(cells, wanted), wanted)
        if delimiter not in line:
            break


def _read_tidy(file: TextFile) -> Table | None:
    first = next(file.records("replace"))[1]
    is_decoded = not any("\ufffd" in cell for cell in first)
    is_plain = not (file.skip or file.is_eurostat) and file.wanted.section.footer is None
    if not (is_decoded and is_plain and len(first) == len(file.header) and _ends_in_data(file)):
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
    starts_right = frame.height and frame.row(0) == tuple(first[k] or None for k in chosen.values())
    if not starts_right or frame.select(pl.all_horizontal(pl.all().is_null()).any()).item():
        return None
    frame.columns = list(chosen)
    return _table(file, frame.slice(int(file.has_header)), ())


def _ends_in_data(file: TextFile) -> bool:
    tail = encodings.tail_of(file.path, _TAIL).decode(errors="replace").rstrip("\r\n")
    last = re.split(r"[\r\n]", tail[-_TAIL:])[-1]
    return file.body().is_plain(next(csv.reader([last], delimiter=file.delimiter)))


def read_by_line(file: TextFile) -> Table:
    chosen, body = file.wanted.select(file.header, file.name), file.body()
    schema = dict.fromkeys(chosen, pl.String)
    frames, rows = [pl.DataFrame(schema=schema)], body.rows(file.data())
    while chosen and (batch := [cells for _, cells in islice(rows, _BATCH)]):
        columns = {  # a row may end at the last column that has a heading
            ours: [cells[k] or None if k < len(cells) else None for cells in batch]
            for ours, k in chosen.items()
        }
        frames.append(pl.DataFrame(columns, schema=schema))
    return _table(file, pl.concat(frames), body.checks())


def _table(file: TextFile, frame: pl.DataFrame, checks: tuple[Check, ...]) -> Table:
    part = Part(file.name, frame.height, "line", partial(_line_numbers, file))
    table = Table(
        frame,
        tuple(file.header),
        Places(file.name, (part,)),
        is_typed=False,
        presumes_point=file.delimiter == ",",
        checks=checks,
    )
    return _in_its_dialect(file, table)


def _in_its_dialect(file: TextFile, table: Table) -> Table:
    wanted = file.wanted
    if file.is_eurostat:
        chosen = wanted.select(file.header, file.name)
        periods = [name for name, k in chosen.items() if file.header[k].strip()[:1].isdigit()]
        return dialects.without_flags(table, periods, wanted.role)
    if not dialects.is_sdmx(file.header):
        return table
    rows = (cells for _, cells in file.data())
    checks = dialects.multiplier_checks(file.header, rows, file.name, wanted)
    table = replace(table, checks=(*table.checks, *checks))
    return dialects.without_labels(table, wanted.select(file.header, file.name), wanted)


def _line_numbers(file: TextFile, rows: Ints) -> Ints:
    """Blank lines and quoted line breaks put a row below the line that its number suggests."""
    walked = file.body().rows(file.data("replace"))
    lines, sought = rows + file.header_line + file.has_header, set(rows.tolist())
    with suppress(InputError):  # DuckDB forgives a space after a closing quotation mark
        for row, (line, _) in enumerate(islice(walked, max(sought) + 1)):
            if row in sought:
                lines[rows == row] = line
    return lines

"""From a table as it was written to numbers, labels and ids, by the use the spec has for each."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from comarca.deliveries.labels import (
    MISSING_MARKS,
    NA,
    Coded,
    has_zeros,
    read_ids,
    read_labels,
)
from comarca.deliveries.limits import MOST_LEVELS
from comarca.deliveries.named_columns import Use, Wanted
from comarca.deliveries.numbers import COMMA, POINT, Reading, read_numbers
from comarca.deliveries.problems import noting
from comarca.deliveries.raw_table import Table
from comarca.deliveries.reading.selection import missing_codes
from comarca.errors import InputError
from comarca.machine import cores
from comarca.methods.arrays import Bools, Floats

# With more levels than this, digits that are stored as text are as likely numbers as categories.
_MOST_UNASKED_LEVELS = 50
_WITH_UNIT = r"^-?[€$£¥] ?-?[0-9][0-9.,' ]*$|^-?[0-9][0-9.,'\s]*(?:[%€$£¥]|\s(?:kr|[A-Z]{3}))$"
_SAS_ZERO = (5.3e-79, 5.5e-79)  # what some readers of SAS transport files make of a zero
_MARGIN: frozenset[Use] = frozenset({"number"})


@dataclass(repr=False)
class Columns:
    """A column can be in several of these, if the spec has several uses for it."""

    numbers: dict[str, Floats] = field(default_factory=dict)  # NaN where missing
    labels: dict[str, Coded] = field(default_factory=dict)
    ids: dict[str, pl.Series] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    rejected: list[Bools] = field(default_factory=list)  # the rows behind problems that have rows

    def reject(self, rows: pl.Series, problem: str) -> None:
        self.problems.append(problem)
        self.rejected.append(rows.fill_null(False).to_numpy())


def convert(table: Table, wanted: Wanted) -> Columns:
    columns, readings = Columns(), dict[str, Reading]()
    with ThreadPoolExecutor(cores()) as pool:
        converted = list(pool.map(partial(_converted, table, wanted), table.frame))
    for name, (own, reading) in zip(table.frame.columns, converted, strict=True):
        columns.numbers |= own.numbers
        columns.labels |= own.labels
        columns.ids |= own.ids
        columns.problems += own.problems
        readings |= {name: reading} if reading else {}
    marks = {reading.proven_mark for reading in readings.values()} - {None}
    for name, reading in readings.items():
        numbers = _settled(name, reading, marks, table, wanted, columns)
        columns.numbers[name] = as_floats(numbers, missing_codes(name, wanted))
    return columns


def _converted(table: Table, wanted: Wanted, column: pl.Series) -> tuple[Columns, Reading | None]:
    own = Columns()
    with noting(own.problems):
        return own, _convert_column(_plain(column, table), table, wanted, own)
    return own, None


def _plain(column: pl.Series, table: Table) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        raise InputError(
            f"{table.places.name}, column `{column.name}`: its type is {column.dtype.base_type()}. "
            "Deliver it as numbers or as text."
        )
    return column.cast(pl.Float64) if column.dtype == pl.Null else column


def _convert_column(
    column: pl.Series, table: Table, wanted: Wanted, columns: Columns
) -> Reading | None:
    """Numbers in text are handed back, since their decimal mark depends on the other columns."""
    name, uses = column.name, _uses(column.name, wanted)
    missing = missing_codes(name, wanted)
    if "id" in uses:
        columns.ids[name] = read_ids(column, table.places, [*MISSING_MARKS, *missing])
    is_number = column.dtype.is_numeric() or column.dtype == pl.Boolean
    is_open = "covariate" in uses and "number" not in uses and not is_number
    reading = _evident_numbers(column, missing, table, wanted) if is_open else None
    if reading:
        is_open, uses = False, uses | {"number"}
    if uses & {"code", "category"} or is_open:
        marks = [mark for mark in MISSING_MARKS if mark != NA or "code" not in uses]
        recode = wanted.section.column(name).recode
        columns.labels[name] = read_labels(column, table.places, [*marks, *missing], recode)
    if is_open and _holds_numbers(name, columns.labels[name], table, wanted):
        uses |= {"number"}
        if not uses & {"code", "category"}:
            del columns.labels[name]
    if "category" in uses or (is_open and "number" not in uses):
        _require_few_levels(name, columns.labels[name], table)
    if uses & {"number", "covariate"} and is_number:
        columns.numbers[name] = as_floats(column, missing)
    elif "number" in uses:
        decimal = table.decimal or wanted.section.decimal
        return reading or read_numbers(column.cast(pl.String), missing, decimal)
    return None


def _require_few_levels(name: str, coded: Coded, table: Table) -> None:
    if len(coded.levels) > MOST_LEVELS:
        raise InputError(
            f"{table.places.name}, column `{name}`: {len(coded.levels):,} categories, and the "
            f"limit is {MOST_LEVELS:,}. Group them, or check that this is the right column."
        )


def _uses(name: str, wanted: Wanted) -> frozenset[Use]:
    uses, rules = wanted.uses.get(name, _MARGIN), wanted.section.column(name)
    if rules.number or rules.min is not None or rules.max is not None:
        uses |= {"number"}
    if rules.recode and uses & {"number", "id"}:
        raise InputError(
            f"[{wanted.role}.columns.{name}]: `recode` is for codes and categories, and this "
            "column is used as a number or an id. Remove the key."
        )
    if rules.recode and uses - {"code", "rule"}:
        return uses - {"covariate"} | {"category"}
    return frozenset({"code" if rules.recode else "id"}) if uses == {"rule"} else uses


def _evident_numbers(
    column: pl.Series, missing: list[str], table: Table, wanted: Wanted
) -> Reading | None:
    """Spares listing the distinct values of a long column. The first rows can only say no."""
    if table.is_typed:
        return None
    for rows in (column.head(1000), column):
        reading = read_numbers(
            rows.cast(pl.String), missing, table.decimal or wanted.section.decimal
        )
        if 2 * reading.failures >= max(1, reading.text.count()) or has_zeros(reading.text):
            return None
    return reading


def _holds_numbers(name: str, coded: Coded, table: Table, wanted: Wanted) -> bool:
    """A column that is mostly numbers is a column of numbers with mistakes in it."""
    levels = pl.Series(coded.levels, dtype=pl.String)
    reading = read_numbers(levels, (), table.decimal or wanted.section.decimal)
    is_number = next(iter(reading.by_mark.values())).is_not_null().to_numpy()
    if levels.str.contains(_WITH_UNIT).sum() > len(levels) / 2:
        return True
    if reading.failures:
        counts = coded.counts()
        is_mostly = is_number.mean() > 0.5 or counts[is_number].sum() > 0.5 * counts.sum()
        return bool(is_mostly) and (not table.is_typed or len(levels) > _MOST_UNASKED_LEVELS)
    is_padded = has_zeros(levels) and not levels.str.contains("[.,]").any()
    if not (table.is_typed or is_padded) or levels.is_empty():
        return True
    if len(levels) > _MOST_UNASKED_LEVELS:
        raise InputError(
            f"{table.places.name}, column `{name}`: its {len(levels):,} different values look like "
            f"numbers, but {'have leading zeros' if is_padded else 'are stored as text'}. List it "
            f"in `categorical`, or set `number = true` in [{wanted.role}.columns.{name}]."
        )
    return False


def _settled(
    name: str,
    reading: Reading,
    marks: set[str | None],
    table: Table,
    wanted: Wanted,
    columns: Columns,
) -> pl.Series:
    by_mark = reading.by_mark
    numbers = next((by_mark[m] for m in by_mark if m in marks), next(iter(by_mark.values())))
    if reading.failures:
        failed = numbers.is_null() & reading.text.is_not_null()
        texts = reading.text.filter(failed)
        columns.reject(failed, _not_numbers(name, failed, texts, table, wanted))
    elif reading.is_ambiguous and len(marks) != 1:
        if not table.presumes_point or reading.text.str.contains(COMMA, literal=True).any():
            columns.problems.append(reading.ambiguity(name, table.places, wanted.role))
        return by_mark[POINT]
    return numbers


def _not_numbers(name: str, failed: pl.Series, texts: pl.Series, table: Table, w: Wanted) -> str:
    remedy = f"Correct it, or list the codes that mean missing in `missing` of [{w.role}]."
    if texts.str.contains(r"^[+-]?[0-9.,]*[0-9][0-9.,]*$").all():
        remedy = "Write every number with the same decimal mark, and check `decimal`."
    elif "number" not in w.uses.get(name, _MARGIN):
        remedy += " If it holds categories, list it in the estimate's `categorical`."
    elif w.required.get(name, "").startswith("estimate") and not texts.str.contains(r"\d").any():
        remedy += " For the rate of one category, set the estimate's `success` to it."
    return f"{table.places.at(name, failed)}: text where a number belongs. {remedy}"


def as_floats(column: pl.Series, missing: list[str]) -> Floats:
    numbers: Floats = column.cast(pl.Float64).to_numpy()
    if (is_zero := (numbers > _SAS_ZERO[0]) & (numbers < _SAS_ZERO[1])).any():
        numbers = np.where(is_zero, 0.0, numbers)
    if not missing:
        return numbers
    written = pl.Series(missing, dtype=pl.String).str.replace(COMMA, POINT, literal=True)
    stored = written.cast(pl.Float32 if column.dtype == pl.Float32 else pl.Float64, strict=False)
    codes = stored.drop_nulls().to_numpy()
    return np.where(np.isin(numbers, codes), np.nan, numbers)

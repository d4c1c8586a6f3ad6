"""The rows that `keep` chooses, and the part of each cell that `extract` does."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from comarca.deliveries.labels import MISSING_MARKS, NA, SPACES, Coded, read_labels, spelt
from comarca.deliveries.matching import match_codes
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.numbers import read_numbers
from comarca.deliveries.raw_table import Table, counted
from comarca.deliveries.reading.total_words import is_total_word
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools
from comarca.schemas.sources import RangeSpec, TotalsSpec, Value

_SAME_TRUTH = {"true": "1", "false": "0", "1": "true", "0": "false"}


def selected(table: Table, wanted: Wanted) -> tuple[Table, Bools | None]:
    """The table without the columns that only `keep` names, and which rows it has kept."""
    extracted = {
        name: _extracted(table.frame[name], rules.extract)
        for name, rules in wanted.section.columns.items()
        if rules.extract and name in table.frame.columns
    }
    is_kept = None
    if wanted.section.keep and table.frame.height:
        is_kept, checks = _kept(table, extracted, wanted)
        table = replace(table.subset(np.flatnonzero(is_kept)), checks=(*table.checks, *checks))
        extracted = {name: column.filter(is_kept) for name, column in extracted.items()}
    columns = [
        _whole(column, extracted[column.name], table, wanted)
        if column.name in extracted
        else column
        for column in table.frame
        if wanted.uses.get(column.name) != frozenset()
    ]
    return replace(table, frame=pl.DataFrame(columns)), is_kept


def _extracted(column: pl.Series, pattern: str) -> pl.Series:
    """Null where the pattern finds nothing."""
    text = column.alias("").cast(pl.String).str.strip_chars(SPACES)
    if column.dtype.is_float():
        text = text.str.strip_suffix(".0")
    distinct = text.unique().drop_nulls()
    found = [match and match[1] for match in map(re.compile(pattern).search, distinct)]
    parts = text.replace_strict(distinct, pl.Series(found, dtype=pl.String), default=None)
    return parts.cast(pl.String).alias(column.name)


def _whole(column: pl.Series, parts: pl.Series, table: Table, wanted: Wanted) -> pl.Series:
    """A cell that the pattern does not fit must be missing, or a row that is no domain."""
    name, section = column.name, wanted.section
    text = column.alias("").cast(pl.String).str.strip_chars(SPACES)
    passing = {*MISSING_MARKS, *missing_codes(name, wanted)}
    remedy = (
        f"Correct `extract` in [{wanted.role}.columns.{name}], or leave the rows out with `keep`"
    )
    unfit = text.filter(parts.is_null()).unique().drop_nulls()
    if isinstance(section, TotalsSpec) and name in wanted.domain:
        passing |= {*map(spelt, section.ignore_domains), *filter(is_total_word, unfit)}
        remedy += " or `ignore_domains`"
    if not set(unfit) <= passing:
        rows = parts.is_null() & ~text.is_in(list(passing))
        raise InputError(f"{table.places.at(name, rows)}: the pattern does not fit. {remedy}.")
    return parts.alias("").fill_null(text).alias(name)


def missing_codes(name: str, wanted: Wanted) -> list[str]:
    return [spelt(code) for code in (*wanted.section.missing, *wanted.section.column(name).missing)]


def _kept(
    table: Table, extracted: dict[str, pl.Series], wanted: Wanted
) -> tuple[Bools, list[Check]]:
    name, checks = table.places.name, list[Check]()
    units = np.ones(table.frame.height, dtype=np.int64) if table.count is None else table.count
    is_kept, may_be_kept = (np.ones(len(units), dtype=bool) for _ in range(2))
    for column, asked in wanted.section.keep.items():
        if column not in table.frame.columns:
            raise InputError(wanted.absent(column, table.header, name, "`keep`"))
        forms = [table.frame[column], *([extracted[column]] if column in extracted else [])]
        if isinstance(asked, RangeSpec):
            fits, is_missing = _in_range(forms[-1], asked, table, wanted)
        else:
            values = asked if isinstance(asked, tuple) else (asked,)
            fits, is_missing = _among(forms, values, table, wanted, checks)
        is_kept &= fits
        may_be_kept &= fits | is_missing
    if not is_kept.any():
        raise InputError(f"{name}: no row meets all of `keep` in [{wanted.role}]. Correct it.")
    kept, unknown = int(units[is_kept].sum()), may_be_kept & ~is_kept
    verdict = f"{name}: `keep` chose {kept:,} of {counted(units.sum(), 'row')}."
    if unknown.any():
        verdict += (
            f" It left out {units[unknown].sum():,} only for a missing value "
            f"({table.places.of(unknown)})."
        )
    return is_kept, [Check(f"{wanted.role}_kept", kept, verdict, bool(unknown.any())), *checks]


def _in_range(
    column: pl.Series, asked: RangeSpec, table: Table, wanted: Wanted
) -> tuple[Bools, Bools]:
    name, missing = column.name, missing_codes(column.name, wanted)
    if not column.dtype.is_numeric():
        decimal = table.decimal or wanted.section.decimal
        reading = read_numbers(column.cast(pl.String), missing, decimal)
        column = next(iter(reading.by_mark.values()))
        if reading.failures:
            raise InputError(
                f"{table.places.at(name, column.is_null() & reading.text.is_not_null())}: text "
                "where the range in `keep` needs a number. List the values to keep, or the codes "
                "that mean missing in `missing`."
            )
        if reading.is_ambiguous and not table.presumes_point:
            raise InputError(reading.ambiguity(name, table.places, wanted.role))
    kind = pl.Float32 if column.dtype == pl.Float32 else pl.Float64
    numbers = column.cast(kind).to_numpy()
    codes = pl.Series(missing, dtype=pl.String).cast(kind, strict=False).to_numpy()
    is_missing = np.isnan(numbers) | np.isin(numbers, codes)
    lowest, highest = (-np.inf if asked.min is None else asked.min), asked.max
    fits = (numbers >= lowest) & (numbers <= (np.inf if highest is None else highest))
    return fits & ~is_missing, is_missing


def _among(
    forms: list[pl.Series],
    values: tuple[Value, ...],
    table: Table,
    wanted: Wanted,
    checks: list[Check],
) -> tuple[Bools, Bools]:
    """A value may be written as the file has it, or as `extract` and `recode` leave it."""
    name = forms[0].name
    missing = [*(mark for mark in MISSING_MARKS if mark != NA), *missing_codes(name, wanted)]
    coded = [read_labels(form, table.places, missing, {}) for form in forms]
    if recode := wanted.section.column(name).recode:
        coded.append(coded[-1].relabelled([recode.get(own, own) for own in coded[-1].levels]))
    fits, absent = np.zeros(table.frame.height, dtype=bool), []
    for value in map(spelt, values):
        rows = next((own for own in _rows_with(value, coded) if own.any()), None)
        absent += [f"`{value}`"] * (rows is None)
        fits |= False if rows is None else rows
    if absent:
        verdict = f"{table.places.name}, column `{name}`: no row has {listing(absent)}."
        if wanted.role == "totals":  # published tables, whose codes are nobody's own
            verdict += f" Its values are {listing((f'`{own}`' for own in coded[0].levels), 20)}."
        if not fits.any():
            raise InputError(f"{verdict} Correct `keep` in [{wanted.role}].")
        verdict += f" Check `keep` in [{wanted.role}]."
        checks.append(Check(f"{wanted.role}_keep:{name}", len(absent), verdict, attention=True))
    return fits, coded[0].is_missing


def _rows_with(value: str, coded: list[Coded]) -> Iterator[Bools]:
    """As it is spelt; else but for zeros, spaces and letter case; else 1 for true."""
    for own in coded:
        yield np.append([level == value for level in own.levels], False).astype(bool)[own.index]
    for word in filter(None, (value, _SAME_TRUTH.get(value.lower()))):
        for own in (own for own in coded if own.levels):
            found = match_codes(pl.Series(own.levels, dtype=pl.String), pl.Series([word]))
            yield np.append(found.is_known, False)[own.index]

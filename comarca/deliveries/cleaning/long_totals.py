"""Totals in long form, a row for each domain, variable and level, turned into the wide form."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from comarca.deliveries.cleaning.convert import convert
from comarca.deliveries.labels import MISSING_MARKS, read_labels
from comarca.deliveries.named_columns import Wanted, margin_parts
from comarca.deliveries.raw_table import Table
from comarca.deliveries.reading.total_words import is_total_word
from comarca.errors import InputError
from comarca.methods.arrays import Floats
from comarca.schemas.sources import LongSpec, TotalsSpec


def widened(table: Table, wanted: Wanted) -> Table:
    """Any other table passes unchanged."""
    section = wanted.section
    if not isinstance(section, TotalsSpec):
        return table
    keys = section.long
    if keys.variable not in table.frame.columns and _is_one_variable(table, wanted, keys):
        variable = pl.lit(keys.level).alias(keys.variable)
        table = replace(table, frame=table.frame.with_columns(variable))
    if not {keys.variable, keys.count, *wanted.domain} <= set(table.frame.columns):
        unused = [n for _, n in keys if wanted.uses[n] == {"rule"} and n not in wanted.required]
        return replace(table, frame=pl.DataFrame([c for c in table.frame if c.name not in unused]))
    columns = _column_of_row(table, wanted, section)
    domain = pl.DataFrame([table.frame[name] for name in wanted.domain]).to_struct().rank("dense")
    _, first, of_row = np.unique(domain.to_numpy(), return_index=True, return_inverse=True)
    entries = pl.DataFrame({"domain": of_row, "column": columns})
    if (repeated := entries.is_duplicated() & columns.is_not_null()).any():
        raise InputError(
            f"{table.places.name}, {table.places.of(repeated)}: the same domain, variable and "
            "level more than once. Export one period and one unit, with one row for each."
        )
    counts, wide = _counts(table, wanted, keys.count, columns.is_not_null()), {}
    for (name,), rows in entries.with_row_index().drop_nulls().group_by("column"):
        # Databases leave out the levels that nobody has, which the sum of the others confirms.
        zero = pl.Series([0 if "=" in name else None], dtype=pl.Float64)
        position = np.full(len(first), len(counts))
        position[rows["domain"].to_numpy()] = rows["index"].to_numpy()
        wide[name] = pl.concat([counts, zero]).gather(position)
    others = {c.name: c.gather(first) for c in table.frame if c.name not in dict(keys).values()}
    frame = pl.DataFrame(others | dict(sorted(wide.items())))
    header = (*table.header, *sorted(wide))
    return replace(
        table, frame=frame, header=header, places=table.places.subset(first), was_long=True
    )


def _is_one_variable(table: Table, wanted: Wanted, keys: LongSpec) -> bool:
    """A table by domain and sex has the variable as a heading, and needs no column for it."""
    is_covariate = wanted.uses[keys.level] & {"covariate", "category"}
    is_named = keys.level != LongSpec().level
    return bool(is_covariate) and is_named and {keys.level, keys.count} <= set(table.frame.columns)


def _counts(table: Table, wanted: Wanted, name: str, is_used: pl.Series) -> pl.Series:
    """Converted while each still has its own line."""
    used = table.frame[name].alias("").set(~is_used, None).alias(name)
    as_number = replace(wanted, uses={name: frozenset({"number"})})
    columns = convert(replace(table, frame=used.to_frame()), as_number)
    if columns.problems:
        raise InputError(*columns.problems)
    return pl.Series(columns.numbers[name])


def _column_of_row(table: Table, wanted: Wanted, section: TotalsSpec) -> pl.Series:
    """Our name for the wide column that each row belongs to; null if the spec has no use for it."""
    variable = read_labels(table.frame[section.long.variable], table.places, MISSING_MARKS, {})
    level = pl.Series([None] * table.frame.height, dtype=pl.String)
    if section.long.level in table.frame.columns:
        column = table.frame[section.long.level]
        level = read_labels(column, table.places, MISSING_MARKS, {}).as_series()
    pairs = pl.DataFrame({"variable": variable.as_series(), "level": level})
    distinct = pairs.unique().rows()
    counted = {v for v, level in distinct if level is not None and not is_total_word(level)}
    names = {
        (v, level): wanted.our_name(f"{v}={level or 'Total'}" if v in counted else v or "")
        for v, level in distinct
    }
    if section.size:
        whole = (pair for pair in distinct if is_total_word(pair[1] or "Total"))
        names |= {
            pair: section.size for pair in whole if wanted.our_name(pair[0] or "") == section.size
        }
    return pl.Series([names[pair] for pair in pairs.iter_rows()], dtype=pl.String)


def level_columns(numbers: Mapping[str, Floats], wanted: Wanted, variable: str) -> list[str]:
    """The columns `variable=level`, without one that is called a total and is the others' sum."""
    own = [c for c in numbers if c.startswith(f"{variable}=") and len(margin_parts(c, wanted)) == 1]
    half = sum(np.nansum(numbers[column]) for column in own) / 2
    return [
        column
        for column in own
        if not is_total_word(column.partition("=")[2])
        or len(own) < 3
        or abs(np.nansum(numbers[column]) - half) > 0.01 * half
    ]


def sizes_from_levels(numbers: Mapping[str, Floats], wanted: Wanted) -> Floats | None:
    """The sums over the first variable's levels. The other variables are checked against them."""
    for variable in sorted(wanted.uses):
        if columns := level_columns(numbers, wanted, variable):
            sizes: Floats = np.sum([numbers[column] for column in columns], axis=0)
            return sizes
    return None

"""The Pandera schema of each delivery: the rules that the spec implies, and those that it adds.

Each check gives one verdict for its whole column, so that Pandera never holds a failing value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandera.polars as pa
import polars as pl

from comarca.schemas.sources import ColumnSpec


@dataclass(frozen=True, repr=False)
class Rule:
    column: str
    offends: pl.Expr  # by row
    problem: str  # the cause and the remedy
    holds: pl.Expr | None = None  # for the column, where that is not "no row offends"

    @property
    def verdict(self) -> pl.Expr:
        return ~self.offends.any() if self.holds is None else self.holds


def broken_rules(frame: pl.DataFrame, rules: Sequence[Rule]) -> list[Rule]:
    """One query settles the usual case, in which every rule holds."""
    verdicts = [rule.verdict for rule in rules]
    if not rules or not _failing(frame, [pl.all_horizontal(verdicts).fill_null(False)]):
        return []
    return [rules[k] for k in _failing(frame, verdicts)]


def _failing(frame: pl.DataFrame, verdicts: Sequence[pl.Expr]) -> list[int]:
    schema = pa.DataFrameSchema(checks=[_check(holds, str(k)) for k, holds in enumerate(verdicts)])
    try:
        schema.validate(frame, lazy=True)
    except pa.errors.SchemaErrors as errors:
        return sorted({int(error.check.name) for error in errors.schema_errors})
    return []


def _check(holds: pl.Expr, name: str) -> pa.Check:
    return pa.Check(lambda data: data.lazyframe.select(holds).collect().item(), name=name)


def finite(column: str, number: pl.Expr) -> Rule:
    problem = "infinite numbers, or over 1e100. Correct them, or leave them empty."
    return at_most(column, number.abs(), pl.lit(1e100), problem)


def given(column: str, is_missing: pl.Expr, what: str) -> Rule:
    return Rule(column, is_missing, f"no value. Every row needs {what}: fill it in.")


def positive(column: str, number: pl.Expr, what: str) -> Rule:
    problem = f"{what} must be above zero, and cannot be missing. Correct it, or remove the row."
    return Rule(column, number.is_nan() | (number <= 0), problem)


def weights(column: str, has_weight: pl.Expr, is_beyond_calibration: pl.Expr) -> Iterator[Rule]:
    problem = "every weight is zero or missing. Check that this is the column of weights."
    yield Rule(column, ~has_weight, problem, has_weight.any())
    problem = (
        "negative weights, larger than calibration gives. Correct them, or list the code in "
        "`missing`."
    )
    yield Rule(column, is_beyond_calibration, problem)


def not_negative(column: str, number: pl.Expr, what: str) -> Rule:
    problem = f"{what} cannot be negative. Correct it, or list the code in `missing`."
    return Rule(column, number < 0, problem)


def at_most(column: str, number: pl.Expr, limit: pl.Expr, problem: str) -> Rule:
    return Rule(column, number.is_not_nan() & (number > limit), problem)


def binary(column: str, number: pl.Expr, estimate: str) -> Rule:
    problem = (
        f"estimate `{estimate}` needs a binary response, and these values are not 0 or 1. "
        "Set `success` to the value that counts, or `trials` if they are counts."
    )
    return Rule(column, number.is_not_nan() & (number != 0) & (number != 1), problem)


def unique(column: str, code: pl.Expr, are_numbers: bool) -> Rule:
    """Numbers are sorted, which takes less time and memory than a hash table."""
    known = code.drop_nulls()
    return Rule(
        column,
        code.is_duplicated() & code.is_not_null(),
        "duplicate ids. Keep one row for each unit, or name the column that tells units apart.",
        known.map_batches(_all_differ, pl.Boolean, returns_scalar=True)
        if are_numbers
        else known.n_unique() == known.len(),
    )


def _all_differ(numbers: pl.Series) -> bool:
    ids = numbers.to_numpy()
    return bool((ids[1:] > ids[:-1]).all() or np.diff(np.sort(ids)).all())


def in_range(column: str, number: pl.Expr, rules: ColumnSpec, section: str) -> Iterator[Rule]:
    remedy = f"Correct the delivery, or the rule in {section}."
    if rules.min is not None:
        yield Rule(column, number < rules.min, f"below `min` = {rules.min:.15g}. {remedy}")
    if rules.max is not None:
        yield at_most(
            column, number, pl.lit(rules.max), f"above `max` = {rules.max:.15g}. {remedy}"
        )


def allowed(column: str, is_other: pl.Expr, section: str) -> Rule:
    problem = (
        f"values that `allowed` does not list. Correct the delivery, or the rule in {section}."
    )
    return Rule(column, is_other, problem)


def mostly_given(
    column: str, is_missing: pl.Expr, units: pl.Expr, most: float, section: str
) -> Rule:
    problem = (
        f"more values are missing than the {most * 100:g}% that `max_missing` allows. "
        f"Complete the delivery, or change the rule in {section}."
    )
    return Rule(column, is_missing, problem, (is_missing * units).sum() / units.sum() <= most)

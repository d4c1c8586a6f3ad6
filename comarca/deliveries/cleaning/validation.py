"""Applies to a source the rules of schemas/deliveries.py that its role and the spec call for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from comarca.deliveries.cleaning.convert import Columns
from comarca.deliveries.cleaning.weights import beyond_calibration, has_weight
from comarca.deliveries.labels import spelt
from comarca.deliveries.matching import match_codes
from comarca.deliveries.named_columns import Wanted, has_text_response, responses
from comarca.deliveries.raw_table import Table
from comarca.schemas import deliveries as schema
from comarca.schemas.deliveries import Rule
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.sources import TotalsSpec, Value
from comarca.spec import Spec


@dataclass(frozen=True, repr=False)
class _Frame:
    """Columns go by position, since polars would read a name such as `^a$` as a pattern."""

    columns: Columns

    def build(self, table: Table) -> pl.DataFrame:
        kinds = {
            "number": self.columns.numbers.values(),
            "label": [coded.index for coded in self.columns.labels.values()],
            "id": self.columns.ids.values(),
        }
        data = {f"{kind}{k}": v for kind, values in kinds.items() for k, v in enumerate(values)}
        units = np.ones(table.frame.height, np.int8) if table.count is None else table.count
        return pl.DataFrame(data | {"units": units})

    def number(self, name: str) -> pl.Expr:
        return pl.col(f"number{list(self.columns.numbers).index(name)}")

    def label(self, name: str) -> pl.Expr:
        return pl.col(f"label{list(self.columns.labels).index(name)}")

    def id(self, name: str) -> pl.Expr:
        return pl.col(f"id{list(self.columns.ids).index(name)}")

    def has(self, name: str | None) -> bool:
        return any(name in c for c in (self.columns.numbers, self.columns.labels, self.columns.ids))

    def is_missing(self, name: str) -> pl.Expr:
        if name in self.columns.numbers:
            return self.number(name).is_nan()
        return self.label(name) < 0 if name in self.columns.labels else self.id(name).is_null()


def validate(spec: Spec, wanted: Wanted, table: Table, columns: Columns) -> int:
    """Adds a problem to the columns for each broken rule. Returns how many rules there are."""
    view = _Frame(columns)
    rules = [*_general_rules(wanted, view), *_own_rules(wanted, view)]
    if wanted.role == "survey":
        rules += _respondent_rules(spec, view)
    rules = list({(rule.column, rule.problem): rule for rule in rules}.values())
    frame = view.build(table)
    for rule in schema.broken_rules(frame, rules):
        rows = frame.select(rule.offends).to_series()
        columns.reject(rows, f"{table.places.at(rule.column, rows)}: {rule.problem}")
    return len(rules)


def _general_rules(wanted: Wanted, view: _Frame) -> Iterator[Rule]:
    numbers, section = view.columns.numbers, wanted.section
    margins = [name for name in numbers if name not in wanted.uses and "=" in name]
    for name in numbers:
        yield schema.finite(name, view.number(name))
    if wanted.id and wanted.id in view.columns.ids:
        yield schema.unique(
            wanted.id, view.id(wanted.id), view.columns.ids[wanted.id].dtype.is_integer()
        )
    if (size := wanted.household_size) and size in numbers:
        yield schema.positive(size, view.number(size), "a household size")
    if isinstance(section, TotalsSpec):
        for name in (section.size or "", *(margin for margin in margins if ":" not in margin)):
            if name in numbers:
                yield schema.not_negative(name, view.number(name), "a population count")
    if wanted.role == "boundaries":
        yield from (schema.given(n, view.is_missing(n), "both codes") for n in view.columns.labels)


def _respondent_rules(spec: Spec, view: _Frame) -> list[Rule]:
    """A row without a weight is no respondent, and need not meet them."""
    rules = list(_design_rules(spec, view))
    rules += [rule for estimate in spec.estimates for rule in _response_rules(estimate, view)]
    if (column := spec.survey.weight) is None or column not in view.columns.numbers:
        return rules
    weights = view.columns.numbers[column]
    counts, is_faulty = (pl.lit(pl.Series(f(weights))) for f in (has_weight, beyond_calibration))
    rules = [replace(rule, offends=rule.offends & counts) for rule in rules]
    return [*rules, *schema.weights(column, counts, is_faulty)]


def _design_rules(spec: Spec, view: _Frame) -> Iterator[Rule]:
    survey = spec.survey
    groups = {"a stratum": survey.strata, "a cluster": survey.cluster}
    for what, name in (groups | {"a household": survey.household}).items():
        if name and view.has(name):
            yield schema.given(name, view.is_missing(name), what)


def _response_rules(estimate: EstimateSpec, view: _Frame) -> Iterator[Rule]:
    numbers = view.columns.numbers
    named = [name for name in responses(estimate) if name in numbers]
    are_counts = estimate.is_area_level and estimate.variance is None
    for name in (estimate.trials, estimate.sample_size, *(named if are_counts else ())):
        if name and name in numbers:
            yield schema.not_negative(name, view.number(name), "a count")
    if estimate.variance and estimate.variance in numbers:
        yield schema.not_negative(estimate.variance, view.number(estimate.variance), "a variance")
    for name in named:
        if estimate.trials and estimate.trials in numbers:
            problem = f"more successes than trials in `{estimate.trials}`. Are the two swapped?"
            yield schema.at_most(name, view.number(name), view.number(estimate.trials), problem)
        elif estimate.needs_binary_response and not has_text_response(estimate):
            yield schema.binary(name, view.number(name), estimate.name)


def _own_rules(wanted: Wanted, view: _Frame) -> Iterator[Rule]:
    for name, rules in wanted.section.columns.items():
        section = f"[{wanted.role}.columns.{name}]"
        if name in view.columns.numbers:
            yield from schema.in_range(name, view.number(name), rules, section)
        if rules.allowed and view.has(name):
            is_other = ~_is_among(name, rules.allowed, view) & ~view.is_missing(name)
            yield schema.allowed(name, is_other, section)
        if rules.max_missing is not None and view.has(name):
            units = pl.col("units").cast(pl.Int64)
            yield schema.mostly_given(
                name, view.is_missing(name), units, rules.max_missing, section
            )


def _is_among(name: str, values: tuple[Value, ...], view: _Frame) -> pl.Expr:
    known = pl.Series([spelt(value) for value in values]).unique()
    if name in view.columns.labels:
        levels = pl.Series(view.columns.labels[name].levels, dtype=pl.String)
        return view.label(name).is_in(np.flatnonzero(match_codes(levels, known).is_known).tolist())
    if name in view.columns.numbers:
        numbers = known.replace({"true": "1", "false": "0"}).cast(pl.Float64, strict=False)
        return view.number(name).is_in(numbers.to_list())
    codes = view.columns.ids[name].unique().drop_nulls()
    return view.id(name).is_in(codes.filter(match_codes(codes, known).is_known).to_list())

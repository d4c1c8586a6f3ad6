"""One source, read and validated: the same steps for the survey, the register and the totals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from comarca.deliveries.cleaning.by_period import tables_by_period
from comarca.deliveries.cleaning.convert import Columns, convert
from comarca.deliveries.cleaning.copies import stacked_copies
from comarca.deliveries.cleaning.equivalise import add_equivalised
from comarca.deliveries.cleaning.long_totals import sizes_from_levels, widened
from comarca.deliveries.cleaning.missing_codes import undeclared_codes
from comarca.deliveries.cleaning.validation import validate
from comarca.deliveries.cleaning.weights import has_weight, weightless
from comarca.deliveries.labels import Coded, spelt
from comarca.deliveries.locate import Delivery
from comarca.deliveries.named_columns import Use, Wanted, responses, variables, wanted_from
from comarca.deliveries.periods import EARLIER
from comarca.deliveries.problems import for_each
from comarca.deliveries.raw_table import Places, Table, counted
from comarca.deliveries.reading.formats import read_register, read_table
from comarca.deliveries.reading.neighbours import lists_every_domain, read_neighbours
from comarca.deliveries.reading.streamed.register import Stream
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools, Floats, Ints
from comarca.schemas.sources import SourceSpec, TotalsSpec
from comarca.spec import Spec

_SUM_OF_LEVELS = "sum of the levels"


@dataclass(frozen=True, repr=False)
class Source:
    wanted: Wanted
    rows: int  # in the delivery
    header: tuple[str, ...]
    places: Places
    numbers: Mapping[str, Floats]  # NaN where missing
    labels: Mapping[str, Coded]
    ids: Mapping[str, pl.Series]
    checks: tuple[Check, ...]
    size: str | None = None  # the column of the totals that has the population
    count: Ints | None = None  # as in Table
    find_units: Callable[[pl.Series], pl.DataFrame] | None = None
    period: str | None = None  # of these rows, where the delivery has a column of periods
    earlier: Mapping[str, "Source"] = field(default_factory=dict)  # its other rows, by period
    is_file: bool = True  # else a frame
    is_map: bool = False  # neighbours that list every domain, islands too
    rules: int = 0
    # The rows of a streamed register are its places. They lack the values of the columns that vary
    # within a place, each of which has a tally of its own.
    stream: Stream | None = None
    tallies: Mapping[str, "Source"] = field(default_factory=dict)

    @property
    def role(self) -> str:
        return self.wanted.role

    @property
    def name(self) -> str:
        return self.places.name

    @property
    def persons(self) -> Floats | None:
        """How many persons each row stands for; None where that is one."""
        size = self.numbers[self.wanted.household_size] if self.wanted.household_size else None
        if self.count is None:
            return size
        return self.count.astype(np.float64) * (1.0 if size is None else size)

    def has(self, column: str) -> bool:
        return column in self.numbers or column in self.labels

    def holder(self, column: str) -> "Source":
        """The source whose rows have the column's values."""
        return self.tallies.get(column, self)

    def is_given(self, column: str) -> Bools:
        if column in self.numbers:
            return ~np.isnan(self.numbers[column])
        return ~self.labels[column].is_missing

    def subset(self, rows: Ints) -> "Source":
        return replace(
            self,
            places=self.places.subset(rows),
            numbers={name: values[rows] for name, values in self.numbers.items()},
            labels={name: coded.take(rows).trimmed() for name, coded in self.labels.items()},
            ids={name: codes.gather(rows) for name, codes in self.ids.items()},
            count=None if self.count is None else self.count[rows],
        )

    def as_frame(self) -> pl.DataFrame:
        """The columns that were read, clean. One that is both a number and a label is a number."""
        labels = {name: coded.as_series() for name, coded in self.labels.items()}
        numbers = {name: pl.Series(v, nan_to_null=True) for name, v in self.numbers.items()}
        codes = {name: labels[name] for name in self.wanted.domain}
        return pl.DataFrame({**self.ids, **labels, **numbers, **codes})


def read_source(
    spec: Spec, role: str, origin: Any, also: Mapping[str, Use] | None = None
) -> Source:
    """Read a located delivery or a frame, and report all its problems at once.

    `also` names further columns to read. With it a register is never reduced to cells.
    """
    source, problems = examine_source(spec, role, origin, also)
    if problems or source is None:
        raise InputError(*problems)
    return source


def examine_source(
    spec: Spec, role: str, origin: Any, also: Mapping[str, Use] | None = None
) -> tuple[Source | None, list[str]]:
    """The problems, and the source without its faulty rows if enough is left to look for more."""
    role, _, earlier = role.partition(EARLIER)
    spec = spec.for_earlier(earlier) if earlier else spec
    wanted = wanted_from(spec, role, also)
    if role == "neighbours" and lists_every_domain(origin):
        usual = wanted_from(spec, "survey").domain[0]
        source, problems = _examine(spec, wanted, read_neighbours(origin, wanted, usual))
        return source and replace(source, is_map=True), problems
    column = wanted.section.period if isinstance(wanted.section, SourceSpec) else None
    delivered: Table | Stream
    if role == "register" and also is None and isinstance(origin, Delivery):
        by_domain = (name for each in spec.estimates for name in variables(each.area_covariates))
        delivered = read_register(origin, wanted, frozenset(by_domain))
    else:
        delivered = read_table(origin, wanted)
    if isinstance(delivered, Stream):
        return _examine_stream(spec, wanted, delivered)
    if column is None:
        source, problems = _examine(spec, wanted, delivered)
        return source and replace(source, is_file=isinstance(origin, Delivery)), problems
    (period, table), *others = tables_by_period(spec, wanted, delivered, column).items()
    source, problems = _examine(spec, wanted, table)
    sources: dict[str, Source] = {}
    for label, table in others:
        own = spec.for_earlier(label)
        found, faults = _examine(own, wanted_from(own, role), table)
        sources |= {label: found} if found else {}
        problems += [fault for fault in faults if fault not in problems]
    return source and replace(source, period=period, earlier=sources), problems


def _examine(spec: Spec, wanted: Wanted, delivered: Table) -> tuple[Source | None, list[str]]:
    table = widened(delivered, wanted)
    absent = {
        name: wanted.absent(name, table.header, table.places.name, key)
        for name, key in wanted.required.items()
        if name not in table.frame.columns and not (name == wanted.id and table.find_units)
    }
    problems = list(absent.values())
    if not table.frame.height:
        return None, problems or [f"{table.places.name} has no rows. Deliver it again."]
    columns = convert(table, wanted)
    rules = validate(spec, wanted, table, columns)
    problems += columns.problems
    if not problems:
        rows = delivered.frame.height if delivered.count is None else int(delivered.count.sum())
        return _screened(spec, _source(wanted, table, columns, rows, rules)), []
    is_linkable = all(wanted.required[name].startswith("estimate") for name in absent)
    if not is_linkable or len(columns.rejected) < len(columns.problems) or table.find_units:
        return None, problems
    sound = _sound_rows(wanted, table, columns)
    return sound and _respondents(spec, sound), problems


def _examine_stream(spec: Spec, wanted: Wanted, stream: Stream) -> tuple[Source | None, list[str]]:
    unasked = replace(wanted, required={})  # the reader has looked for those columns
    found = [_examine(spec, unasked, table) for table in (stream.places, *stream.tallies.values())]
    if problems := [problem for _, faults in found for problem in faults]:
        return None, problems
    places, *tallies = (source for source, _ in found if source)
    numbers, labels, height = dict(places.numbers), dict(places.labels), stream.places.frame.height
    for tally in tallies:
        numbers |= {name: np.full(height, np.nan) for name in tally.numbers}
        labels |= {name: own.take(np.full(height, -1)) for name, own in tally.labels.items()}
    rules = sum(own.rules for own in (places, *tallies)) + bool(wanted.id)
    checks = [check for own in (places, *tallies) for check in own.checks[1:]]
    return replace(
        places,
        wanted=wanted,
        numbers=numbers,
        labels=labels,
        checks=(_rows_check(wanted, places.name, places.rows, rules), *checks),
        stream=stream,
        tallies=dict(zip(stream.tallies, tallies, strict=True)),
    ), []


def _rows_check(wanted: Wanted, name: str, rows: int, rules: int) -> Check:
    verdict = f"{name}: {counted(rows, 'row')}, and {counted(rules, 'rule')} met."
    return Check(f"{wanted.role}_rows", rows, verdict)


def _source(wanted: Wanted, table: Table, columns: Columns, rows: int, rules: int) -> Source:
    checks = (
        _rows_check(wanted, table.places.name, rows, rules),
        *table.checks,
        *_fill(columns, table, wanted),
        *add_equivalised(columns, table.places, wanted),
    )
    return Source(
        wanted,
        rows,
        table.header,
        table.places,
        columns.numbers,
        columns.labels,
        columns.ids,
        checks,
        _size_column(wanted, table, columns),
        table.count,
        table.find_units,
        rules=rules,
    )


def _screened(spec: Spec, source: Source) -> Source:
    """With the warnings about values that break no rule, and are still unlikely to be meant."""
    source = _respondents(spec, source)
    wanted = source.wanted
    numbers = {name: own for name, own in source.numbers.items() if not wanted.is_replicate(name)}
    checks = list(undeclared_codes(numbers, source.count, source.places, wanted))
    if source.role == "survey":
        columns = Columns(numbers, dict(source.labels), dict(source.ids))
        checks += stacked_copies(spec, columns, wanted.domain, source.name)
    return replace(source, checks=(*source.checks, *checks))


def _respondents(spec: Spec, source: Source) -> Source:
    """Rows without a weight leave only now, since they are members of their households."""
    column = spec.survey.weight
    if source.role != "survey" or column is None:
        return source
    counts = has_weight(source.numbers[column])
    if counts.all() or not counts.any():
        return source
    answers = (name for estimate in spec.estimates for name in responses(estimate))
    has_answer = np.logical_or.reduce([source.is_given(n) for n in answers if source.has(n)])
    kept = source.subset(np.flatnonzero(counts))
    domains = [len(own.labels[source.wanted.domain[0]].levels) for own in (source, kept)]
    check = weightless(column, counts, has_answer, domains[0] - domains[1], source.places)
    return replace(kept, checks=(*source.checks, check))


def _size_column(wanted: Wanted, table: Table, columns: Columns) -> str | None:
    section = wanted.section
    if not isinstance(section, TotalsSpec):
        return None
    if section.size is None and table.was_long and section.values == "totals":
        sizes = sizes_from_levels(columns.numbers, wanted)
        if sizes is not None:
            columns.numbers[_SUM_OF_LEVELS] = sizes
            return _SUM_OF_LEVELS
    return section.size


def _sound_rows(wanted: Wanted, table: Table, columns: Columns) -> Source | None:
    """Each row of the totals or the boundaries is needed, and so is most of any other source."""
    is_faulty = np.logical_or.reduce([np.zeros(table.frame.height, dtype=bool), *columns.rejected])
    if wanted.role not in ("survey", "register") or is_faulty.mean() > 0.5:
        return None
    try:
        source = _source(wanted, table, columns, table.frame.height, 0)
    except InputError:
        return None
    return source.subset(np.flatnonzero(~is_faulty))


def _fill(columns: Columns, table: Table, wanted: Wanted) -> list[Check]:
    checks = []
    for name, rules in wanted.section.columns.items():
        if rules.fill is None or not (name in columns.numbers or name in columns.labels):
            continue
        if name in columns.labels:
            coded = columns.labels[name]
            gaps = coded.is_missing
            filled = Coded((), np.where(gaps, np.int32(len(coded.levels)), coded.index))
            columns.labels[name] = filled.relabelled([*coded.levels, spelt(rules.fill)]).trimmed()
        if name in columns.numbers:
            if isinstance(rules.fill, str):
                raise InputError(
                    f"[{wanted.role}.columns.{name}]: `fill` is text, but the column holds "
                    "numbers. Give a number, or list the column in `categorical`."
                )
            gaps = np.isnan(columns.numbers[name])
            columns.numbers[name] = np.where(gaps, rules.fill, columns.numbers[name])
        units = int(gaps.sum() if table.count is None else table.count[gaps].sum())
        verdict = f"{table.places.name}: `fill` replaced {counted(units, 'gap')} in `{name}`."
        checks.append(Check(f"{wanted.role}_filled:{name}", units, verdict))
    return checks


def read_sources(spec: Spec, origins: Mapping[str, Any]) -> dict[str, Source]:
    """One bad delivery does not hide the problems of the next.

    Where the spec leaves the period open, the survey's newest is that of the other sources too.
    """

    def read(role: str) -> Source:
        nonlocal spec
        source = read_source(spec, role, origins[role])
        spec = spec.at(source.period)
        return source

    return for_each(origins, read)

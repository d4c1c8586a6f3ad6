"""Figures and findings as the result tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from comarca.estimation.chain.findings import Check, Findings, Note, Series
from comarca.estimation.chain.flags import has_few_respondents, is_small_population
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures
from comarca.methods.arrays import Bools, Floats, divide
from comarca.schemas.result_rules import validated
from comarca.schemas.results import COLUMNS, STATUSES, Results, combine


def tabulate(job: Job, figures: Mapping[str, Figures], findings: Findings) -> Results:
    name = job.estimate.name
    areas = _area_columns(job)
    estimates = [
        _with_empty_domains(
            job,
            _frame("estimates", areas | _figure_columns(job, indicator, figure, findings.notes)),
        )
        for indicator, figure in figures.items()
    ]
    parameters = [(name, p.name, p.value, p.se) for p in findings.parameters]
    return Results(
        estimates=pl.concat(estimates),
        parameters=_from_rows("parameters", parameters),
        diagnostics=_diagnostics(name, findings.checks),
        details=_details(job, findings.series),
    )


def assemble(delivery_checks: Iterable[Check], parts: Sequence[Results]) -> Results:
    """The validated tables of a run. Checks of the deliveries belong to no estimate."""
    results = combine(parts)
    diagnostics = pl.concat([_diagnostics(None, delivery_checks), results.diagnostics])
    return validated(replace(results, diagnostics=diagnostics))


def _area_columns(job: Job) -> dict[str, Any]:
    areas, domains = job.areas, job.inputs.domains
    larger = len(areas) - job.domain_count
    return {
        "estimate": [job.estimate.name] * len(areas),
        "domain": areas.codes,
        "sample_size": areas.sums(job.sample_sizes).round(),
        "population_size": None if domains.sizes is None else areas.sums(domains.sizes),
        "area_level": areas.level_of_area,
        "domain_name": None if domains.names is None else [*domains.names, *[None] * larger],
    }


def _with_empty_domains(job: Job, rows: pl.DataFrame) -> pl.DataFrame:
    """A domain in which nobody lives takes no part in the fit, but still gets its row."""
    codes = job.inputs.domains.empty
    if not codes:
        return rows
    same = {name: rows[name][0] for name in ("estimate", "indicator", "area_level")}
    same |= {"sample_size": 0, "population_size": 0, "status": "missing", "note": "no population"}
    columns = {name: [value] * len(codes) for name, value in same.items()} | {"domain": codes}
    return pl.concat(
        [rows[: job.domain_count], _frame("estimates", columns), rows[job.domain_count :]]
    )


def _figure_columns(
    job: Job, indicator: str, figure: Figures, notes: Sequence[Note]
) -> dict[str, Any]:
    count = len(job.areas)
    own_notes = [note for note in notes if note.indicator in (None, indicator)]
    columns = {"indicator": [indicator] * count, "value": figure.value}
    if figure.mse is not None and figure.bounds is not None:
        cv = divide(np.sqrt(figure.mse), np.abs(figure.value))
        cv = cv if figure.change_in is None else np.full(count, np.nan)
        columns |= {"mse": figure.mse, "cv": cv, "lower": figure.bounds[0]}
        columns |= {"upper": figure.bounds[1]}
    if figure.ranks is not None:
        ranks = np.pad(
            1.0 * figure.ranks, ((0, 0), (0, count - job.domain_count)), constant_values=np.nan
        )
        columns |= dict(zip(("rank", "rank_lower", "rank_upper"), ranks.round(), strict=True))
    return columns | _flag_columns(own_notes, count)


def _flag_columns(notes: Sequence[Note], count: int) -> dict[str, Any]:
    """Each row gets the worst status among its notes, and their words, the gravest first."""
    applying = [(note, rows) for note in notes if (rows := _rows(note, count)).any()]
    applying.sort(key=lambda pair: -STATUSES.index(pair[0].status))
    worst = np.zeros(count, dtype=int)
    words = np.full(count, "", dtype=object)
    for note, rows in applying:
        worst[rows] = np.maximum(worst[rows], STATUSES.index(note.status))
        words[rows] += "; " + note.text
    return {"status": [STATUSES[i] for i in worst], "note": [text[2:] or None for text in words]}


def _rows(note: Note, count: int) -> Bools:
    if note.areas is None:
        return np.ones(count, dtype=bool)
    return np.concatenate([note.areas, np.zeros(count - len(note.areas), dtype=bool)])


def _diagnostics(estimate: str | None, checks: Iterable[Check]) -> pl.DataFrame:
    rows = [(estimate, c.name, c.value, c.verdict, bool(c.attention)) for c in checks]
    return _from_rows("diagnostics", rows)


def _details(job: Job, all_series: Sequence[Series]) -> pl.DataFrame:
    hidden = is_small_population(job) | has_few_respondents(job)
    codes = job.areas.codes
    frames = [_from_rows("details", [])]
    for series in all_series:
        shown = (
            np.ones(len(series.x), dtype=bool) if series.domain is None else ~hidden[series.domain]
        )
        count = int(shown.sum())
        columns = {
            "estimate": [job.estimate.name] * count,
            "series": [series.name] * count,
            "group": [series.group] * count,
            "domain": None if series.domain is None else [codes[i] for i in series.domain[shown]],
            "x": series.x[shown],
            "y": series.y[shown],
            "se": None if series.se is None else series.se[shown],
        }
        frames.append(_frame("details", columns))
    return pl.concat(frames)


def _frame(table: str, columns: Mapping[str, Any]) -> pl.DataFrame:
    height = len(columns["estimate"])
    return pl.DataFrame(
        [_column(name, kind, columns.get(name), height) for name, kind in COLUMNS[table].items()]
    )


def _column(
    name: str, kind: type[pl.DataType], values: Floats | Sequence[Any] | None, height: int
) -> pl.Series:
    """What is unknown is null, never NaN."""
    if values is None:
        return pl.Series(name, [None] * height, kind)
    if not kind.is_numeric():
        return pl.Series(name, values, kind)
    numbers = pl.Series(name, np.array(values, dtype=float), nan_to_null=True)
    return numbers if kind is pl.Float64 else numbers.cast(kind)


def _from_rows(table: str, rows: Sequence[tuple[Any, ...]]) -> pl.DataFrame:
    return _frame(table, {name: [row[i] for row in rows] for i, name in enumerate(COLUMNS[table])})

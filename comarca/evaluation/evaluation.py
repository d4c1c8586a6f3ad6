"""A finished evaluation, and the files that it is kept in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from comarca.evaluation.charts import charts_of
from comarca.evaluation.honesty import BY_ESTIMATE, BY_SIZE, FLAGGED, OK, honesty_table
from comarca.evaluation.population import Population
from comarca.evaluation.study import ALL, collect
from comarca.evaluation.trial import Record
from comarca.evaluation.verdicts import TOLERATED_UNDERCOVERAGE, Contest, Key, contests
from comarca.evaluation.wording import COLUMNS, DISTRIBUTION, SINGLE_AREAS, UNCERTAINTY, figure
from comarca.files import write_atomically
from comarca.publication.report.drawing import house_style
from comarca.publication.report.templating import render_template

CSV, HTML = "evaluation.csv", "evaluation.html"
INTERVALS = "intervals.csv"


@dataclass(frozen=True, repr=False)
class Evaluation:
    title: str
    description: str | None
    setting: Mapping[str, str]  # how the study was set up, in words
    cautions: Sequence[str]
    table: pl.DataFrame  # as Study.table gives it, with the `quantity` of each row
    contests: Sequence[Contest]
    intervals: pl.DataFrame = field(default_factory=pl.DataFrame)  # as honesty_table gives it
    level: float = 0.95

    def rows(self, key: Key, size_class: str = ALL) -> dict[str, tuple[float | None, float | None]]:
        """Each measure's value and Monte Carlo error."""
        rows = self.table.filter(estimate=key[0], indicator=key[1], size_class=size_class)
        return {m: (v, e) for m, v, e in rows.select("measure", "value", "mc_error").rows()}

    def classes(self, contest: Contest) -> dict[str, float]:
        """Those that any of its estimates reaches, with their mean number of areas."""
        rows = self.table.filter(quantity=contest.quantity)
        return dict(rows.select("size_class", "domains").rows())

    def summary(self, contest: Contest) -> pl.DataFrame:
        """A column of text for each estimate: every measure, then its RRMSE in each class."""
        lines = {column.title: (name, ALL) for name, column in COLUMNS.items()}
        lines |= {f"RRMSE {c}": ("rrmse", c) for c in self.classes(contest) if c != ALL}
        columns = {contest.quantity: list(lines)}
        for key in contest.shared:
            columns[key[0]] = [self._cell(key, *line) for line in lines.values()]
        return pl.DataFrame(columns)

    def breakdown(
        self, key: Key, status: str, measure: str, groups: Sequence[str] = (ALL,)
    ) -> list[tuple[str, bool]]:
        """Each group's figure as text, and whether it is a coverage that is clearly too low."""
        rows = self.intervals.filter(
            estimate=key[0], indicator=key[1], status=status, measure=measure
        )
        found = {g: (v, e) for g, v, e in rows.select("group", "value", "mc_error").rows()}
        return [self._judged(measure, *found.get(group, (None, None))) for group in groups]

    def _judged(self, measure: str, value: float | None, error: float | None) -> tuple[str, bool]:
        if value is None or measure == "mse_ratio":
            return figure("mse_ratio", value), False
        is_low = value + 2 * (error or 0) < self.level - TOLERATED_UNDERCOVERAGE
        return f"{value:.0%}", is_low and measure == "coverage"

    def with_intervals(self, contest: Contest) -> list[Key]:
        known = self.intervals.filter(measure="coverage").drop_nulls("value")
        keys = set(known.select("estimate", "indicator").rows())
        return [key for key in contest.shared if key in keys]

    def interval_summary(self, contest: Contest) -> pl.DataFrame:
        """A column for each estimate that has intervals: coverage and MSE ratio by group."""
        lines = {"all rows": (ALL, ALL), "ok rows": (OK, ALL), "flagged rows": (FLAGGED, ALL)}
        lines |= {group: (ALL, group) for group in (*BY_ESTIMATE, *BY_SIZE)}
        columns = {"Coverage / MSE ratio (share ok)": list(lines)}
        for key in self.with_intervals(contest):
            columns[key[0]] = [self._interval_cell(key, *line) for line in lines.values()]
        return pl.DataFrame(columns)

    def _interval_cell(self, key: Key, status: str, group: str) -> str:
        covered, ratio, share = (
            self.breakdown(key, rows, measure, [group])[0][0]
            for rows, measure in ((status, "coverage"), (status, "mse_ratio"), (OK, "share"))
        )
        return f"{covered} / {ratio} ({share})" if status == ALL else f"{covered} / {ratio}"

    def tables(self, contest: Contest) -> list[pl.DataFrame]:
        """The summary, and the intervals' if any estimate has them."""
        intervals = self.interval_summary(contest)
        return [self.summary(contest), *([intervals] if intervals.width > 1 else [])]

    def _cell(self, key: Key, measure: str, size_class: str) -> str:
        value, error = self.rows(key, size_class).get(measure, (None, None))
        text = figure(measure, value)
        return (
            text if value is None or error is None else f"{text} ±{figure(measure, error, value)}"
        )


def evaluate(title: str, population: Population, records: Sequence[Record]) -> Evaluation:
    spec = population.spec
    study = collect(records, spec.evaluation.size_classes)
    quantities = population.truth.quantities
    table = study.table()
    named = [quantities[key] for key in table.select("estimate", "indicator").rows()]
    failures = study.failures.group_by("estimate", maintain_order=True).agg(
        pl.len(), pl.first("reason")
    )
    failed = [
        f"`{name}` failed on {count} of {study.samples} samples, which its figures leave out. "
        f"The first reason: {reason}"
        for name, count, reason in failures.rows()
    ]
    return Evaluation(
        title,
        spec.description,
        population.setting,
        [*population.cautions, *failed],
        table.insert_column(2, pl.Series("quantity", named, pl.String)),
        contests(study, quantities, spec.level),
        honesty_table(study),
        spec.level,
    )


def page(evaluation: Evaluation) -> str:
    with house_style():
        charts = [charts_of(contest) for contest in evaluation.contests]
    groups = {
        "Single areas": SINGLE_AREAS,
        "Distribution": DISTRIBUTION,
        "Stated error": UNCERTAINTY,
    }
    return render_template(
        "evaluation.html",
        evaluation=evaluation,
        charts=charts,
        groups=groups,
        columns=COLUMNS,
        shown=figure,
        fifths=(BY_ESTIMATE, BY_SIZE),
    )


def save(evaluation: Evaluation, folder: Path) -> None:
    html = page(evaluation)
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / CSV, evaluation.table.write_csv().encode())
    write_atomically(folder / INTERVALS, evaluation.intervals.write_csv().encode())
    write_atomically(folder / HTML, html.encode())

"""A finished evaluation, and the files that it is kept in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from comarca.evaluation.charts import charts_of
from comarca.evaluation.population import Population
from comarca.evaluation.study import ALL, collect
from comarca.evaluation.trial import Record
from comarca.evaluation.verdicts import Contest, Key, contests
from comarca.evaluation.wording import COLUMNS, DISTRIBUTION, SINGLE_AREAS, UNCERTAINTY, figure
from comarca.files import write_atomically
from comarca.publication.report.drawing import house_style
from comarca.publication.report.templating import render_template

CSV, HTML = "evaluation.csv", "evaluation.html"


@dataclass(frozen=True, repr=False)
class Evaluation:
    title: str
    description: str | None
    setting: Mapping[str, str]  # how the study was set up, in words
    cautions: Sequence[str]
    table: pl.DataFrame  # as Study.table gives it, with the `quantity` of each row
    contests: Sequence[Contest]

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
    )


def save(evaluation: Evaluation, folder: Path) -> None:
    html = page(evaluation)
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / CSV, evaluation.table.write_csv().encode())
    write_atomically(folder / HTML, html.encode())

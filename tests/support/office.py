"""A small statistical office on disk: a spec, its deliveries and its store."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.estimation import steps
from comarca.estimation.disclosure.exposure import exposure_of, has_direct_twin
from comarca.estimation.disclosure.guarded import guard, needs_refit
from comarca.estimation.disclosure.refit import refit
from comarca.pipeline import estimate_all, job_for, link_sources
from comarca.releases.manifest import EstimateRecord
from comarca.releases.planning.plan import plan_for
from comarca.releases.publish import draft_of, method_of, publish
from comarca.releases.store import store_of
from comarca.schemas.results import combine
from comarca.spec import read_spec
from tests.support.commands import comarca

SPEC = """
name = "{name}"
period = "2025"

[survey]
path = "in/survey_{{period}}*.csv"
domain = "area"
id = "person"
weight = "weight"

[register]
path = "in/register_{{period}}*.csv"

[[estimate]]
name = "by_age"
response = "income"
covariates = ["age"]

[[estimate]]
name = "by_tax"
response = "income"
covariates = ["tax"]
mse = "bootstrap"
replicates = {replicates}
"""
TINY_AREA = "12"  # too few persons to publish


def population():
    random = np.random.default_rng(7)
    area = np.repeat(np.arange(1, 13), [*[100] * 11, 6])
    age, tax = random.integers(18, 80, len(area)), random.normal(50, 10, len(area)).round(1)
    income = 500 + 5 * age + 20 * tax + random.normal(0, 80, 13)[area]
    income += random.normal(0, 150, len(area))
    columns = {"area": area, "age": age, "tax": tax, "income": income.round()}
    return pl.DataFrame(columns).with_row_index("person", 1)


def survey():
    return population().gather_every(5).select("person", "area", "income", weight=5.0)


def register():
    return population().drop("income")


def richer(factor):
    return survey().with_columns(pl.col("income") * factor)


def unreadable_survey():
    """Line 4 has text for an income."""
    income = survey()["income"].cast(pl.String).scatter(2, "plenty")
    return survey().with_columns(income)


@dataclass(frozen=True)
class Office:
    folder: Path

    @property
    def spec(self):
        return self.folder / "spec.toml"

    @property
    def store(self):
        return store_of(read_spec(self.spec))

    def deliver(self, name, table):
        table.write_csv(self.folder / "in" / name)
        return self.folder / "in" / name

    def edit(self, old, new):
        text = self.spec.read_text()
        assert old in text
        self.spec.write_text(text.replace(old, new))

    def add(self, text):
        self.spec.write_text(f"{self.spec.read_text()}\n{text}\n")

    def command(self, name, *options):
        return comarca(name, self.spec, *options)

    def run(self, *options):
        ended = self.command("run", *options)
        assert ended.status == 0, ended.stderr
        return ended

    def release(self, version, period="2025"):
        return self.store.open(period, version)

    def statuses(self):
        rows = json.loads(self.command("releases", "--format", "json").stdout)
        return [row["status"] for row in rows]


def new_office(folder, name="incomes", replicates=120):
    (folder / "in").mkdir(parents=True)
    office = Office(folder)
    office.spec.write_text(SPEC.format(name=name, replicates=replicates))
    office.deliver("survey_2025.csv", survey())
    office.deliver("register_2025.csv", register())
    return office


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def draft_for(office, period="2025"):
    spec = read_spec(office.spec).model_copy(update={"period": period})
    results = estimate_all(spec, link_sources(spec, {}), {}, 1)
    records = [EstimateRecord(name=e.name, method=method_of(e), key=e.name) for e in spec.estimates]
    return draft_of(plan_for(spec, office.store, period), {"survey": 222}, records, results, "none")


def guarded_draft(office, period="2025"):
    """With the refits that the flow makes."""
    spec = read_spec(office.spec).model_copy(update={"period": period})
    linked, parts = link_sources(spec, {}), []
    for estimate in spec.estimates:
        job = job_for(spec, estimate, inputs_for(linked, estimate))
        parts.append(both_tables(job, has_direct_twin(estimate, spec.estimates)))
    results, guarded = map(combine, zip(*parts, strict=True))
    records = [EstimateRecord(name=e.name, method=method_of(e), key=e.name) for e in spec.estimates]
    plan = plan_for(spec, office.store, period)
    return draft_of(plan, {"survey": 222}, records, results, "none", guarded=guarded)


def both_tables(job, has_twin=False):
    prediction = steps.predict(job, fitted := steps.fit(job))
    errors = [steps.replicate(job, fitted, batch) for batch in steps.batches(job)]
    results, exposure = steps.finish(job, prediction, errors), exposure_of(job, has_twin)
    second = refit(job, exposure) if needs_refit(job, exposure, prediction.is_unpooled) else None
    return results, guard(job, exposure, results, second, prediction.is_unpooled)


def stored(office, period="2025"):
    """Publish without the flow and its report, for tests of the store."""
    return publish(office.store, draft_for(office, period), "<p>A report</p>")

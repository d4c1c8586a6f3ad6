"""A small statistical office on disk: a spec, its deliveries and its store."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from comarca.pipeline import estimate_all, link_sources
from comarca.releases.manifest import EstimateRecord
from comarca.releases.plan import plan_for
from comarca.releases.publish import draft_of, method_of, publish
from comarca.releases.store import store_of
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


def stored(office, period="2025"):
    """Publish without the flow and its report, for tests of the store."""
    return publish(office.store, draft_for(office, period), "<p>A report</p>")

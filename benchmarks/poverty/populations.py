"""Populations of different shape. Those that we may not distribute are read from a folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from comarca.demo.country import FULL, draw_country


@dataclass(frozen=True, repr=False)
class Population:
    units: pl.DataFrame
    domain: str
    response: str
    covariates: Sequence[str]
    sample_size: int
    id: str | None = None  # links respondents to their units

    @property
    def is_categorical(self) -> bool:
        return all(self.units[name].dtype == pl.String for name in self.covariates)


def demo() -> Population:
    units = draw_country(replace(FULL, years=1)).register.cast({"tax_band": pl.String})
    covariates = ["education", "tax_band"]
    return Population(units, "municipality", "true_income", covariates, 20_000, "person")


def heavy_tailed(persons: int = 100_000, domains: int = 50) -> Population:
    """Log-logistic incomes with a Pareto index near 2.5, more unequal in some domains."""
    random = np.random.default_rng(2)
    shares = random.lognormal(0, 0.5, domains)
    domain = random.choice(domains, persons, p=shares / shares.sum())
    skill = random.normal(0, 0.3, domains)[domain] + random.standard_normal(persons)
    grade = np.digitize(skill, [-1, -0.3, 0.3, 1])
    sector = random.integers(3, size=persons)
    scale = 0.36 * random.lognormal(0, 0.1, domains)
    logs = 10 + 0.25 * grade + 0.15 * sector + random.normal(0, 0.15, domains)[domain]
    income = np.exp(logs + scale[domain] * random.logistic(size=persons))
    units = pl.DataFrame({"area": domain, "grade": grade, "sector": sector}).cast(pl.String)
    return Population(
        units.with_columns(income=income), "area", "income", ["grade", "sector"], 2_000
    )


def austria(folder: Path) -> Population:
    """emdi's `eusilcA_pop`: synthetic households, with income components as covariates."""
    units = pl.read_csv(folder / "austria" / "register.csv", infer_schema_length=None)
    covariates = [name for name in units.columns if name not in ("eqIncome", "state", "district")]
    return Population(units, "district", "eqIncome", covariates, 2_000)


def schools(folder: Path) -> Population:
    """survey's `apipop`: real schools, with a bounded and nearly symmetric score."""
    units = pl.read_csv(folder / "schools" / "register.csv", infer_schema_length=None)
    return Population(units, "cname", "api99", ["meals", "ell", "stype"], 1_000, "cds")


def eusilc(folder: Path) -> Population:
    """laeken's `eusilc`, taken as a population. Its covariates say little."""
    units = pl.read_csv(folder / "laeken" / "survey.csv", infer_schema_length=None).with_columns(
        group=pl.concat_str("db040", "rb090", separator=" "),
        age=(pl.col("age") // 15).clip(0, 5).cast(pl.String),
        size=pl.col("eqSS").round().clip(1, 3).cast(pl.String),
    )
    return Population(units, "group", "eqIncome", ["age", "size"], 900)


def spain(folder: Path) -> Population:
    """sae's `incomedata`, taken as a population. Some incomes are negative."""
    covariates = ["gen", "nat", "educ", "labor"]
    units = pl.read_csv(folder / "spain" / "survey.csv", infer_schema_length=None)
    units = units.filter(pl.col("educ") > 0).cast(dict.fromkeys(covariates, pl.String))
    return Population(units, "prov", "income", covariates, 2_000)


GENERATED: dict[str, Callable[[], Population]] = {"demo": demo, "heavy_tailed": heavy_tailed}
READ: dict[str, Callable[[Path], Population]] = {
    "austria": austria,
    "schools": schools,
    "eusilc": eusilc,
    "spain": spain,
}


def population_named(name: str, data: Path) -> Population:
    return GENERATED[name]() if name in GENERATED else READ[name](data)

"""The generated data that the timings run on."""

from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from comarca.methods.arrays import Floats, Ints

UNITS, DOMAINS, RESPONDENTS = 1_000_000, 400, 20_000
COVARIATES = ["c1", "c2", "c3", "c4", "b1", "b2", "b3", "b4"]
SLOPES = np.array([0.25, -0.15, 0.1, 0.05, 0.3, -0.2, 0.1, 0.15])
POVERTY_LINE = 12_000.0


def write_workload(folder: Path, scale: int) -> None:
    """Survey, register, totals and true indicators, for log-normal incomes."""
    random = np.random.default_rng(scale)
    domains = DOMAINS * scale
    home = _homes(random, UNITS * scale, domains)
    density = random.normal(size=domains)
    register = pl.DataFrame({"domain": home} | _covariates(random, home, domains))
    levels = 9.7 + 0.1 * np.sin(2 * density) + random.normal(0, 0.12, domains)
    logs = levels[home] + register[COVARIATES].to_numpy() @ SLOPES
    population = register.with_columns(income=np.exp(logs + random.normal(0, 0.45, len(home))))
    totals = register.group_by("domain").agg(pl.len().alias("size"), pl.mean(*COVARIATES))
    folder.mkdir(parents=True)
    register.write_parquet(folder / "register.parquet")
    survey = population.sample(RESPONDENTS * scale, seed=1)
    survey.write_parquet(folder / "survey.parquet")
    _in_clusters(survey, random).write_parquet(folder / "clustered.parquet")
    totals.sort("domain").with_columns(density=density).write_parquet(folder / "totals.parquet")
    _truth(population).write_parquet(folder / "truth.parquet")


def _in_clusters(survey: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """The same respondents in clusters of ten, each with an effect on its incomes."""
    place = pl.int_range(pl.len()).over("domain") // 10
    survey = survey.with_columns(cluster=pl.struct("domain", place=place).rank("dense"))
    effects = random.lognormal(0, 0.15, survey.height + 1)[survey["cluster"].to_numpy()]
    return survey.with_columns(pl.col("income") * effects)


def _homes(random: np.random.Generator, units: int, domains: int) -> Ints:
    shares = random.lognormal(0, 1, domains)
    sizes = 50 + random.multinomial(units - 50 * domains, shares / shares.sum())
    return random.permutation(np.repeat(np.arange(domains), sizes))


def _covariates(random: np.random.Generator, home: Ints, domains: int) -> dict[str, Floats]:
    columns = {}
    for name in COVARIATES:
        score = random.normal(0, 0.3, domains)[home] + random.normal(size=len(home))
        columns[name] = score if name.startswith("c") else (score > 0.3).astype(float)
    return columns


def _truth(population: pl.DataFrame) -> pl.DataFrame:
    income, count = pl.col("income"), pl.len()
    fifth = count // 5
    return population.group_by("domain").agg(
        mean=income.mean(),
        poverty_rate=(income < POVERTY_LINE).mean(),
        fgt1=(1 - income / POVERTY_LINE).clip(0).mean(),
        gini=((2 * income.rank() - count - 1) * income).sum() / (count * income.sum()),
        s80_s20=income.top_k(fifth).sum() / income.bottom_k(fifth).sum(),
    )


def area_table(areas: int) -> pl.DataFrame:
    """Direct estimates with their variances and eight covariates."""
    random = np.random.default_rng(1)
    x, variance = random.normal(size=(areas, len(SLOPES))), random.uniform(0.1, 2, areas)
    direct = 10 + x @ SLOPES + random.normal(0, np.sqrt(0.5 + variance))
    table = pl.DataFrame(x, COVARIATES)
    return table.with_columns(domain=np.arange(areas), direct=direct, variance=variance)


_CATEGORICAL_SPEC = """\
name = "large"
period = "1"
survey = { path = "survey.parquet", domain = "domain" }
register = { path = "register.parquet" }
"""
_CATEGORICAL_ESTIMATE = """
[[estimate]]
name = "{predictor}"
predictor = "{predictor}"
response = "income"
covariates = ["age", "sex", "education"]
categorical = ["age", "sex", "education"]
indicators = {indicators}
"""


def write_categorical(folder: Path, rows: int) -> Path:
    """A Parquet register of categorical covariates, written by DuckDB. Returns its spec."""
    folder.mkdir(parents=True)
    with duckdb.connect() as database:
        database.sql(
            """SELECT floor(pow(hash(range, 0) % 100000 / 1e5, 2) * $domains)::INT AS domain,
                      (hash(range * 7 + 1) % 8)::INT AS age, (hash(range * 11 + 2) % 2)::INT AS sex,
                      'level ' || hash(range * 13 + 3) % 5 AS education
               FROM range($rows)""".replace("$domains", str(DOMAINS)).replace("$rows", str(rows))
        ).write_parquet(str(folder / "register.parquet"))
    survey = pl.read_parquet(folder / "register.parquet", n_rows=RESPONDENTS)
    random = np.random.default_rng(1)
    noise = random.normal(0, 0.12, DOMAINS)[survey["domain"]] + random.normal(0, 0.5, RESPONDENTS)
    logs = 9.5 + 0.08 * pl.col("age") + 0.2 * pl.col("sex") + noise
    survey.with_columns(income=logs.exp()).write_parquet(folder / "survey.parquet")
    estimates = {"linear": ["mean"], "empirical_best": ["poverty_rate", "gini"]}
    text = _CATEGORICAL_SPEC + "".join(
        _CATEGORICAL_ESTIMATE.format(predictor=name, indicators=indicators)
        for name, indicators in estimates.items()
    )
    (folder / "spec.toml").write_text(text)
    return folder / "spec.toml"

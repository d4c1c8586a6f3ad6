"""A made-up register with continuous, skewed covariates, and a survey of it."""

from functools import cache

import numpy as np
import polars as pl
from scipy.special import expit

SIZES = (40, 280, 700, 1500, 3000, 3000, 5000, 5000, 8000, 12_000, 20_000, 2000)
COVARIATES = ["age", "wealth", "schooling", "age:wealth"]


@cache
def people(sizes=SIZES):
    random = np.random.default_rng(11)
    town = random.permutation(np.arange(len(sizes)).repeat(sizes))
    units = len(town)
    level, other = random.normal(0, 0.15, (2, len(sizes)))[:, town]
    age, school = random.uniform(18, 90, units), random.integers(0, 3, units)
    wealth = random.gamma(2, np.exp(random.normal(0, 0.2, len(sizes)))[town])
    score = level + 0.12 * wealth + 0.2 * school - ((age - 50) / 40) ** 2
    income = np.exp(9.5 + score + random.normal(0, 0.4, units))
    has_none = random.random(units) < expit(other + 1 - 0.05 * age - 0.3 * wealth)
    columns = {
        "person": np.arange(units) + 1000,
        "town": town + 1,
        "region": np.where(town < 5, "east", "west"),
        "block": 100 * town + random.integers(0, 12, units),
        "members": random.integers(1, 6, units),
        "age": age,
        "wealth": wealth.astype(np.float32),
        "schooling": np.array(["low", "middle", "high"])[school],
        "coast": random.normal(size=len(sizes))[town],
        "income": income,
        "earnings": income * ~has_none,
        "works": 1 * (random.random(units) < expit(2 * score)),
        "visits": random.poisson(np.exp(score)),
    }
    return pl.DataFrame(columns)


def register(sizes=SIZES):
    return people(sizes).drop("income", "earnings", "works", "visits")


def survey(sizes=SIZES, respondents=1500):
    """The last town has no respondent."""
    sampled = people(sizes).filter(pl.col("town") < len(sizes)).head(respondents)
    return sampled.drop("region", "coast")


def write_parts(folder, *parts, rows=7000):
    folder.mkdir(parents=True)
    for number, part in enumerate(parts):
        part.write_parquet(folder / f"{number}.parquet", row_group_size=rows)
    return str(folder)

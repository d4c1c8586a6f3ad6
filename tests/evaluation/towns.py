"""A small register with a survey of it, and the spec that evaluates estimates on them."""

from pathlib import Path

import numpy as np
import polars as pl

from comarca.evaluation.population import population_of
from comarca.evaluation.study import run_study
from comarca.spec import parse_spec

SIZES = np.arange(1, 25) * 15 + 20
SURVEYED = np.r_[0, 0, np.arange(2, 24)]
DIRECT = {"name": "direct", "model": "direct", "response": "income"}
MIXED = {"name": "mixed", "response": "income", "covariates": ["wage"]}


def register():
    random = np.random.default_rng(5)
    town = np.repeat(np.arange(24), SIZES)
    wage = random.normal(10 + random.normal(0, 0.3, 24)[town], 2)
    income = 20 + 2 * wage + random.normal(0, 1.5, 24)[town] + random.normal(0, 4, len(town))
    return pl.DataFrame(
        {
            "person": np.arange(len(town)),
            "town": [f"{t + 1:03d}" for t in town],
            "region": np.array(["east", "north", "west"])[town // 8],
            "wage": wage,
            "income": income,
            "taxed": 0.8 * income,
            "status": random.choice(["in", "out", "seeking"], len(town), p=[0.6, 0.25, 0.15]),
        }
    )


REGISTER = register()
SURVEY = REGISTER[
    np.concatenate(
        [s + np.arange(n) for s, n in zip(SIZES.cumsum() - SIZES, SURVEYED, strict=True)]
    )
]


def spec_of(*estimates, survey=None, **evaluation):
    table = {
        "survey": {"domain": "town", "id": "person"} | (survey or {}),
        "estimate": list(estimates or [DIRECT, MIXED]),
        "evaluation": evaluation,
    }
    return parse_spec(table, Path.cwd())


def population(*estimates, frames=None, **keys):
    origins = {"survey": SURVEY, "register": REGISTER} | (frames or {})
    return population_of(spec_of(*estimates, **keys), origins)


def study(*estimates, samples=4, **keys):
    towns = population(*estimates, **keys)
    return run_study(towns.spec, towns, samples)

"""A log-normal population with known parameters, a sample of it, and a call of the Python API."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

import comarca

# The first domain has five persons, and the last has no respondent.
SIZES = np.array([5, 40, 120, 200, *range(300, 1800, 100), 400])
LINE = 14_000.0
EVERY_INDICATOR = [
    *("mean", "total", "median", "p10", "poverty_rate", "fgt1", "fgt2"),
    *("median_poverty_gap", "gini", "s20_s80", "s80_s20"),
]


@dataclass(frozen=True)
class Land:
    people: pl.DataFrame
    survey: pl.DataFrame
    keys: dict = field(default_factory=dict)

    def having(self, **frames):
        return replace(self, **frames)

    def run(self, predictor, sources=None, own=None, **keys):
        covariates = ["sex", "grade"] if predictor == "frequency_calibrated" else ["x", "grade"]
        estimate = {"name": "e", "response": "income", "covariates": covariates, "mse": "none"}
        spec = {
            "survey": {"domain": "area", "weight": "weight"} | (sources or {}),
            "estimate": [estimate | {"predictor": predictor} | self.keys | keys],
        }
        register = self.people.drop("income")
        return comarca.estimate(spec, self.survey, register, indicators=own, workers=1)


def draw_land(seed, sizes=SIZES, unit_sd=0.4):
    random = np.random.default_rng(seed)
    area = np.arange(len(sizes)).repeat(sizes)
    x = random.normal(random.normal(0, 0.3, len(sizes))[area])
    grade, sex = random.integers(3, size=len(area)), random.integers(2, size=len(area))
    logs = 9.7 + 0.3 * x + 0.2 * grade + 0.1 * sex + random.normal(0, 0.15, len(sizes))[area]
    people = pl.DataFrame(
        {
            "id": np.arange(len(area)),
            "area": area,
            "region": np.array(list("NS"))[area % 2],
            "density": random.normal(size=len(sizes))[area],
            "x": x,
            "grade": np.array(list("abc"))[grade],
            "sex": np.array(list("fm"))[sex],
            "income": np.exp(logs + random.normal(0, unit_sd, len(area))),
        }
    )
    chance = np.where(area == len(sizes) - 1, 0, 0.04 + 0.03 * sex)
    chosen = random.random(len(area)) < chance
    chosen[[0, 5, 6]] = True
    return Land(people, people.filter(chosen).with_columns(weight=1 / chance[chosen]))


def values(results, indicator, column="value"):
    return results.estimates.filter(indicator=indicator)[column].to_numpy()


def parameters(results):
    return dict(results.parameters.select("parameter", "value").iter_rows())


def check(results, name):
    return results.diagnostics.filter(check=name).row(0, named=True)


def linear_part(frame, found):
    dummies = sum(found[f"grade={level}"] * (frame["grade"] == level).to_numpy() for level in "bc")
    return found["intercept"] + found["x"] * frame["x"].to_numpy() + dummies


def effects(survey, scores, found, domains):
    """The mean and variance of each domain's effect, given the sample."""
    area = survey["area"].to_numpy()
    precision = np.bincount(area, minlength=domains) / found["unit_variance"]
    variance = 1 / (precision + 1 / found["area_variance"])
    sums = np.bincount(area, scores - linear_part(survey, found), domains)
    return variance * sums / found["unit_variance"], variance


def gini(y):
    """Of the last axis, without weights."""
    count = y.shape[-1]
    return np.sort(y) @ (2 * np.arange(1, count + 1) - count - 1) / (count * y.sum(axis=-1))

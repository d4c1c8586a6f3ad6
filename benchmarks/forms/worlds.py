"""Populations with a known truth, and one sample of each. A seed draws both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

import comarca
from comarca.methods.arrays import Floats, Ints

Keys = Mapping[str, Any]
Curve = Callable[[Floats], Floats]
DIRECTION = np.array([2.0, -1.0, 1.0, 0.5]) / 2.5


@dataclass(frozen=True)
class World:
    survey: pl.DataFrame
    register: pl.DataFrame | None
    truth: Floats  # (D,) the means of y
    keys: Keys  # that every estimate of it has
    design: Keys = field(default_factory=dict)

    def run(self, **keys: Any) -> comarca.Results:
        estimate = {"name": "e", "response": "y", **self.keys, **keys}
        spec = {"survey": {"domain": "area", **self.design}, "estimate": [estimate]}
        return comarca.estimate(spec, self.survey, self.register, workers=1)

    def values(self, **keys: Any) -> Floats:
        return self.run(**{"mse": "none", **keys}).estimates["value"].to_numpy()


def _units(seed: int, domains: int, size: int = 300) -> tuple[np.random.Generator, Ints, Floats]:
    """A stream, each unit's domain, and a covariate whose mean and spread differ by domain."""
    random, area = np.random.default_rng(seed), np.arange(domains).repeat(size)
    centres, spreads = random.normal(0, 0.5, domains), random.uniform(0.6, 1.1, domains)
    return random, area, random.normal(centres[area], spreads[area])


def _sampled(area: Ints, y: Floats, respondents: int, keys: Keys, **columns: Any) -> World:
    """A domain's units are alike in law, so its first ones are a simple random sample."""
    people = pl.DataFrame({"id": np.arange(len(y)), "area": area, "y": y, **columns})
    survey = people.filter(pl.row_index().over("area") < respondents)
    truth = np.bincount(area, y) / np.bincount(area)
    return World(survey, people.drop("y"), truth, keys, {"id": "id"})


def curved(seed: int, curve: Curve) -> World:
    random, area, x = _units(seed, 80)
    y = 10 + curve(x) + random.normal(0, 0.3, 80)[area] + random.normal(0, 0.7, len(x))
    return _sampled(area, y, 12, {}, x=x, curve=curve(x))


def trending(seed: int, trend: Curve) -> World:
    """The areas' effects follow a function of four area covariates."""
    random, area, x = _units(seed, 150, 200)
    w = random.normal(size=(150, 4))
    y = 10 + x + (trend(w) + random.normal(0, 0.2, 150))[area] + random.normal(size=len(x))
    columns = {f"w{k + 1}": w[area, k] for k in range(4)} | {"index": (w @ DIRECTION)[area]}
    keys = {"model": "semiparametric", "covariates": ["x"], "sweep": []}
    return _sampled(area, y, 6, keys | {"area_covariates": list(columns)[:4]}, x=x, **columns)


def counted(seed: int, slope: float, shape: float = np.inf) -> World:
    """Poisson counts, or with a finite `shape` negative binomial ones."""
    random, area, x = _units(seed, 60)
    rates = np.exp(slope * x + random.normal(0, 0.3, 60)[area])
    if shape < np.inf:
        rates *= random.gamma(shape, 1 / shape, len(x))
    return _sampled(area, random.poisson(rates).astype(float), 15, {"covariates": ["x"]}, x=x)


def heavy_tailed(seed: int, freedom: float, domains: int = 400) -> World:
    """Student effects, or normal ones for an infinite `freedom`."""
    random, area, _ = _units(seed, domains, 200)
    effects = random.standard_t(min(freedom, 1e9), domains)
    return _sampled(area, 50 + effects[area] + random.normal(0, 3, len(area)), 10, {})


def contaminated(seed: int, slips: float = 0.0, extremes: int = 0, skew: float = 0.0) -> World:
    """The share `slips` of the answers is ten times too large. `extremes` areas truly stand out."""
    random, area, x = _units(seed, 60)
    effects, errors = random.normal(0, 0.5, 60), random.normal(size=len(x))
    effects[:extremes] += 6
    errors = np.expm1(skew * errors) / skew if skew else errors
    world = _sampled(area, 20 + x + effects[area] + 2 * errors, 15, {"covariates": ["x"]}, x=x)
    factors = np.where(random.random(world.survey.height) < slips, 10, 1)
    survey = world.survey.with_columns(pl.col("y") * factors)
    return World(survey, world.register, world.truth, world.keys, world.design)


def registered(seed: int, separation: float, correlation: float = 0.5) -> World:
    """A status in the register adds `separation` to the log odds of the survey's."""
    random, area, _ = _units(seed, 80, 1000)
    status = random.random(len(area)) < expit(random.normal(0.8, 0.4, 80))[area]
    effects = random.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 80)
    logits = separation * (status - 0.5) + 0.5 * effects[area, 1 * status]
    y = 1.0 * (random.random(len(area)) < expit(logits))
    return _sampled(area, y, 60, {"model": "logit_normal", "draws": 1000}, status=1 * status)


def incomes(seed: int, zeros: float, dependence: float) -> World:
    """`zeros` is the chance of no income at x = 0, and `dependence` x's slope in its log odds."""
    random, area, x = _units(seed, 50, 400)
    logs = 9.8 + 0.4 * x + random.normal(0, 0.15, 50)[area] + random.normal(0, 0.4, len(x))
    logits = np.log(zeros / (1 - zeros)) - dependence * x + random.normal(0, 0.3, 50)[area]
    y = np.exp(logs) * (random.random(len(x)) > expit(logits))
    return _sampled(area, y, 30, {"covariates": ["x"]}, x=x)


def by_category(seed: int, unevenness: float) -> World:
    """Incomes by two factors, whose shares differ between domains by `unevenness` in log odds."""
    random, area, _ = _units(seed, 40, 500)
    tilts = np.exp(random.normal(0, unevenness, (2, 40, 4)))
    limits = tilts.cumsum(axis=2) / tilts.sum(axis=2, keepdims=True)
    grade, job = (random.random((2, len(area), 1)) > limits[:, area]).sum(axis=2)
    logs = 9.5 + 0.25 * grade + 0.15 * job + random.normal(0, 0.1, 40)[area]
    names = ["grade", "job"]
    keys = {"predictor": "frequency_calibrated", "covariates": names, "categorical": names}
    return _sampled(area, np.exp(random.normal(logs, 0.3)), 12, keys, grade=grade, job=job)


def direct_estimates(seed: int, covariate_sd: float = 0.0, extremes: int = 0) -> World:
    """A row per domain. Half the covariate's values have an error of `covariate_sd`."""
    random = np.random.default_rng(seed)
    x, variances = random.normal(0, 2, 80), random.uniform(0.5, 2, 80)
    truth = 20 + 1.5 * x + random.normal(0, 0.7, 80)
    truth[:extremes] += 10
    x_variances = covariate_sd**2 * (np.arange(80) % 2)
    columns = {
        "area": np.arange(80),
        "y": random.normal(truth, np.sqrt(variances)),
        "variance": variances,
        "x": random.normal(x, np.sqrt(x_variances)),
        "x_variance": x_variances,
    }
    keys = {"model": "fay_herriot", "variance": "variance", "area_covariates": ["x"]}
    return World(pl.DataFrame(columns), None, truth, keys)

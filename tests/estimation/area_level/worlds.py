"""Small simulated countries with known truth, as jobs."""

from dataclasses import dataclass

import numpy as np

from comarca.estimation import steps
from tests.support.jobs import make_job


@dataclass
class Areas:
    """Direct estimates from the Fay-Herriot model itself. The last `unsampled` areas have none."""

    x: np.ndarray
    truth: np.ndarray
    y: np.ndarray
    variance: np.ndarray

    def job(self, **keys):
        keys = {"variance": self.variance, "means": self.x, "model": "fay_herriot"} | keys
        keys.setdefault("sizes", np.linspace(1000, 5000, len(self.x)))
        return make_job(np.arange(len(self.y)), keys.pop("y", self.y), **keys)

    def run(self, **keys):
        return steps.run(self.job(**keys))


def draw_areas(seed=1, count=60, unsampled=0, area_sd=1.0, effects=None):
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 2))
    effects = random.normal(size=count) if effects is None else effects
    truth = 20 + x @ [1.0, -0.5] + area_sd * effects
    variance = random.uniform(0.3, 3, count - unsampled)
    y = truth[: len(variance)] + random.normal(size=len(variance)) * np.sqrt(variance)
    return Areas(x, truth, y, variance)


@dataclass
class Respondents:
    domain: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    x: np.ndarray  # by domain
    truth: np.ndarray

    def job(self, **keys):
        defaults = {"weight": self.weight, "means": self.x, "sizes": np.full(len(self.x), 1e5)}
        keys = defaults | {"model": "fay_herriot"} | keys
        return make_job(self.domain, keys.pop("y", self.y), **keys)

    def run(self, **keys):
        return steps.run(self.job(**keys))


def draw_respondents(seed=1, count=60, sizes=(2, 40), rate=None):
    """Skewed incomes, or with `rate` a binary response of about that mean."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 1))
    level = np.exp(0.15 * x[:, 0] + random.normal(0, 0.15, count))
    domain = np.repeat(np.arange(count), random.integers(*sizes, count))
    truth = (rate or 1000) * level
    if rate:
        y = 1.0 * (random.random(len(domain)) < truth[domain])
    else:
        y = truth[domain] * random.gamma(3, 1 / 3, len(domain))
    return Respondents(domain, y, random.uniform(1, 3, len(domain)), x, truth)


def column(results, name, indicator=None):
    table = results.estimates.filter(indicator=indicator) if indicator else results.estimates
    return table[name].to_numpy()

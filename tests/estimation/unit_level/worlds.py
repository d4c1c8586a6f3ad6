"""Unbalanced samples from the nested-error model, with the truth that they come from."""

from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation import steps
from comarca.methods.arrays import group_means
from tests.support.jobs import make_job

SLOPES = np.array([2.0, -1.0])


@dataclass(frozen=True)
class World:
    domain: np.ndarray
    y: np.ndarray
    x: np.ndarray
    weight: np.ndarray
    sizes: np.ndarray
    means: np.ndarray
    area: np.ndarray  # (D, 2) area covariates
    trend: np.ndarray
    truth: np.ndarray

    def job(self, **keys):
        if keys.get("model") == "semiparametric":
            keys.setdefault("smoothed", self.area[:, :1])
        keys = {"weight": self.weight, "sizes": self.sizes, "means": self.means} | keys
        return make_job(self.domain, self.y, self.x, **keys)

    def run(self, workers=1, **keys):
        return steps.run(self.job(**keys), workers)

    def values(self, **keys):
        return self.run(**{"mse": "none"} | keys).estimates["value"].to_numpy()

    def having(self, **fields):
        return replace(self, **fields)


def draw_world(seed, domains=30, area_sd=1.0, unit_sd=2.0, bend=0.0, unsampled=2, most=14):
    """The design depends on `domains`, `unsampled` and `most`; `seed` draws effects and errors.

    With `bend`, the effects follow the first area covariate, and so does the first covariate.
    """
    design, noise = np.random.default_rng(domains), np.random.default_rng([seed, 1])
    respondents = design.integers(1, most + 1, domains)
    respondents[domains - unsampled :] = 0
    sizes = respondents + design.integers(20, 200, domains)
    home = np.repeat(np.arange(domains), sizes)
    area = design.uniform(0, 2, (domains, 2))
    x = design.normal(0, 1, (len(home), 2)) + design.normal(0, 0.5, (domains, 2))[home]
    trend = bend * np.sin(2.5 * area[:, 0])
    x[:, 0] += trend[home]
    levels = 50 + trend + noise.normal(0, area_sd, domains)
    y = levels[home] + x @ SLOPES + noise.normal(0, unit_sd, len(home))
    chosen = np.arange(len(home)) - (sizes.cumsum() - sizes)[home] < respondents[home]
    ones = np.ones(len(home))
    return World(
        domain=home[chosen],
        y=y[chosen],
        x=x[chosen],
        weight=design.uniform(5, 40, chosen.sum()),
        sizes=sizes.astype(float),
        means=group_means(x.T, ones, home, domains).T,
        area=area,
        trend=trend,
        truth=group_means(y, ones, home, domains),
    )


def parameters(results, column="value"):
    return dict(results.parameters.select("parameter", column).iter_rows())


def check(results, name):
    return results.diagnostics.filter(check=name).row(0, named=True)

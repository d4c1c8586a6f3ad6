"""Small panels with a known truth, and specs to estimate them by."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

import comarca
from comarca.deliveries.arrays.prepare import inputs_for
from comarca.pipeline import job_for, link_sources
from comarca.spec import parse_spec

SUPPLIED = {"model": "fay_herriot", "response": "y", "variance": "variance"}
COUNTS = {"model": "logit_normal", "response": "cases", "trials": "n", "draws": 1000}
CATEGORIES = {
    "model": "multinomial",
    "response": ["cases", "others", "rest"],
    "ratios": {"rate": {"numerator": ["cases"], "denominator": ["cases", "others"]}},
    "draws": 1000,
}


def panel(seed=1, domains=60, periods=5, moving=0.1, lasting=None, n=60):
    """A row for each domain and year up to 2025, in every form that an area-level survey has.

    `truth` is what `y` estimates, `chance` what `cases` of `n` do, and `rate` the ratio.
    """
    rng = np.random.default_rng(seed)
    shape = (domains, periods)
    walk = rng.normal(0, moving, shape)
    walk[:, 0] /= np.sqrt(1 - 0.6**2)
    for period in range(1, periods):
        walk[:, period] += 0.6 * walk[:, period - 1]
    x = rng.normal(size=(domains, 1)) + rng.normal(0, 0.2, shape)
    lasting = rng.normal(0, 0.4, domains) if lasting is None else lasting
    effect = 0.3 * x + lasting[:, None] + walk + 0.03 * np.arange(periods)
    variance, chance = rng.uniform(0.04, 0.2, shape), expit(effect - 2)
    cases = rng.binomial(n, chance)
    others = rng.binomial(n - cases, 0.7)
    area, year = np.indices(shape)
    columns = {
        "area": area,
        "year": 2026 - periods + year,
        "region": area % 4,
        "x": x,
        "truth": 10 + effect,
        "y": rng.normal(10 + effect, np.sqrt(variance)),
        "variance": variance,
        "chance": chance,
        "n": np.full(shape, n),
        "cases": cases,
        "others": others,
        "rest": n - cases - others,
        "rate": chance / (chance + 0.7 * (1 - chance)),
        "size": 5000 + 100 * area + 10 * year,
    }
    return pl.DataFrame({name: values.ravel() for name, values in columns.items()})


def respondents(seed=1, domains=50, waves=4, stay=0.75, persistence=0.8, size=40):
    """A rotating panel. Its sampling errors correlate by `stay` times `persistence` at lag 1."""
    rng, frames = np.random.default_rng(seed), []
    means = 10 + rng.normal(0, 0.3, (domains, 1)) + rng.normal(0, 0.05, (domains, waves))
    leaving = round(size * (1 - stay))
    own = rng.normal(0, np.sqrt(persistence), (domains, size + leaving * waves))
    for wave in range(waves):
        area, place = (index.ravel() for index in np.indices((domains, size)))
        place = place + wave * leaving
        y = (
            means[area, wave]
            + own[area, place]
            + rng.normal(0, np.sqrt(1 - persistence), len(area))
        )
        columns = {"area": area, "person": area * 1000 + place, "y": y, "truth": means[area, wave]}
        frames.append(pl.DataFrame(columns).with_columns(year=2026 - waves + wave))
    return pl.concat(frames)


def estimate(survey, keys, totals=None, neighbours=None, sections=None, **more):
    spec = {
        "survey": {"domain": "area", "period": "year"},
        "estimate": [{"name": "it", **keys, **more}],
    }
    if totals is not None:
        spec["totals"] = {"size": "size"} | ({"period": "year"} if "year" in totals.columns else {})
    for name, section in (sections or {}).items():
        spec[name] = spec.get(name, {}) | section if isinstance(section, dict) else section
    return comarca.estimate(spec, survey, totals=totals, neighbours=neighbours, workers=1)


def job_of(survey, keys):
    table = {"survey": {"domain": "area", "period": "year"}, "estimate": [{"name": "it"} | keys]}
    spec = parse_spec(table, Path())
    linked = link_sources(spec, {"survey": survey})
    return job_for(spec, spec.estimates[0], inputs_for(linked, spec.estimates[0]))


def sizes_of(frame):
    return frame.select("area", "year", "size", "region", "x")


def rows_of(results, indicator="mean", level="domain"):
    return results.estimates.filter(indicator=indicator, area_level=level)


def check_of(results, name):
    return results.diagnostics.filter(check=name).row(0, named=True)


def parameter_of(results, name):
    return results.parameters.filter(parameter=name).row(0, named=True)

"""The indicators against their definitions, written out for persons one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm

from comarca.estimation.chain.indicators import indicators_by_area
from comarca.estimation.chain.inputs import Grouping
from comarca.methods.indicators import Distributions, distribution, indicator
from tests.support.jobs import make_job

LINE = 8.0


def quantile(y, p):
    return np.quantile(y, p, method="averaged_inverted_cdf")


def fifths(y):
    return np.sort(np.repeat(y, 5)).reshape(5, -1).sum(axis=1)


DEFINITIONS = {
    "mean": np.mean,
    "total": np.sum,
    "median": np.median,
    "p20": lambda y: quantile(y, 0.2),
    "p75": lambda y: quantile(y, 0.75),
    "poverty_rate": lambda y: np.mean(y < LINE),
    "fgt1": lambda y: np.mean(np.maximum(1 - y / LINE, 0)),
    "fgt2": lambda y: np.mean(np.maximum(1 - y / LINE, 0) ** 2),
    "median_poverty_gap": lambda y: 1 - np.median(y[y < LINE]) / LINE if y.min() < LINE else 0,
    "gini": lambda y: np.abs(y[:, None] - y).mean() / (2 * y.mean()),
    "s20_s80": lambda y: fifths(y)[0] / fifths(y)[4],
    "s80_s20": lambda y: fifths(y)[4] / fifths(y)[0],
}


@pytest.mark.parametrize("scale", [None, 1, 0.1, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_weights_count_as_repeated_persons_in_domains_and_larger_areas(seed, scale):
    rng = np.random.default_rng(seed)
    domain = rng.permutation(np.repeat(np.arange(12), [1, 2, 3, 5, 5, 8, 10, 20, 21, 40, 0, 90]))
    y = rng.integers(1, 25, len(domain)) * 1.0
    counts = rng.integers(1, 4, len(y)) if scale else np.ones(len(y), dtype=int)
    region = np.arange(12) % 2
    keys = {"groupings": {"region": Grouping(("a", "b"), region)}, "aggregate": ["region"]}
    job = make_job(domain, y, indicators=list(DEFINITIONS), **keys)
    found = indicators_by_area(job, y, scale and counts * float(scale), domain, LINE)
    found["total"] /= scale or 1
    members = [domain == d for d in range(12)] + [region[domain] == r for r in range(2)]
    for name, definition in DEFINITIONS.items():
        expected = [definition(y[m].repeat(counts[m])) if m.any() else np.nan for m in members]
        assert_allclose(found[name], expected, atol=1e-12, err_msg=name)


def test_a_histogram_gives_the_closed_forms_of_the_log_normal_law():
    logs = np.linspace(-2, 7, 901)
    law = lognorm(0.6, scale=12)
    weights = np.diff(law.cdf(np.exp(logs)))[None]
    rows = Distributions(np.exp(logs[:-1] + 0.005), weights, np.exp(logs))
    expected = {
        "mean": law.mean(),
        "p10": law.ppf(0.1),
        "poverty_rate": law.cdf(LINE),
        "median_poverty_gap": 1 - law.ppf(law.cdf(LINE) / 2) / LINE,
        "gini": 2 * norm.cdf(0.6 / np.sqrt(2)) - 1,
        "s20_s80": norm.cdf(norm.ppf(0.2) - 0.6) / norm.sf(norm.ppf(0.8) - 0.6),
    }
    for name, value in expected.items():
        assert indicator(rows, name, LINE)[0] == pytest.approx(value, rel=2e-4), name


@pytest.mark.parametrize(
    ("y", "name", "expected"),
    [
        ([0, 0, 0], "gini", 0),
        ([0, 0, 0], "s20_s80", 1),
        ([-5000, 0, 1000], "gini", 2 / 3),
        ([0, 9, 9, 9, 9], "s20_s80", 0),
        ([0, 9, 9, 9, 9], "s80_s20", np.nan),
        ([8, 9, 30], "median_poverty_gap", 0),
        ([8, 9, 30], "poverty_rate", 0),
    ],
)
def test_the_rules_for_zeros_losses_and_nobody_poor(y, name, expected):
    rows = distribution(np.array(y, dtype=float), np.ones(len(y)))
    assert_allclose(indicator(rows, name, LINE), expected, atol=1e-12)

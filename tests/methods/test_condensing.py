"""Condensed points against the units that they stand for."""

from fractions import Fraction

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from comarca.methods.condensing import Binning, no_contents
from comarca.methods.numerics.exact_sums import no_sums

RANDOM = np.random.default_rng(3)
X, DOMAIN = RANDOM.gamma(3, size=(60_000, 3)), RANDOM.integers(0, 3, 60_000)
SLOPES = np.array([0.3, -0.2, 0.1])
BINNING = Binning(SLOPES[None], np.full((1, 3), 0.6), np.array([0.65]), np.array([512, 256, 512]))


def points_of(*parts):
    found = [no_contents(BINNING, X.max(axis=0), 1, 1) for _ in parts]
    for contents, rows in zip(found, parts, strict=True):
        contents.add(BINNING.bins(X[rows], DOMAIN[rows]), X[rows], np.ones(len(rows)), None)
    for other in found[1:]:
        found[0].merge(other)
    return found[0].points(BINNING)


def test_points_keep_the_fitted_predictor_and_the_spread_of_any_other():
    points = points_of(np.arange(len(X)))
    for domain in range(3):
        x, own = X[domain == DOMAIN], points.domain == domain
        mean = np.average(np.exp(points.x[own] @ SLOPES), weights=points.units[own])
        assert_allclose(mean, np.exp(x @ SLOPES).mean(), rtol=1e-5)
    across = np.array([0.2, 0.3, 0])  # of which the bins know nothing
    spread = np.cov(points.x @ across, aweights=points.units, bias=True)
    assert_allclose(spread, (X @ across).var(), rtol=0.2)  # three errors of 900 members


def test_neither_order_nor_parts_change_a_bit():
    whole = points_of(np.arange(len(X)))
    parts = points_of(*np.split(np.random.default_rng(1).permutation(len(X)), [10, 25_000]))
    assert_array_equal(whole.x, parts.x)
    assert_array_equal(whole.units, parts.units)


def test_a_sum_keeps_what_floats_would_lose():
    values = np.r_[2.0**40, np.random.default_rng(2).normal(size=1000), -(2.0**40)]
    sums = no_sums(np.array([2.0**40]), 1)
    sums.add(0, np.zeros(len(values), dtype=int), values)
    truth = float(sum(map(Fraction, values)))
    assert abs(sums.totals(0)[0] - truth) < 1e-4 < abs(values.cumsum()[-1] - truth)

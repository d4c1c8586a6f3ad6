"""Intervals for estimates whose law is not normal."""

import numpy as np
from scipy.special import betaincinv, stdtrit

from comarca.methods.arrays import Floats, divide

SELDOM = 0.05  # the chance that a sample has such a term


def beta_bounds(a: Floats, b: Floats, level: float) -> Floats:
    """(2, G) the central interval of beta laws."""
    return np.asarray(betaincinv(a, b, np.array([[1 - level], [1 + level]]) / 2))


def student(freedom: Floats, level: float) -> Floats:
    """The multiplier of a standard error. NaN without a degree of freedom."""
    return np.asarray(stdtrit(np.where(freedom > 0, freedom, np.nan), (1 + level) / 2))


def score_bounds(
    value: Floats,
    variance: Floats,
    t: Floats,
    slope: Floats | float = 0.0,
    bend: Floats | float = 0.0,
) -> Floats:
    """(2, G) every θ within t of its own standard errors (Wilson 1927; Kott and Liu 2009).

    At the distance δ from the estimate, the variance is `variance` + `slope`·δ − `bend`·δ².
    """
    middle, square = t**2 * slope / 2, 1 + t**2 * bend
    reach = np.sqrt(middle**2 + square * t**2 * variance)
    return np.asarray(value + (middle + np.outer([-1, 1], reach)) / square)


def wilson_bounds(rates: Floats, sizes: Floats, t: Floats) -> Floats:
    return score_bounds(rates, rates * (1 - rates) / sizes, t, (1 - 2 * rates) / sizes, 1 / sizes)


def common_moments(terms: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """(G,) of (n,) terms: Σt², their sum's variance, and Σt³/Σt², its rise with the sum.

    Each leaves out the terms that a sample of its size will seldom meet: they make the variance
    large, but cost an interval little.
    """
    ordered = terms[np.abs(terms).argsort()]
    last = (len(terms) * (1 - SELDOM / sizes.clip(1))).astype(int).clip(0, len(terms) - 1)
    squares = (ordered**2).cumsum()[last]
    return squares, divide((ordered**3).cumsum()[last], squares, 0.0)

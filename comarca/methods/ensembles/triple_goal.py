"""Estimates, their distribution and their ranks from (S, D) draws (Shen and Louis 1998)."""

import numpy as np

from comarca.methods.arrays import Floats, Ints


def triple_goal(draws: Floats) -> Floats:
    """(D,): the (2r − 1)/2D quantile of all draws together, for the area of expected rank r.

    The draws together are the posterior mean of the areas' empirical distribution.
    """
    count = len(draws)
    quantiles = np.sort(draws, axis=None)[count // 2 :: count]
    return quantiles[_expected_order(_rank_ranges(draws))]


def rank_intervals(draws: Floats, level: float) -> Floats:
    """(3, D): the rank of each area's expected rank, and its rank's bounds. 1 is the lowest."""
    ranges = _rank_ranges(draws)
    rank = _expected_order(ranges) + 1
    lower = np.quantile(ranges[0], (1 - level) / 2, axis=0, method="lower")
    upper = np.quantile(ranges[1], (1 + level) / 2, axis=0, method="higher")
    return np.stack([rank, np.minimum(lower, rank), np.maximum(upper, rank)]).astype(float)


def _expected_order(ranges: Ints) -> Ints:
    return np.asarray(ranges.sum(axis=(0, 1)).argsort(kind="stable").argsort())


def _rank_ranges(draws: Floats) -> Ints:
    """(2, S, D) the lowest and highest rank among ties: small populations often have no case."""
    ranges = np.empty((2, *draws.shape), dtype=np.int64)
    for row, (values, order) in enumerate(zip(draws, draws.argsort(axis=1), strict=True)):
        ordered = values[order]
        ranges[0, row, order] = ordered.searchsorted(ordered) + 1
        ranges[1, row, order] = ordered.searchsorted(ordered, "right")
    return ranges

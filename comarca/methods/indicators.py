"""Poverty and inequality indicators of R weighted distributions at once.

Quantiles, the poverty line and `s80_s20` under `eurostat` follow Eurostat's rules; the others are
those of Veijanen and Lehtonen (2011, section 2) and Foster, Greer and Thorbecke (1984).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comarca.methods.arrays import Floats, Ints, divide

# A cumulative share this close to p equals it, whatever the rounding of the sum.
SHARE_TOLERANCE = 1e-11

# A caller's indicator: (values in rising order, their weights, the poverty line) to a number.
OwnIndicator = Callable[[Floats, Floats, float], float]


@dataclass(frozen=True, repr=False)
class Distributions:
    """Each row has some weight, and its values with weight rise.

    With `edges` the rows are histograms on one grid, and `values` are the means of its bins.
    """

    values: Floats  # (R, K), or (K,) if the rows share them
    weights: Floats  # (R, K)
    edges: Floats | None = None  # (K + 1,)

    @cached_property
    def total_weight(self) -> Floats:
        return np.asarray(self.weights.sum(axis=1))

    @cached_property
    def shares(self) -> Floats:
        return self.weights / self.total_weight[:, None]

    @cached_property
    def cumulative(self) -> Floats:
        return self.shares.cumsum(axis=1)

    @cached_property
    def mean(self) -> Floats:
        return self.average(self.values)

    @cached_property
    def steps(self) -> Floats:
        """From each value to the next. Sums over these take fewer passes than sums over values."""
        return np.diff(self.values)

    def average(self, terms: Floats) -> Floats:
        return np.asarray(np.vecdot(self.shares, terms))

    def quantile(self, p: float | Floats) -> Floats:
        """The first value whose cumulative share exceeds p; if it equals p, midway to the next."""
        share = np.reshape(p, (-1, 1))
        above = (self.cumulative > share + SHARE_TOLERANCE).argmax(axis=1)
        if self.edges is not None:
            inside = 1 - (_at(self.cumulative, above) - p) / _at(self.shares, above)
            return np.asarray(self.edges[above] + inside * np.diff(self.edges)[above])
        reached = (self.cumulative >= np.maximum(share - SHARE_TOLERANCE, 1e-300)).argmax(axis=1)
        return (_at(self.values, reached) + _at(self.values, above)) / 2

    def quantiles(self, shares: Floats) -> Floats:
        """(R, C) by the rule of `quantile`, for many shares and rows that are no histograms."""
        limits = np.stack([shares - SHARE_TOLERANCE, shares + SHARE_TOLERANCE])
        places = np.stack([row.searchsorted(limits.ravel()) for row in self.cumulative])
        neighbours = np.take_along_axis(self.values, places, axis=1)
        return np.asarray(neighbours.reshape(len(places), 2, -1).mean(axis=1))

    def share_below(self, line: float) -> Floats:
        if self.edges is None:
            return self.average((self.values < line).astype(float))
        start, width = self.edges[:-1], np.diff(self.edges)
        return self.average(np.where(start < line, divide(line - start, width, 1.0).clip(max=1), 0))

    def income_up_to(self, p: float) -> Floats:
        """The mean times the Lorenz curve at p. A value that straddles p counts in part."""
        left = p - self.cumulative[:, :-1]
        np.maximum(left, 0, out=left)
        return np.asarray(p * self.values[..., 0] + np.vecdot(left, self.steps))


def _at(rows: Floats, column: Ints) -> Floats:
    return np.asarray(rows[column] if rows.ndim == 1 else rows[np.arange(len(rows)), column])


def gini(rows: Distributions) -> Floats:
    """Half the mean difference over the mean, or over the mean size where that is not positive."""
    below = rows.cumulative[:, :-1]
    pairs = rows.cumulative[:, -1:] - below
    pairs *= below
    half_difference = np.vecdot(pairs, rows.steps)
    scale = rows.mean
    if (scale <= 0).any():
        scale = np.where(scale > 0, scale, rows.average(np.abs(rows.values)))
    return divide(half_difference.clip(0), scale, 0.0)


def s20_s80(rows: Distributions) -> Floats:
    """One where nobody has any income, and NaN where the richest fifth has only losses."""
    bottom, top = rows.income_up_to(0.2), rows.mean - rows.income_up_to(0.8)
    return np.where((bottom == 0) & (top == 0), 1.0, divide(bottom, top.clip(0)))


def reciprocal_share(share: Floats) -> Floats:
    """`s80_s20` from `s20_s80`. NaN where the poorest fifth has no income to divide by."""
    return divide(np.ones_like(share), share.clip(0))


def eurostat_s80_s20(rows: Distributions) -> Floats:
    """NaN also where nobody lies above the 0.8 quantile."""
    bottom = rows.average(rows.values * (rows.values <= rows.quantile(0.2)[:, None]))
    top = rows.average(rows.values * (rows.values > rows.quantile(0.8)[:, None]))
    return np.where(top > 0, divide(top, bottom.clip(0)), np.nan)


def gaps(values: Floats, line: float, power: int) -> Floats:
    """Each value's term of the Foster-Greer-Thorbecke index. The poor are strictly below."""
    return np.where(values < line, (1 - values / line) ** power, 0.0)


def median_poverty_gap(rows: Distributions, line: float) -> Floats:
    """Zero where nobody is poor."""
    rate = rows.share_below(line)
    return np.where(rate > 0, (1 - rows.quantile(rate / 2) / line).clip(0), 0.0)


def own_indicator(rows: Distributions, function: OwnIndicator, line: float) -> Floats:
    pairs = zip(np.broadcast_to(rows.values, rows.weights.shape), rows.weights, strict=True)
    return np.array([function(v[w > 0], w[w > 0], line) for v, w in pairs], dtype=float)


_INDICATORS: dict[str, Callable[[Distributions, float], Floats]] = {
    "mean": lambda rows, _: rows.mean,
    "total": lambda rows, _: rows.mean * rows.total_weight,
    "median": lambda rows, _: rows.quantile(0.5),
    "poverty_rate": lambda rows, line: rows.share_below(line).clip(max=1),
    "fgt1": lambda rows, line: rows.average(gaps(rows.values, line, 1)),
    "fgt2": lambda rows, line: rows.average(gaps(rows.values, line, 2)),
    "median_poverty_gap": median_poverty_gap,
    "gini": lambda rows, _: gini(rows),
    "s20_s80": lambda rows, _: s20_s80(rows),
    "s80_s20": lambda rows, _: reciprocal_share(s20_s80(rows)),
}


def indicator(rows: Distributions, name: str, line: float, eurostat: bool = False) -> Floats:
    """(R,) by the spec's name, `p1` to `p99` included."""
    if name == "s80_s20" and eurostat:
        return eurostat_s80_s20(rows)
    if name in _INDICATORS:
        return _INDICATORS[name](rows, line)
    return rows.quantile(int(name.removeprefix("p")) / 100)


def distribution(values: Floats, weights: Floats) -> Distributions:
    """One row from unsorted values."""
    order = values.argsort(kind="stable")
    return Distributions(values[order], weights[order][None])

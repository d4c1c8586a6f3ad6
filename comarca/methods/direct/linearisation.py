"""Influence functions of the indicators (Deville 1999; Osier 2009).

An indicator varies like the sum of its units' terms, plus its slope times the poverty line.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats, Ints, divide
from comarca.methods.indicators import Distributions, gaps, gini, indicator
from comarca.methods.numerics.ragged import blocks_of

_NORMAL_QUARTILE_RANGE = 1.349


@dataclass(frozen=True, repr=False)
class Linearised:
    value: Floats  # (G,) NaN for an empty group
    terms: Floats  # (n,) each unit's influence times its share of its group's weight
    line_slope: Floats  # (G,)


def linearise(
    names: list[str], y: Floats, weights: Floats, group: Ints, groups: int, line: float
) -> dict[str, Linearised]:
    """By indicator. `s80_s20` is Eurostat's."""
    found = {
        name: Linearised(np.full(groups, np.nan), np.zeros(len(y)), np.zeros(groups))
        for name in names
    }
    rising = y.argsort(kind="stable")
    for block in blocks_of(group[rising], groups):
        units, is_unit = rising[block.members], block.is_member
        rows = Distributions(y[units] * is_unit, weights[units] * is_unit)
        for name, result in found.items():
            influence, slope = _influence(rows, name, line)
            centred = influence - rows.average(influence)[:, None]
            result.value[block.groups] = indicator(rows, name, line, eurostat=True)
            result.terms[units[is_unit]] = (centred * rows.shares)[is_unit]
            result.line_slope[block.groups] = slope
    return found


def density(rows: Distributions, at: Floats | float) -> Floats:
    """(R,) by a Gaussian kernel. Zero where all values are equal.

    The bandwidth falls as n^(−1/3), the rate for intervals (Hall and Sheather 1988). Silverman's
    rule flattens the lower flank of incomes, and overstates the variance of p10 by a quarter.
    """
    deviation = np.sqrt(rows.average((rows.values - rows.mean[:, None]) ** 2))
    robust = (rows.quantile(0.75) - rows.quantile(0.25)) / _NORMAL_QUARTILE_RANGE
    spread = np.where(robust > 0, np.minimum(robust, deviation), deviation)
    bandwidth = 1.2 * spread * np.cbrt(rows.average(rows.shares))
    distance = divide(rows.values - np.reshape(at, (-1, 1)), bandwidth[:, None], 0.0)
    return divide(rows.average(np.exp(-(distance**2) / 2)), np.sqrt(2 * np.pi) * bandwidth, 0.0)


def _influence(rows: Distributions, name: str, line: float) -> tuple[Floats, Floats | float]:
    """(R, K) up to a constant in each row, and (R,) the derivative by the line."""
    y = rows.values
    match name:
        case "poverty_rate":
            return gaps(y, line, 0), density(rows, line)
        case "fgt1" | "fgt2":
            power = int(name[-1])
            return gaps(y, line, power), power * rows.average(
                gaps(y, line, power - 1) * y
            ) / line**2
        case "median_poverty_gap":
            return _median_gap(rows, line)
        case "gini":
            return _gini(rows), 0.0
        case "s20_s80" | "s80_s20":
            return _quintile_ratio(rows, name), 0.0
    quantile = indicator(rows, name, line)
    return _per_density(rows, -_up_to(rows, quantile), quantile), 0.0


def _up_to(rows: Distributions, value: Floats) -> Floats:
    """Units at the value count half, so that an extreme quantile does not seem certain."""
    return np.asarray((1 + np.sign(value[:, None] - rows.values)) / 2)


def _per_density(rows: Distributions, share: Floats, at: Floats) -> Floats:
    """A change of share as a change of value. A gap in the data is no wider than its range."""
    reach = np.where(rows.weights > 0, np.abs(rows.values - at[:, None]), 0).max(axis=1)
    least = divide(rows.average(rows.shares), 2 * reach, np.inf)
    return np.asarray(share / np.maximum(density(rows, at), least)[:, None])


def _median_gap(rows: Distributions, line: float) -> tuple[Floats, Floats]:
    rate = rows.share_below(line)
    median, has_poor = rows.quantile(rate / 2), rate > 0
    by_units = _per_density(rows, gaps(rows.values, line, 0) / 2 - _up_to(rows, median), median)
    by_line = _per_density(rows, density(rows, line)[:, None] / 2, median)[:, 0]
    return -by_units / line * has_poor[:, None], (median / line - by_line) / line * has_poor


def _gini(rows: Distributions) -> Floats:
    y = rows.values
    mean_distance = y * (2 * rows.cumulative - 1) - 2 * (rows.shares * y).cumsum(axis=1)
    size = np.where(rows.mean[:, None] > 0, y, np.abs(y))
    return divide(mean_distance - gini(rows)[:, None] * size, rows.average(size)[:, None], 0.0)


def _quintile_ratio(rows: Distributions, name: str) -> Floats:
    low, high = (rows.values - rows.quantile(p)[:, None] for p in (0.2, 0.8))
    poorest, richest = low.clip(max=0), high.clip(min=0)
    ratio = np.nan_to_num(indicator(rows, name, np.nan, eurostat=True))[:, None]
    if name == "s20_s80":
        top = rows.mean - rows.income_up_to(0.8)
        return divide(poorest - ratio * richest, top[:, None], 0.0)
    bottom = rows.average(rows.values * (low <= 0))
    return divide(richest - ratio * poorest, bottom[:, None], 0.0)

"""The percentile adjustment and the rule for zero incomes (Veijanen and Lehtonen 2011, § 3)."""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.indicators import Distributions

# Log percentiles that vary by less than this are equal but for rounding.
_LEAST_SPREAD = 1e-9


class NoSpreadError(ArithmeticError):
    """The predictions are equal within every domain, so no slope can stretch them."""


@dataclass(frozen=True, repr=False)
class Adjustment:
    """Equation 4, as log ỹ = after + slope·(log ŷ − before). So α = after − slope·before."""

    slope: float
    before: Floats  # (D,) the mean log percentile of the predictions
    after: Floats  # (D,) that of the adjusted predictions


def fit_adjustment(predicted: Floats, observed: Floats, respondents: Floats) -> Adjustment:
    """From (D, C) log percentiles. Those observed count only where there are respondents.

    A domain weighs n − 1 in the slope, which is the paper's fit when samples are equal. Few
    respondents show too little spread, and one shows none. An unsampled domain's centre moves as
    far as the average respondent's.
    """
    sampled = respondents > 0
    before = predicted.mean(axis=1)
    centres = observed[sampled].mean(axis=1)
    x, y = (predicted - before[:, None])[sampled], observed[sampled] - centres[:, None]
    weights = respondents[sampled] - 1
    squares = weights @ (x * x).mean(axis=1)
    if squares <= _LEAST_SPREAD**2 * weights.sum():
        raise NoSpreadError
    after = before + np.average(centres - before[sampled], weights=respondents[sampled])
    after[sampled] = centres
    return Adjustment(float(weights @ (x * y).mean(axis=1) / squares), before, after)


def without_lowest(rows: Distributions, share: float) -> Distributions:
    """The rest of each row. A value that straddles the share stays in part."""
    if share == 0:
        return rows
    kept = np.diff((rows.cumulative - share).clip(0), axis=1, prepend=0)
    return Distributions(rows.values, kept * rows.total_weight[:, None])


def with_floor(rest: Distributions, shares: Floats, value: float) -> Distributions:
    """Puts back, at a value below all others, the (R,) shares that the rows are without."""
    if not shares.any():
        return rest
    weight = (rest.total_weight * shares / (1 - shares))[:, None]
    return Distributions(
        np.hstack([np.full_like(weight, value), rest.values]), np.hstack([weight, rest.weights])
    )

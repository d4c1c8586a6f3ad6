"""Model estimates against direct ones (Brown, Chambers, Heady and Heasman 2001).

All arrays run over the m domains that have both. `variances` are those of the direct estimates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, chdtrc, ndtri

from comarca.methods.arrays import Floats, Ints, divide, group_sums


@dataclass(frozen=True)
class Line:
    intercept: float
    slope: float
    slope_se: float
    leeway: float  # how far from one the slope of a sound model may be in expectation


@dataclass(frozen=True)
class Wald:
    statistic: float
    p_value: float


@dataclass(frozen=True)
class Overlap:
    share: float
    p_value: float  # of so few overlaps, if each has the nominal chance


@dataclass(frozen=True, repr=False)
class Agreement:
    relative: Floats  # (R,) model less direct, over direct
    z: Floats  # (R,) the same difference in standard errors; NaN for an area without a sample


def bias_line(direct: Floats, variances: Floats, model: Floats, mse: Floats) -> Line | None:
    """Direct regressed on model estimates, by weighted least squares with a sandwich error.

    A best predictor holds part of the direct estimate's error, with covariance γψ, which is its
    MSE. That steepens the line, and an ensemble flattens it by as much at most: hence `leeway`.
    """
    weights = 1 / (variances + mse)
    weights /= weights.sum()
    centred = model - weights @ model
    spread = float(weights @ centred**2)
    if spread <= (1e-9 * np.abs(model).max()) ** 2:
        return None
    slope = float(weights @ (centred * direct)) / spread
    intercept = float(weights @ (direct - slope * model))
    free = np.maximum(1 - weights * (1 + centred**2 / spread), 1e-6)
    scores = weights * centred * (direct - intercept - slope * model) / free
    slope_se, leeway = float(np.linalg.norm(scores)) / spread, float(weights @ mse) / spread
    return Line(intercept, slope, slope_se, leeway)


def wald(direct: Floats, variances: Floats, model: Floats, mse: Floats) -> Wald:
    statistic = float(((direct - model) ** 2 / (variances + mse)).sum())
    return Wald(statistic, float(chdtrc(len(direct), statistic)))


def overlap(direct: Floats, variances: Floats, model: Floats, mse: Floats, level: float) -> Overlap:
    """Both intervals are narrowed so that independent ones would overlap at the rate `level`."""
    reach = ndtri((1 + level) / 2) * np.sqrt(variances + mse)
    count = int((np.abs(direct - model) <= reach).sum())
    return Overlap(count / len(direct), float(bdtr(count, len(direct), level)))


def agreement(
    direct: Floats, model: Floats, squared_errors: Floats, weights: Floats, area: Ints, areas: int
) -> Agreement:
    """Both kinds of estimate summed to larger areas with the same weights."""
    difference = group_sums(weights * (model - direct), area, areas)
    error = np.sqrt(group_sums(weights**2 * squared_errors, area, areas))
    size = np.abs(group_sums(weights * direct, area, areas))
    return Agreement(divide(difference, size), divide(difference, error))

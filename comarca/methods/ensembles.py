"""Estimates whose spread between areas matches the truth's (Zhang 2003, 2004).

Every function takes (B, D) predictions: B ensembles of D areas.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from comarca.methods.arrays import Floats, divide


def rank_fractions(predictions: Floats, streams: Sequence[np.random.Generator]) -> Floats:
    """rank/(D + 1), with ties broken at random by each ensemble's stream."""
    areas = predictions.shape[1]
    tie_breaks = np.stack([stream.random(areas) for stream in streams])
    order = np.lexsort((tie_breaks, predictions), axis=1)
    return np.asarray((order.argsort(axis=1) + 1) / (areas + 1))


def simultaneous(
    effects: Floats, area_variance: Floats, streams: Sequence[np.random.Generator]
) -> Floats:
    """The fitted normal law's quantiles, matched by rank (2003, equation 2; 2004, section 3)."""
    return np.sqrt(area_variance)[:, None] * ndtri(rank_fractions(effects, streams))


def rescaled(effects: Floats, area_variance: Floats) -> Floats:
    """The effects stretched about their mean to the fitted variance (2004, equation 3.1)."""
    return _stretch(effects, divide(area_variance, effects.var(axis=1, ddof=1), 1.0))


def constrained(predictions: Floats, posterior_variances: Floats) -> Floats:
    """The predictions stretched to the variance that the true values are expected to have."""
    spread = predictions.var(axis=1, ddof=1)
    # Predictions that differ by rounding alone have no order worth stretching.
    spread[spread <= (1e-12 * np.abs(predictions).max(axis=1)) ** 2] = 0
    return _stretch(predictions, 1 + divide(posterior_variances.mean(axis=1), spread, 0.0))


def _stretch(values: Floats, variance_factor: Floats) -> Floats:
    mean = values.mean(axis=1, keepdims=True)
    stretched: Floats = mean + (values - mean) * np.sqrt(variance_factor)[:, None]
    return stretched

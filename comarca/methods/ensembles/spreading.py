"""Estimates whose spread between areas matches the truth's (Zhang 2003, 2004).

Every function takes (B, D) predictions: B ensembles of D areas. It spreads the (D,) `members`
among themselves, and leaves the others at their best prediction.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from comarca.methods.arrays import Bools, Floats, divide
from comarca.methods.ensembles.order_statistics import Quantiles, expected_order_statistics

# Up to this share of areas without data, carrying their spread costs the others little.
FEW_UNINFORMED = 0.1


def members_of(is_informed: Bools) -> Bools:
    """(D,) An area without data cannot be spread, and the others must not make up for many."""
    takes_all = (~is_informed).mean() <= FEW_UNINFORMED or is_informed.sum() < 2
    return np.asarray(is_informed | takes_all)


def rank_fractions(
    predictions: Floats, streams: Sequence[np.random.Generator], members: Bools | None = None
) -> Floats:
    """rank/(members + 1), with ties broken at random by each ensemble's stream. Else a half."""
    members = np.ones(predictions.shape[1], dtype=bool) if members is None else members
    areas, fractions = int(members.sum()), np.full(predictions.shape, 0.5)
    tie_breaks = np.stack([stream.random(areas) for stream in streams])
    order = np.lexsort((tie_breaks, predictions[:, members]), axis=1)
    fractions[:, members] = (order.argsort(axis=1) + 1) / (areas + 1)
    return fractions


def at_ranks(
    quantiles: Quantiles, fractions: Floats, members: Bools | None, is_expected: bool
) -> Floats:
    """A law's values at `rank_fractions`: its expected order statistics (2003, equation 1), or
    the quantiles that stand for them (equation 2), which fall short at both ends."""
    values = np.array(quantiles(fractions))
    if is_expected:
        chosen = slice(None) if members is None else members
        count = fractions[..., chosen].shape[-1]
        ranks = np.rint(fractions[..., chosen] * (count + 1)).astype(np.int64)
        values[..., chosen] = expected_order_statistics(quantiles, count)[ranks - 1]
    return values


def simultaneous(
    effects: Floats,
    area_variance: Floats,
    streams: Sequence[np.random.Generator],
    members: Bools | None = None,
    is_expected: bool = False,
) -> Floats:
    """The fitted normal law's order statistics, matched by rank (2004, section 3)."""
    fractions = rank_fractions(effects, streams, members)
    return np.sqrt(area_variance)[:, None] * at_ranks(ndtri, fractions, members, is_expected)


def rescaled(effects: Floats, area_variance: Floats, members: Bools) -> Floats:
    """The effects stretched about their mean to the fitted variance (2004, equation 3.1)."""
    spread = effects[:, members].var(axis=1, ddof=1)
    return _stretch(effects, divide(area_variance, spread, 1.0), members)


def constrained(predictions: Floats, posterior_variances: Floats, members: Bools) -> Floats:
    """The predictions stretched to the variance that the true values are expected to have."""
    spread = predictions[:, members].var(axis=1, ddof=1)
    # Predictions that differ by rounding alone have no order worth stretching.
    spread[spread <= (1e-12 * np.abs(predictions).max(axis=1)) ** 2] = 0
    missing = posterior_variances[:, members].mean(axis=1)
    return _stretch(predictions, 1 + divide(missing, spread, 0.0), members)


def _stretch(values: Floats, variance_factor: Floats, members: Bools) -> Floats:
    mean = values[:, members].mean(axis=1, keepdims=True)
    return np.where(members, mean + (values - mean) * np.sqrt(variance_factor)[:, None], values)

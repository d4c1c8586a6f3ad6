"""Where D draws from a law are expected to lie once sorted (Zhang 2003, equation 1)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import expit, log_expit, polygamma

from comarca.methods.arrays import Floats

Quantiles = Callable[[Floats], Floats]

# Both grids are fine in the middle and reach far into the tails.
_NODES = np.linspace(-3.0, 3.0, 41)
_LOGITS = np.sinh(np.linspace(-4.1, 4.1, 329))


def expected_order_statistics(quantiles: Quantiles, count: int) -> Floats:
    """(count,) the mean of the quantile at a fraction that is Beta(rank, count + 1 − rank)."""
    from scipy.interpolate import CubicSpline

    logits, masses = _rule(count)
    values = CubicSpline(_LOGITS, quantiles(expit(_LOGITS)))(logits)
    return np.asarray(np.vecdot(masses, values))


@lru_cache(maxsize=4)
def _rule(count: int) -> tuple[Floats, Floats]:
    """(count, K) logits of the fractions, and their masses by the trapezoid rule."""
    below = np.arange(1.0, count + 1)[:, None]
    above = count + 1 - below
    spread = np.sqrt(polygamma(1, below) + polygamma(1, above))
    logits = np.log(below / above) + 2 * spread * np.sinh(_NODES)
    heights = below * log_expit(logits) + above * log_expit(-logits)
    masses = np.exp(heights - heights.max(axis=1, keepdims=True)) * np.cosh(_NODES)
    return logits.clip(_LOGITS[0], _LOGITS[-1]), masses / masses.sum(axis=1, keepdims=True)

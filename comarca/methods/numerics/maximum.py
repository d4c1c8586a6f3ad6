"""The maximum of a smooth function of one number, in twenty evaluations."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from comarca.methods.arrays import Floats

_FIRST_CANDIDATES = 9
_SECOND_CANDIDATES = 11


def maximum(profile: Callable[[Floats], Floats], low: float, high: float) -> float:
    """A coarse scan, then the peak of a polynomial through the neighbourhood of its best point."""
    coarse = np.linspace(low, high, _FIRST_CANDIDATES)
    best = int(np.nan_to_num(profile(coarse), nan=-np.inf).argmax())
    low, high = coarse[max(best - 1, 0)], coarse[min(best + 1, len(coarse) - 1)]
    nodes = low + (high - low) * (chebyshev.chebpts2(_SECOND_CANDIDATES) + 1) / 2
    heights = profile(nodes)
    if not np.isfinite(heights).all():
        return float(coarse[best])
    curve = Chebyshev.fit(nodes, heights - heights.max(), len(nodes) - 1)
    candidates = np.r_[low, high, curve.deriv().roots().real.clip(low, high)]
    return float(candidates[curve(candidates).argmax()])

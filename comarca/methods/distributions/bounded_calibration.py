"""Calibration within bounds (Singh and Mohl 1996), by the logit distance.

Each of P cells in D domains is multiplied by a factor between `low` < 1 and `high` > 1, which is a
logistic function of the sum of its levels' multipliers (Deville and Särndal 1992).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from comarca.methods.arrays import Bools, Floats, Ints, divide
from comarca.methods.distributions.calibration import Margin, rake, scaled

MOST_WIDENINGS = 12
MOST_STEPS = 40
_MET = 1e-9  # as a share of the domain


def calibrate_within(
    start: Floats, margins: Sequence[Margin], sizes: Floats, bounds: tuple[float, float]
) -> tuple[Floats, Ints]:
    """(D, P) frequencies, and (D,) how often a domain's bounds were widened to meet its margins.

    Each time halves the lower bound and doubles the upper. In the limit that is raking.
    """
    # Raking settles what margins that conflict can give, and which cells must be empty.
    shares = rake(start, margins, sizes) / sizes[:, None]
    start = scaled(start * (shares > 0), np.ones(len(sizes)))
    members = np.hstack([margin.members for margin in margins])
    targets = shares @ members
    ratios = divide(targets, start @ members, 1.0)
    waiting, widenings = np.ones(len(sizes), dtype=bool), np.zeros(len(sizes), dtype=np.int64)
    for times in range(MOST_WIDENINGS):
        low, high = bounds[0] / 2**times, bounds[1] * 2**times
        tried = np.flatnonzero(waiting & ((ratios > low) & (ratios < high)).all(axis=1))
        found, is_met = _solve(start[tried], members, targets[tried], low, high)
        shares[tried[is_met]], waiting[tried[is_met]] = found[is_met], False
        widenings += waiting
    return shares * sizes[:, None], widenings


def _solve(
    start: Floats, members: Floats, targets: Floats, low: float, high: float
) -> tuple[Floats, Bools]:
    """Newton's method for the multipliers, which run off if the bounds leave no solution."""
    sums = np.full(start.shape, np.log((1 - low) / (high - 1)))
    moving = np.arange(len(start))
    for _ in range(MOST_STEPS):
        along = expit(sums[moving])
        misses = targets[moving] - (start[moving] * (low + (high - low) * along)) @ members
        is_open = np.abs(misses).max(axis=1, initial=0) > _MET
        moving, along, misses = moving[is_open], along[is_open], misses[is_open]
        if not len(moving):
            break
        slopes = start[moving] * (high - low) * along * (1 - along)
        products = np.stack([(members.T * row) @ members for row in slopes])
        step = np.matvec(np.linalg.pinv(products, 1e-12, True), misses) @ members.T
        reach = np.abs(step * (start[moving] > 0)).max(axis=1, keepdims=True)
        sums[moving] += step / np.maximum(1, reach / 1.5)
    return start * (low + (high - low) * expit(sums)), ~np.isin(np.arange(len(start)), moving)

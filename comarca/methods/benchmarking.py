"""Adjusting domain estimates so that their population-weighted mean meets a target."""

import numpy as np
from scipy.special import expit, logit

from comarca.methods.arrays import Floats, Ints, divide, group_sums

_LARGEST_LOGIT_SHIFT = 60.0
_EDGE = 1e-12


def scaled_to(values: Floats, sizes: Floats, group: Ints, totals: Floats) -> Floats:
    """(B, D) values, with Σ size·value equal to the (B, R) totals in each group.

    One factor per group does it. Where signs are mixed a factor has no meaning, so one shift does.
    """
    groups = totals.shape[-1]
    current = group_sums(values * sizes, group, groups)
    positive = (
        (group_sums((values < 0).astype(float), group, groups) == 0) & (current > 0) & (totals >= 0)
    )
    shift = divide(totals - current, group_sums(sizes, group, groups), 0.0)
    factor = divide(totals, current)
    return np.where(positive[:, group], values * factor[:, group], values + shift[:, group])


def shifted_to(rates: Floats, sizes: Floats, group: Ints, totals: Floats) -> Floats:
    """The same for rates, by one shift per group on the logit scale, to keep them in [0, 1]."""
    logits = logit(rates.clip(_EDGE, 1 - _EDGE))
    shift, step = np.zeros_like(totals), _LARGEST_LOGIT_SHIFT
    while (step := step / 2) > 1e-14:
        current = group_sums(expit(logits + shift[:, group]) * sizes, group, totals.shape[-1])
        shift += step * np.sign(totals - current)
    shifted: Floats = expit(logits + shift[:, group])
    return shifted

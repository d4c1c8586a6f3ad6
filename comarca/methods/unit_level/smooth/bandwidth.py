"""Choosing the bandwidth by leaving one domain out at a time.

Lombardía and Sperlich (2008) leave the choice open. Each candidate is scored by the normal
deviance of the groups' mean residuals around η̂ from the other groups, plus the deviance within
groups, which charges a candidate for bending the slopes to fit the area effects.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.unit_level.nested_error import (
    NestedDesign,
    NestedFit,
    Statistics,
    UnidentifiedError,
    group_weights,
    residual_means,
    within_variance,
)
from comarca.methods.unit_level.smooth.smoothing import Additive, BackfitError, Smoother

CANDIDATES = (np.inf, *np.round(6.4 / np.sqrt(2) ** np.arange(13), 3).tolist())  # down to 0.1
# The search stops once a candidate's deviance is this far above the best: narrower only adds noise.
HOPELESS = 15.0
FOLDS = 10  # for the additive form
_NO_WEIGHT = 1e-9


@dataclass(frozen=True)
class LeftOut:
    deviance: float
    variance: float  # of a group's true level around η̂ from the other groups


def leave_one_out(
    design: NestedDesign, sample: Statistics, smoother: Smoother, fit: NestedFit
) -> LeftOut:
    """For a single fit (B = 1)."""
    residuals = residual_means(design, sample, fit.slopes)
    squares = (residuals[0] - _held_out(design, smoother, fit.ratio, residuals)) ** 2
    unit_variance = float(within_variance(design, sample)[0])
    variances = np.append(0, squares.mean() * np.geomspace(1e-4, 4, 100))
    totals: Floats = variances[:, None] + unit_variance / design.sizes
    deviances = (np.log(totals / unit_variance) + squares / totals).sum(axis=1)
    within = sample.within_residual(design, fit.slopes * design.scale)[0] / unit_variance
    best = deviances.argmin()
    return LeftOut(float(deviances[best] + within), float(variances[best]))


def _held_out(design: NestedDesign, smoother: Smoother, ratio: Floats, residuals: Floats) -> Floats:
    """(G,) η̂ at each sampled group, without that group's own residual."""
    weights = group_weights(design, ratio)
    if not isinstance(smoother, Additive):
        return smoother.from_others(weights, residuals).take(design.sampled)
    # Through the other components a group reaches its neighbours, so the backfit must be redone
    # without it. Folds go by rank, which the domains' labels cannot change.
    fold = residuals[0].argsort().argsort() % FOLDS
    weights = np.where(fold == np.arange(FOLDS)[:, None], _NO_WEIGHT * weights, weights)
    by_fold = smoother.from_others(weights, residuals.repeat(FOLDS, axis=0))
    return np.asarray(by_fold[fold, design.sampled])


def cross_validate(
    design: NestedDesign,
    sample: Statistics,
    smoother_at: Callable[[float], Smoother],
    fit_with: Callable[[Smoother], NestedFit],
) -> dict[float, float]:
    """The deviance of each candidate tried, from the widest down."""
    deviances: dict[float, float] = {}
    for bandwidth in CANDIDATES:
        smoother = smoother_at(bandwidth)
        try:
            deviance = leave_one_out(design, sample, smoother, fit_with(smoother)).deviance
        except (UnidentifiedError, BackfitError):
            break
        deviances[bandwidth] = deviance
        if deviance > min(deviances.values()) + HOPELESS:
            break
    return deviances

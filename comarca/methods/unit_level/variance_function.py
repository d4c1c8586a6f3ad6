"""Domains' own variances around a smooth function of their level (Carroll and Ruppert 1988)."""

import numpy as np

from comarca.methods.arrays import Floats, Ints, divide, group_means, group_sums
from comarca.methods.shrinkage import spread_of

FEWEST_DOMAINS = 10
FARTHEST = 8.0  # standard deviations, which a log-normal income seldom passes
_STEPS = 25


def without_far_errors(errors: Floats, domain: Ints, scales: Floats) -> Floats:
    """Those over `FARTHEST` standard deviations from their domain's mean are put at that mean.

    Both are those of the errors cut at that distance (Huber 1964, proposal 2). The (D,) `scales`
    are the domains' relative standard deviations.
    """
    sizes, found = np.bincount(domain, minlength=len(scales)), errors
    for _ in range(_STEPS):
        centres = divide(group_sums(found, domain, len(scales)), sizes, 0.0)[domain]
        squares = np.sum(((found - centres) / scales[domain]) ** 2)
        reach = FARTHEST * scales[domain] * np.sqrt(squares / (sizes - 1).clip(0).sum())
        found, before = errors.clip(centres - reach, centres + reach), found
        if np.abs(found - before).max() <= 1e-3 * reach.min():
            break
    is_near = found == errors
    means = np.nan_to_num(group_means(errors, is_near.astype(float), domain, len(scales)))
    return np.where(is_near, errors, means[domain])


def variance_curve(variances: Floats, freedom: Floats, levels: Floats, at: Floats) -> Floats:
    """exp(a + b·level) by a gamma regression, for variances whose weighted mean is one.

    It is fitted at the (D,) `levels`, and given `at` others. The slope is shrunk by its own
    error, so that equal variances stay equal.
    """
    known = freedom > 0
    if known.sum() < FEWEST_DOMAINS or np.ptp(levels[known]) == 0:
        return np.ones_like(at)
    weights = freedom / freedom.sum()
    ends, centre = (levels[known].min(), levels[known].max()), weights @ levels
    z, elsewhere = levels.clip(*ends) - centre, at.clip(*ends) - centre
    slope, spread = 0.0, weights @ z**2
    for _ in range(_STEPS):
        ratios = variances * np.exp(-slope * z)
        ratios /= weights @ ratios
        slope += weights @ (z * ratios) / max(weights @ (z**2 * ratios), spread)
    error = ((weights * z * (ratios - 1)) ** 2).sum() / spread**2
    slope *= max(1 - error / max(slope**2, 1e-300), 0)
    return np.asarray(np.exp(slope * elsewhere) * (weights @ (variances * np.exp(-slope * z))))


def own_factors(ratios: Floats, freedom: Floats, kurtosis: float) -> Floats:
    """(D,) variances over their curve, pulled towards one as far as chance explains them."""
    known = freedom > 0
    if known.sum() < FEWEST_DOMAINS:
        return np.ones(len(ratios))
    noise = divide(np.full(len(ratios), max(kurtosis - 1, 1)), freedom, np.inf)
    spread = spread_of(ratios[known] - 1, noise[known]).likeliest
    return np.asarray(1 + spread / (spread + noise) * (ratios - 1))

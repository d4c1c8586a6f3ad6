"""The pieces of `quantile_mapped`, this project's extension of Veijanen and Lehtonen (2011).

A nested-error model of normal scores says who is where. The survey's own quantiles say what a
place is worth.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.distributions.lattice import convolved, grid_for
from comarca.methods.distributions.unit_law import Errors, UnitLaw
from comarca.methods.indicators import distribution
from comarca.methods.shrinkage import Shrunken, shrink

MOST_CLASSES = 5
FEWEST_PER_CLASS = 150
POOL_SIZE = 512
# Domains' scales are rounded to this step of their logarithm, so that few distinct laws remain.
SCALE_STEP = 0.02
SCALE_LIMIT = 3.0
# A tilt comes from a few respondents, and is then applied to units far beyond their range.
TILT_DAMPING = 0.5
SCORE_ROUNDS = 8


def normal_scores(y: Floats, weights: Floats) -> Floats:
    """At the middle of each value's share of the weight, so that ties get one score."""
    _, position = np.unique(y, return_inverse=True)
    shares = np.bincount(position, weights) / weights.sum()
    return np.asarray(ndtri(shares.cumsum() - shares / 2)[position])


@dataclass(frozen=True, repr=False)
class Within:
    """Deviations from the domains' sample means."""

    domain: Ints
    sizes: Floats  # (D,) effective
    precisions: Floats | float = 1.0  # (n,) which add up to those

    def means(self, values: Floats) -> Floats:
        return divide(self.sums(values), self.sizes, 0.0)

    def deviations(self, values: Floats) -> Floats:
        return values - self.means(values)[self.domain]

    def sums(self, values: Floats) -> Floats:
        return group_sums(values * self.precisions, self.domain, len(self.sizes))


def mixture_scores(y: Floats, weights: Floats, within: Within) -> Floats:
    """Scores that are normal within domains, whatever the law of the domains' levels.

    Scores normal over the nation squeeze a large, rich domain into their upper tail. So the ranks
    are mapped through the mixture of the domains' normal laws, which are fitted again, in turn.
    """
    national = scores = normal_scores(y, weights)
    shares, freedom = within.sums(weights) / weights.sum(), len(y) - np.count_nonzero(within.sizes)
    for _ in range(SCORE_ROUNDS if freedom > 0 else 0):
        means = within.means(scores)
        sd = float(np.sqrt(((scores - means[within.domain]) ** 2).sum() / freedom))
        if sd < 1e-3:
            break
        # Each mean gives up its own noise, which a large domain does not have.
        centre, noise = shares @ means, divide(np.full(len(means), sd**2), within.sizes, 0.0)
        spread = max(shares @ ((means - centre) ** 2 - noise), 1e-12)
        levels = (means - centre) * np.sqrt(spread / (spread + noise)) / sd
        grid = np.linspace(levels.min() - 6, levels.max() + 6, 128)
        below, above = (ndtr(sign * (grid[:, None] - levels)) @ shares for sign in (1, -1))
        probits = np.where(below < above, ndtri(below.clip(1e-300)), -ndtri(above.clip(1e-300)))
        scores = np.interp(national, probits, grid) / np.sqrt(1 + shares @ levels**2)
    return scores


def fit_tilts(within: Within, linear: Floats, scores: Floats, unit_variance: float) -> Shrunken:
    """Each domain's slope of the scores on x′β, moved half way back to one."""
    spread = within.deviations(linear)
    sums, squares = (within.sums(spread * terms) / unit_variance for terms in (scores, spread))
    tilts = shrink(sums, squares, 1.0)
    return replace(tilts, values=1 + TILT_DAMPING * (tilts.values - 1))


def fit_scales(within: Within, residuals: Floats) -> Shrunken:
    """Each domain's mean absolute residual over that of all, which heavy tails disturb little."""
    freedom = (within.sizes - 1).clip(0)
    sizes = (
        np.abs(within.deviations(residuals))
        * np.sqrt(divide(within.sizes, freedom, 0.0))[within.domain]
    )
    informative = sizes[freedom[within.domain] > 0]
    relative_variance = max(informative.var() / informative.mean() ** 2, 0.1)
    precisions = freedom / relative_variance
    return shrink(precisions * within.means(sizes) / informative.mean(), precisions, 1.0)


def rounded_scales(scales: Floats) -> Floats:
    steps = np.round(np.log(scales.clip(1 / SCALE_LIMIT, SCALE_LIMIT)) / SCALE_STEP)
    return np.asarray(np.exp(steps * SCALE_STEP))


def error_pool(residuals: Floats, weights: Floats) -> Floats:
    """The weighted law of the residuals, as equally likely values in rising order."""
    order = residuals.argsort(kind="stable")
    return _slice_means(residuals[order], weights[order], np.linspace(0, 1, POOL_SIZE + 1))


def error_classes(centres: Floats, residuals: Floats, weights: Floats) -> Errors:
    """Pools of residuals by the size of the prediction, which may change their mean and shape."""
    count = int(np.clip(len(centres) // FEWEST_PER_CLASS, 1, MOST_CLASSES))
    ordered = np.sort(centres)
    starts = np.arange(1, count) * len(centres) // count
    # A break lies between two distinct centres, so that rounding cannot move a unit across it.
    starts = np.unique(ordered.searchsorted(ordered[starts] - 1e-9))
    starts = starts[np.diff(starts, prepend=0) >= FEWEST_PER_CLASS / 2]
    breaks = (ordered[starts - 1] + ordered[starts]) / 2
    classes = Errors(breaks=breaks).classes(centres)
    members = (classes == number for number in range(len(breaks) + 1))
    pools = [error_pool(residuals[own], weights[own]) for own in members]
    return Errors(np.stack(pools), breaks)


@dataclass(frozen=True, repr=False)
class QuantileMap:
    scores: Floats
    values: Floats

    def __call__(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, self.scores, self.values))


def quantile_map(
    law: UnitLaw, centres: Floats, domain: Ints, y: Floats, weights: Floats
) -> QuantileMap:
    """The map under which units like the respondents have the respondents' distribution."""
    grid = grid_for(law, centres)
    passes = convolved(grid, law, centres, weights, domain)
    predicted = np.sum([rows.sum(axis=0) for rows in passes], axis=0)
    ranks = np.r_[0, predicted.cumsum()] / predicted.sum()
    survey = distribution(y, weights)
    return QuantileMap(grid.centres, _slice_means(survey.values, survey.weights[0], ranks))


def _slice_means(rising: Floats, weights: Floats, shares: Floats) -> Floats:
    """The mean of a weighted distribution between each two of the cumulative `shares`."""
    cumulative = np.r_[0, weights.cumsum()] / weights.sum()
    integral = np.interp(shares, cumulative, np.r_[0, (rising * np.diff(cumulative)).cumsum()])
    first, last = (
        rising.take(cumulative.searchsorted(ends) - 1, mode="clip")
        for ends in (shares[:-1], shares[1:])
    )
    return np.clip(divide(np.diff(integral), np.diff(shares), 0.0), first, last)

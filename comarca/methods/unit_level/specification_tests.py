"""Tests of what the mixed model assumes about the area effects."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from comarca.methods.arrays import Floats, Ints
from comarca.methods.unit_level.nested_error import (
    NestedDesign,
    NestedFit,
    Statistics,
    fit_nested,
    group_weights,
    nested_design,
    residual_means,
    slope_information,
    statistics,
    within_variance,
)
from comarca.methods.unit_level.smooth.smoothing import Constant, Smoother

CONSTANCY_REPLICATES = 199


@dataclass(frozen=True)
class Outcome:
    statistic: float
    p_value: float


def hausman(design: NestedDesign, sample: Statistics, mixed: NestedFit) -> Outcome | None:
    """Do the slopes within groups differ from the mixed model's? (Hausman 1978)

    One σe² scales both covariances, which keeps their difference positive semi-definite. None if
    the two fits cannot differ.
    """
    values, vectors = np.linalg.eigh(design.within)
    kept = values > values.max(initial=0) * 1e-10
    # In these coordinates the within-group slopes have covariance σe²·I.
    whiten = vectors[:, kept] * np.sqrt(values[kept])
    information = slope_information(design, _constant(design), float(mixed.ratio[0]))
    gains, directions = np.linalg.eigh(
        np.eye(kept.sum()) - whiten.T @ np.linalg.solve(information, whiten)
    )
    testable = gains > 1e-9
    if not testable.any():
        return None
    gap = sample.cross[0] @ design.within_inverse - mixed.slopes[0] * design.scale
    contrasts = (gap @ whiten @ directions)[testable]
    statistic = float((contrasts**2 / gains[testable]).sum() / mixed.unit_variance[0])
    return Outcome(statistic, float(chdtrc(testable.sum(), statistic)))


def constant_trend(
    design: NestedDesign,
    sample: Statistics,
    mixed: NestedFit,
    smoothers: Iterable[Smoother],
    stream: np.random.Generator,
) -> Outcome:
    """Is η constant? A bootstrap under the mixed model (Lombardía and Sperlich 2008, 2.4).

    The statistic is the weighted square of the smoothed residuals, standardised, at whichever of
    several fixed bandwidths makes it largest. A bandwidth chosen from the data would bias the test.
    """
    null = _simulated(design, mixed, stream)
    both = Statistics(
        np.vstack([sample.means, null.means]),
        np.vstack([sample.cross, null.cross]),
        np.hstack([sample.squares, null.squares]),
    )
    fits = fit_nested(design, both, _constant(design))
    weights = group_weights(design, fits.ratio)
    rough = residual_means(design, both, fits.slopes) - fits.trend[:, design.sampled]
    sizes = np.stack([np.vecdot(weights, s.smooth(weights, rough) ** 2) for s in smoothers])
    sizes = np.log(np.maximum(sizes / fits.unit_variance, 1e-12))
    spread = np.maximum(np.nanstd(sizes[:, 1:], axis=1), 1e-6)
    scores = ((sizes.T - np.nanmean(sizes[:, 1:], axis=1)) / spread).max(axis=1)
    return Outcome(float(scores[0]), float((scores >= scores[0]).mean()))


def finer_effects(
    design: NestedDesign, x: Floats, response: Floats, domain: Ints, domains: int
) -> Outcome | None:
    """Do domains differ within the larger groups that carry the effects? An F test."""
    fine = nested_design(x, domain, domains)
    extra = design.within_freedom - fine.within_freedom
    if extra < 1 or fine.within_freedom < 1:
        return None
    coarse_variance = within_variance(design, statistics(design, response[None]))[0]
    fine_variance = within_variance(fine, statistics(fine, response[None]))[0]
    between = coarse_variance * design.within_freedom - fine_variance * fine.within_freedom
    statistic = float(between / extra / fine_variance)
    return Outcome(statistic, float(fdtrc(extra, fine.within_freedom, statistic)))


def _constant(design: NestedDesign) -> Constant:
    return Constant(design.sampled, design.groups)


def _simulated(design: NestedDesign, fit: NestedFit, stream: np.random.Generator) -> Statistics:
    """Sufficient statistics of normal samples. Slopes are zero: no residual depends on them."""
    unit_variance, count = fit.unit_variance[0], CONSTANCY_REPLICATES
    mean_sd = np.sqrt(unit_variance / group_weights(design, float(fit.ratio[0])))
    values, vectors = np.linalg.eigh(design.within)
    rank = slice(len(values) - design.within_rank, None)
    scores = stream.normal(0, np.sqrt(unit_variance), (count, design.within_rank))
    residual = unit_variance * stream.chisquare(design.within_freedom, count)
    return Statistics(
        means=stream.normal(0, mean_sd, (count, len(mean_sd))),
        cross=scores @ (vectors[:, rank] * np.sqrt(values[rank])).T,
        squares=(scores**2).sum(axis=1) + residual,
    )

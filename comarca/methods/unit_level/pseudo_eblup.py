"""The survey-weighted pseudo-EBLUP of You and Rao (2002).

The variance components stay those of the unweighted fit. The coefficients and the effects use
weighted group means, and a group counts for its effective size (Σw)²/Σw².
"""

from dataclasses import dataclass, replace

import numpy as np

from comarca.methods.arrays import Floats, group_sums
from comarca.methods.unit_level.nested_error import NestedDesign, NestedFit


@dataclass(frozen=True, repr=False)
class WeightedDesign:
    """On the nested design's scale, with the intercept as the first of k = p + 1 columns."""

    weights: Floats  # (n,) with mean one
    totals: Floats  # (G,) of the weights
    effective_sizes: Floats  # (G,)
    means: Floats  # (k, G)
    deviations: Floats  # (k, n) from the group's weighted mean
    within: Floats  # (k, k)


def weighted_design(design: NestedDesign, survey_weights: Floats) -> WeightedDesign:
    member, groups = design.member, len(design.sampled)
    weights = survey_weights / survey_weights.mean()
    x = np.vstack([np.ones(len(member)), design.deviations.T + design.means[:, member]])
    totals = group_sums(weights, member, groups)
    means = group_sums(x * weights, member, groups) / totals
    deviations = x - means[:, member]
    effective_sizes = totals**2 / group_sums(weights**2, member, groups)
    within = (deviations * weights) @ deviations.T
    return WeightedDesign(weights, totals, effective_sizes, means, deviations, within)


def reweigh(
    design: NestedDesign, weighted: WeightedDesign, responses: Floats, fit: NestedFit
) -> NestedFit:
    """The fit with its coefficients and effects replaced by the weighted ones."""
    weighted_responses = responses * weighted.weights
    means = group_sums(weighted_responses, design.member, len(design.sampled)) / weighted.totals
    kept = 1 / (1 + np.outer(fit.ratio, weighted.effective_sizes))  # (B, G): 1 − γ
    between = weighted.means * (kept * weighted.totals)[:, None]  # (B, k, G)
    right = weighted_responses @ weighted.deviations.T + np.matvec(between, means)
    left = weighted.within + between @ weighted.means.T
    coefficients = np.linalg.solve(left, right[..., None])[..., 0]
    slopes = coefficients[:, 1:] / design.scale
    intercept = coefficients[:, 0] - slopes @ design.centre
    return replace(
        fit,
        slopes=slopes,
        trend=np.repeat(intercept[:, None], design.groups, axis=1),
        effects=design.spread((1 - kept) * (means - coefficients @ weighted.means)),
        effect_variance=fit.area_variance[:, None] * design.spread(kept, 1.0),
    )


def weighted_covariance(
    design: NestedDesign, weighted: WeightedDesign, area_variance: float, unit_variance: float
) -> Floats:
    """(k, k) the covariance of the weighted coefficients under the model, their Φ_w."""
    kept = unit_variance / (unit_variance + area_variance * weighted.effective_sizes)
    instruments = weighted.weights * (
        weighted.deviations + (kept * weighted.means)[:, design.member]
    )
    sums = weighted.means * (kept * weighted.totals)
    bread = np.linalg.inv(weighted.within + sums @ weighted.means.T)
    meat = unit_variance * instruments @ instruments.T + area_variance * sums @ sums.T
    covariance: Floats = bread @ meat @ bread
    return covariance

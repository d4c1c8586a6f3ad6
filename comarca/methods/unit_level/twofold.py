"""The variance of cluster effects, and what they add to a domain's figure and to its error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.numerics.maximum import maximum
from comarca.methods.unit_level.nested_error import (
    RANK_TOLERANCE,
    Method,
    NestedDesign,
    fit_nested,
    statistics,
    within_variance,
)
from comarca.methods.unit_level.smooth.smoothing import Constant
from comarca.methods.unit_level.weighting import Weighting

# κ is sought in t = log(1 + κ·n) for a typical cluster's n, where its error is nearly constant.
LARGEST_POSITION = 8.0


def fit_cluster_ratio(
    weighting: Weighting,
    design_for: Callable[[Weighting], NestedDesign],
    response: Floats,
    method: Method | None,
) -> float:
    """κ by the mixed model's likelihood, or with no `method` from contrasts within groups alone."""
    efficient = replace(weighting, totals=None)

    def log_likelihood(position: float) -> float:
        at = replace(efficient, ratio=float(np.expm1(position) / _typical(weighting)))
        design = design_for(at)
        sample = statistics(design, response[None])
        if method is not None:
            fit = fit_nested(design, sample, Constant(design.sampled, design.groups), method)
            return float(fit.log_likelihood[0] - at.log_determinant / 2)
        values = np.linalg.eigvalsh(design.within)
        deviance = design.within_freedom * np.log(within_variance(design, sample)[0])
        deviance += np.log(values[values > RANK_TOLERANCE * len(response)]).sum()
        return float(-(deviance + np.log(design.sizes).sum() + at.log_determinant) / 2)

    position = maximum(lambda ts: np.array([*map(log_likelihood, ts)]), 0.0, LARGEST_POSITION)
    return float(np.expm1(position) / _typical(weighting))


def plausible_ratios(weighting: Weighting) -> tuple[float, float]:
    """κ̂ less and plus one standard error."""
    typical, clusters = _typical(weighting), len(weighting.group)
    within = max(weighting.sizes.sum() - clusters, 1)
    error = np.sqrt(2 / max(clusters - weighting.groups, 1) + 2 / within)
    positions = np.log1p(weighting.ratio * typical) + np.array([-error, error])
    low, high = np.expm1(positions.clip(0)) / typical
    return float(low), float(high)


def design_effect(weighting: Weighting) -> float:
    """Of clustering, on a mean: one plus the correlation times a respondent's fellows."""
    sizes = weighting.sizes
    return float(1 + (sizes @ sizes / sizes.sum() - 1) * weighting.ratio / (1 + weighting.ratio))


def _typical(weighting: Weighting) -> float:
    return float(weighting.sizes.mean())


@dataclass(frozen=True, repr=False)
class ClusterShares:
    """How each domain's unseen units fall into clusters, as shares of them."""

    domain: Ints  # (C,) of each sampled cluster
    sampled: Floats  # (C,)
    other_squares: Floats  # (D,) the sum of the unsampled clusters' squared shares

    def sums(self, by_cluster: Floats) -> Floats:
        """(..., C) to (..., D), weighted by the shares."""
        return group_sums(by_cluster * self.sampled, self.domain, len(self.other_squares))

    @property
    def concentration(self) -> Floats:
        """(D,) one over the effective number of clusters."""
        return (self.sums(self.sampled) + self.other_squares).clip(0, 1)

    def unknown(self, weighting: Weighting) -> Floats:
        """(D,) the variance of the clusters' mean effect given the sample and v, over σu²."""
        return self.sums(self.sampled * (1 - weighting.shrinkage)) + self.other_squares


def cluster_shares(
    domain: Ints, seen: Floats, sizes: Floats, domain_sizes: Floats, squares: Floats
) -> ClusterShares:
    """From the (C,) sampled clusters' seen and whole sizes, and each domain's Σ size²."""
    count = len(domain_sizes)
    unseen = (sizes - seen).clip(0)
    others = (domain_sizes - group_sums(np.maximum(sizes, seen), domain, count)).clip(0)
    rest = others + group_sums(unseen, domain, count)
    other_squares = np.minimum((squares - group_sums(sizes**2, domain, count)).clip(0), others**2)
    return ClusterShares(
        domain, divide(unseen, rest[domain], 0.0), divide(other_squares, rest**2, 0.0)
    )


def assumed_sizes(
    domain: Ints, seen: Floats, weights: Floats, domain_sizes: Floats
) -> tuple[Floats, Floats]:
    """(C,) sizes and (D,) Σ size², where only the sample tells of the clusters.

    A cluster has at least its respondents, and at most all whom their weights stand for. Nothing
    in a sample says where between them it lies, so it gets the geometric mean of the two.
    """
    count = len(domain_sizes)
    represented = weights * domain_sizes.sum() / weights.sum()
    sizes = np.sqrt(seen * np.maximum(represented, seen))
    taken = group_sums(sizes, domain, count)
    sizes *= divide(domain_sizes, taken, 1.0).clip(max=1)[domain]
    others = (domain_sizes - taken).clip(0)
    typical = float(np.average(sizes, weights=weights))
    return sizes, group_sums(sizes**2, domain, count) + others * np.minimum(typical, others)

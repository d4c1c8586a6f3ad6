"""How respondents count in a nested-error fit when they are clustered or unequally weighted.

With an effect u per cluster, y = x′β + v + u + e is the twofold model (Stukel and Rao 1999). At a
given κ = σu²/σe² it is the nested-error model again, in other means and deviations: a cluster of
n respondents counts for n/(1 + nκ). Survey weights and households make n an effective size, as in
the first scaling of Pfeffermann and others (1998).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comarca.methods.arrays import Floats, Ints, divide, group_sums


@dataclass(frozen=True, repr=False)
class Weighting:
    """n respondents in C clusters, each within one of the G sampled groups."""

    cluster: Ints  # (n,)
    group: Ints  # (C,)
    precisions: Floats  # (n,) which add up to each cluster's effective size
    totals: Floats | None  # (C,) of the survey weights, if the groups' means are to follow them
    ratio: float = 0.0  # κ

    @cached_property
    def sizes(self) -> Floats:
        """(C,)"""
        return group_sums(self.precisions, self.cluster, len(self.group))

    @property
    def groups(self) -> int:
        return int(self.group.max()) + 1

    @property
    def shrinkage(self) -> Floats:
        """(C,) the share of a cluster's mean residual that its predicted effect takes."""
        return self.sizes * self.ratio / (1 + self.sizes * self.ratio)

    @property
    def log_determinant(self) -> float:
        return float(np.log1p(self.sizes * self.ratio).sum())

    @cached_property
    def best_shares(self) -> Floats:
        """(C,) of each cluster in its group's most precise mean."""
        return self._shares(self.sizes / (1 + self.sizes * self.ratio))

    @cached_property
    def shares(self) -> Floats:
        """(C,) of each cluster in the mean that the fit uses."""
        return self.best_shares if self.totals is None else self._shares(self.totals)

    @property
    def group_sizes(self) -> Floats:
        """(G,) so many independent respondents would give as precise a mean."""
        variances = self.shares**2 * (1 / self.sizes + self.ratio)
        return 1 / group_sums(variances, self.group, self.groups)

    def cluster_means(self, values: Floats) -> Floats:
        """(..., n) to (..., C)."""
        return group_sums(values * self.precisions, self.cluster, len(self.group)) / self.sizes

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """(..., G) means, and (..., n) deviations within groups that are as if independent."""
        own = self.cluster_means(values)
        means = best = group_sums(own * self.best_shares, self.group, self.groups)
        if self.totals is not None:
            means = group_sums(own * self.shares, self.group, self.groups)
        own -= (own - best.take(self.group, axis=-1)) / np.sqrt(1 + self.sizes * self.ratio)
        deviations = own.take(self.cluster, axis=-1)
        np.subtract(values, deviations, out=deviations)
        deviations *= np.sqrt(self.precisions)
        return means, deviations

    def _shares(self, weights: Floats) -> Floats:
        return weights / group_sums(weights, self.group, self.groups)[self.group]


@dataclass(frozen=True, repr=False)
class Households:
    of_respondent: Ints  # (n,) each within one cluster
    correlation: float  # of two members' errors


def weighting_of(
    cluster: Ints, group: Ints, weights: Floats | None, households: Households | None
) -> Weighting:
    """`cluster` and `group` are both by respondent, and number theirs without gaps."""
    count = int(cluster.max()) + 1
    w = np.ones(len(cluster)) if weights is None else weights / weights.mean()
    shared = w
    if households is not None:
        member, correlation = households.of_respondent, households.correlation
        shared = (1 - correlation) * w + correlation * np.bincount(member, w)[member]
    totals = group_sums(w, cluster, count)
    precisions = w * (totals / group_sums(w * shared, cluster, count))[cluster]
    return Weighting(
        cluster, parents(cluster, group), precisions, None if weights is None else totals
    )


def parents(child: Ints, parent: Ints) -> Ints:
    found = np.zeros(int(child.max()) + 1, dtype=np.int64)
    found[child] = parent
    return found


def nested_in(parent: Ints, child: Ints) -> Ints:
    """The pieces into which the parents cut the children, in order of their parents."""
    return np.unique(parent * (int(child.max()) + 1) + child, return_inverse=True)[1]


def household_correlation(residuals: Floats, household: Ints, cluster: Ints) -> float:
    """One less the mean squared difference within households over that between a cluster's."""

    def differences(group: Ints) -> Floats:
        sizes, sums = np.bincount(group), np.bincount(group, residuals)
        squares = sizes @ np.bincount(group, residuals**2) - sums @ sums
        return np.array([squares, sizes @ (sizes - 1.0)])

    within = differences(household)
    between = differences(cluster) - within
    ratio = divide(within[:1] * between[1], within[1:] * between[0], 0.0)
    return float(np.clip(1 - ratio[0], 0, 1))


def weights_effect(plain: Weighting, weights: Floats, unit: Ints, residuals: Floats) -> float:
    """By how many standard errors survey weights move the groups' mean residuals, taken together.

    It is the test of DuMouchel and Duncan (1983) for the intercepts. Respondents of one `unit`
    need not be independent.
    """
    group = plain.group[plain.cluster]
    unweighted = plain.precisions * (plain.best_shares / plain.sizes)[plain.cluster]
    weighted = weights / np.bincount(group, weights)[group]
    if np.allclose(weighted, unweighted, rtol=1e-6, atol=0):
        return 0.0
    centred = residuals - np.bincount(group, (unweighted + weighted) / 2 * residuals)[group]
    moves = (weighted - unweighted) * plain.group_sizes[group] * centred
    terms = np.bincount(unit, moves)
    # Deviations from a group's mean lose one of its units' degrees of freedom.
    units = np.bincount(parents(unit, group))[parents(unit, group)]
    variance = max(terms**2 @ (units / (units - 1).clip(1)), (np.bincount(group, moves) ** 2).sum())
    return float(terms.sum() / np.sqrt(variance)) if variance > 0 else 0.0

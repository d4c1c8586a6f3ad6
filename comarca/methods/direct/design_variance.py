"""Variances for clusters drawn with replacement within strata.

By formula for sums (Särndal, Swensson and Wretman 1992, section 4.5), or by the replicate weights
of Rao, Wu and Yue (1992). A cluster alone in its stratum is compared with zero, which overstates
its variance.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats, Ints, divide, group_sums


@dataclass(frozen=True, repr=False)
class Crossing:
    """The pieces into which G groups cut the clusters, and the parts into which they cut strata."""

    groups: int
    piece_of_unit: Ints
    cluster_of_piece: Ints
    part_of_piece: Ints
    group_of_part: Ints
    stratum_of_part: Ints
    stratum_of_cluster: Ints

    @property
    def cluster_counts(self) -> Ints:
        """(G,) clusters with a unit in the group."""
        return np.bincount(self.group_of_part[self.part_of_piece], minlength=self.groups)

    @property
    def freedom(self) -> Floats:
        """(G,) a group's clusters less its strata (Korn and Graubard 1999, section 5.2).

        A stratum in which it has a single cluster costs nothing: no mean is taken out there.
        """
        shared = np.bincount(self.part_of_piece) > 1
        strata = group_sums(shared.astype(float), self.group_of_part, self.groups)
        return np.asarray((self.cluster_counts - strata.clip(1)).clip(0))

    def variance(self, terms: Floats, shares: Floats | None = None) -> Floats:
        """(G,) of each group's sum of (n,) terms. Clusters outside a group count as zeros.

        To first order, dividing by the sum of `shares` changes nothing.
        """
        totals = self._piece_sums(terms)
        clusters = np.bincount(self.stratum_of_cluster)[self.stratum_of_part]
        centre = np.where(clusters > 1, self._part_sums(totals) / clusters, 0.0)
        outside = clusters - np.bincount(self.part_of_piece)
        squares = self._part_sums((totals - centre[self.part_of_piece]) ** 2)
        return self._over_strata(squares + outside * centre**2)

    def covariance(self, terms: Floats, national: Floats) -> Floats:
        """(G,) between each group's sum of `terms` and the sum of all the `national` terms."""
        strata = self.stratum_of_cluster
        totals = group_sums(self._piece_sums(national), self.cluster_of_piece, len(strata))
        clusters = np.bincount(strata)
        centre = divide(group_sums(totals, strata, len(clusters)), clusters * (clusters > 1), 0.0)
        deviations = (totals - centre[strata])[self.cluster_of_piece]
        return self._over_strata(self._part_sums(self._piece_sums(terms) * deviations))

    def _piece_sums(self, terms: Floats) -> Floats:
        return group_sums(terms, self.piece_of_unit, len(self.cluster_of_piece))

    def _part_sums(self, by_piece: Floats) -> Floats:
        return group_sums(by_piece, self.part_of_piece, len(self.group_of_part))

    def _over_strata(self, by_part: Floats) -> Floats:
        factor = _inflation(np.bincount(self.stratum_of_cluster))[self.stratum_of_part]
        return group_sums(factor * by_part, self.group_of_part, self.groups)


def cross(group: Ints, groups: int, cluster: Ints, stratum_of_cluster: Ints) -> Crossing:
    clusters, strata = len(stratum_of_cluster), int(stratum_of_cluster.max()) + 1
    pieces, piece_of_unit = np.unique(group * clusters + cluster, return_inverse=True)
    group_of_piece, cluster_of_piece = np.divmod(pieces, clusters)
    keys = group_of_piece * strata + stratum_of_cluster[cluster_of_piece]
    parts, part_of_piece = np.unique(keys, return_inverse=True)
    return Crossing(
        groups,
        piece_of_unit,
        cluster_of_piece,
        part_of_piece,
        parts // strata,
        parts % strata,
        stratum_of_cluster,
    )


def replicate_factors(stratum_of_cluster: Ints, random: np.random.Generator) -> Floats:
    """Each cluster's factor on the weights, from drawing n − 1 of a stratum's n clusters.

    A lone cluster gets 0 or 2, which has the variance that the formula gives it.
    """
    counts = np.bincount(stratum_of_cluster)
    order, starts = stratum_of_cluster.argsort(kind="stable"), counts.cumsum() - counts
    stratum = np.repeat(np.arange(len(counts)), (counts - 1).clip(0))
    drawn = order[starts[stratum] + random.integers(counts[stratum])]
    factors = np.bincount(drawn, minlength=len(order)) * _inflation(counts)[stratum_of_cluster]
    is_lone = counts[stratum_of_cluster] == 1
    factors[is_lone] = 2 * random.integers(2, size=is_lone.sum())
    return factors


def _inflation(clusters: Ints) -> Floats:
    return np.asarray(clusters / (clusters - 1).clip(1), dtype=float)

"""Variances from the replicate weights that come with a survey (Wolter 2007, chapters 3 to 5).

Of R replicates, the variance is Σ scale·(θᵣ − θ)², about the full sample's θ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from comarca.methods.arrays import Floats, Ints, divide, group_sums


@dataclass(frozen=True, repr=False)
class Replication:
    factors: Floats  # (n, R) each replicate's weight over the full sample's
    scales: Floats  # (R,)

    def sums(self, terms: Floats, group: Ints, groups: int) -> Floats:
        """(G, R) each group's sum of (n,) terms in each replicate."""
        members = sparse.csr_array((terms, (group, np.arange(len(group)))), (groups, len(group)))
        return np.asarray(members @ self.factors)

    def variance(self, errors: Floats) -> Floats:
        """(G,) from (G, R) θᵣ − θ. The other replicates stand in for those that have no θᵣ."""
        known = np.isfinite(errors)
        squares = np.where(known, errors, 0.0) ** 2 @ self.scales
        return divide(squares * self.scales.sum(), known @ self.scales)


@dataclass(frozen=True, repr=False)
class ReplicatedGroups:
    """G groups of respondents under replicate weights, as `Crossing` has them under clusters."""

    replication: Replication
    group: Ints  # (n,)
    groups: int
    cluster: Ints  # (n,)

    @property
    def cluster_counts(self) -> Ints:
        """(G,) clusters with a unit in the group."""
        return np.bincount(self._pieces[1], minlength=self.groups)

    def variance(self, terms: Floats, shares: Floats | None = None) -> Floats:
        """(G,) of each group's sum of (n,) terms; with `shares`, of the ratio of the two sums."""
        errors = self._errors(terms)
        if shares is not None:
            errors = divide(errors, self.replication.sums(shares, self.group, self.groups))
        return self.replication.variance(errors)

    def covariance(self, terms: Floats, national: Floats) -> Floats:
        """(G,) between each group's sum of `terms` and the sum of all the `national` terms."""
        whole = national @ self.replication.factors - national.sum()
        return np.asarray(self._errors(terms) @ (whole * self.replication.scales))

    @property
    def freedom(self) -> Floats:
        """(G,) Satterthwaite's degrees of freedom, were a group's clusters alike.

        That is its clusters less one under a plain jackknife, and its strata under BRR.
        """
        piece = self._pieces[0]
        sizes = np.bincount(piece)
        factors = self.replication.sums(1 / sizes[piece], piece, len(sizes))
        moves = (factors - 1) * np.sqrt(self.replication.scales)
        counts, freedom = self.cluster_counts, np.zeros(self.groups)
        for group, rows in enumerate(np.split(moves, counts.cumsum()[:-1])):
            if len(rows) > 1 and np.ptp(rows, axis=0).max() > 1e-9:
                centred = rows - rows.mean(axis=0)
                gram = centred @ centred.T if len(rows) < rows.shape[1] else centred.T @ centred
                freedom[group] = gram.trace() ** 2 / np.vdot(gram, gram)
        return freedom

    def captured(self, shares: Floats) -> Floats:
        """(G,) the share of a mean's variance that the replicates find, if clusters are alike.

        It is taken against what they find for a total, so the scales are not second-guessed.
        """
        piece, group_of_piece = self._pieces
        own = group_sums(shares, piece, len(group_of_piece))[:, None]
        moved = self.replication.sums(shares, piece, len(group_of_piece))
        whole = self.replication.sums(shares, self.group, self.groups)[group_of_piece]
        of_mean, of_total = (
            group_sums(self.replication.variance(errors), group_of_piece, self.groups)
            for errors in (divide(moved, whole) - own, moved - own)
        )
        return divide(of_mean, of_total, 1.0)

    def _errors(self, terms: Floats) -> Floats:
        whole = group_sums(terms, self.group, self.groups)
        return self.replication.sums(terms, self.group, self.groups) - whole[:, None]

    @cached_property
    def _pieces(self) -> tuple[Ints, Ints]:
        """Clusters cut at the groups' borders: each unit's piece, and each piece's group."""
        clusters = int(self.cluster.max()) + 1
        keys, piece = np.unique(self.group * clusters + self.cluster, return_inverse=True)
        return piece, keys // clusters


def implied_clusters(factors: Floats) -> Ints:
    """(n,) Respondents whom the same replicates weight down were drawn together.

    The cut lies midway from the lowest factors to one, since calibration moves each a little.
    The paired jackknife only ever weights some clusters up. Who is never moved stands alone.
    """
    step = (1 - max(float(np.quantile(factors.min(axis=1), 0.25)), 0.0)) / 2
    down = factors < 1 - step
    up = (factors > 1 + step) & ~down.any(axis=1, keepdims=True)
    patterns = np.ascontiguousarray(np.packbits(np.hstack([down, up]), axis=1))
    rows = patterns.view(np.dtype((np.void, patterns.shape[1]))).ravel()
    cluster = np.unique(rows, return_inverse=True)[1].astype(np.int64)
    alone = ~patterns.any(axis=1)
    cluster[alone] = cluster.max() + 1 + np.arange(alone.sum())
    return cluster

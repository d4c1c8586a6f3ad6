"""A second effect in the logit model: u ~ N(0, τ²) for each cluster within a group.

Given the group's effect v its clusters are independent, so u is integrated out at each node of v,
both by adaptive quadrature (Pinheiro and Chao 2006). A cluster's weight is the power of its
likelihood, as in Rabe-Hesketh and Skrondal (2006): counted as more trials, it would pass for
variation between clusters.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats, Ints, group_sums
from comarca.methods.numerics.quadrature import hermite_rule

_MOST_STEPS = 100
_NEAR_ENOUGH = 0.05  # squared standard deviations from a mode, which only places the nodes


@dataclass(frozen=True, repr=False)
class Clusters:
    """n rows in C clusters, in G groups."""

    of_row: Ints  # (n,)
    group: Ints  # (C,) sorted, and no group is without one
    power: Floats  # (C,) the rows' trials are this many times the cluster's own

    def sums(self, by_row: Floats) -> Floats:
        return group_sums(by_row, self.of_row, len(self.group))

    def totals(self, by_cluster: Floats) -> Floats:
        """Weighted, by group."""
        return group_sums(by_cluster * self.power, self.group, int(self.group[-1]) + 1)


@dataclass(frozen=True, repr=False)
class Given:
    """The law of u given y and one value of each v, and the clusters' likelihoods."""

    effects: Floats  # (J, C)
    masses: Floats  # (J, C)
    heights: Floats  # (C,) log likelihoods, up to a term that is the same for every v
    residuals: Floats  # (n,)
    curvatures: Floats  # (n,)
    information: Floats  # (C,) about v


@dataclass(frozen=True, repr=False)
class ClusterLaw:
    """The joint law of v and u given y, and the means under it that scoring needs."""

    modes: Floats  # (G,) of v
    cluster_modes: Floats  # (C,)
    nodes: Floats  # (K, G) values of v
    masses: Floats  # (K, G)
    effects: Floats  # (K, J, C) values of u
    effect_masses: Floats  # (K, J, C) given v
    residuals: Floats  # (n,) y − n·p, weighted
    curvatures: Floats  # (n,) n·p(1 − p), weighted
    information: Floats  # (C,) about a cluster's level, with u unknown
    variance_score: float  # of τ²


@dataclass(frozen=True, repr=False)
class Likelihood:
    """At given fixed effects. Successes and failures are a cluster's own, without its power."""

    clusters: Clusters
    odds: Floats  # (n,) without v and u
    successes: Floats
    failures: Floats
    variance: float  # σ², or zero for no v
    cluster_variance: float  # τ² > 0

    def law(self, modes: Floats, cluster_modes: Floats, outer: int, inner: int) -> ClusterLaw:
        """With so many nodes for v and for u, placed by a search that starts at these modes."""
        clusters, tau = self.clusters, self.cluster_variance
        modes, sd, centre, spread = self._modes(modes, cluster_modes, inner)
        points, log_weights = hermite_rule(outer)
        nodes = modes + np.outer(points, sd)
        # The data hold v + u, so a higher v leaves less to u.
        centres = centre - (1 - spread**2 / tau) * (nodes - modes)[:, clusters.group]
        given = [self._given(v, u, spread, inner) for v, u in zip(nodes, centres, strict=True)]
        heights = log_weights[:, None] + clusters.totals(np.stack([g.heights for g in given]))
        if self.variance > 0:
            heights -= nodes**2 / (2 * self.variance)
        masses, _ = _normalised(heights)
        by_cluster = masses[:, clusters.group]
        by_row = (by_cluster * clusters.power)[:, clusters.of_row]
        effects = np.stack([g.effects for g in given])
        effect_masses = np.stack([g.masses for g in given])
        squares = (by_cluster * (effect_masses * effects**2).sum(axis=1)).sum(axis=0)
        return ClusterLaw(
            modes,
            centre,
            nodes,
            masses,
            effects,
            effect_masses,
            np.einsum("kn,kn->n", by_row, np.stack([g.residuals for g in given])),
            np.einsum("kn,kn->n", by_row, np.stack([g.curvatures for g in given])),
            np.einsum("kc,kc->c", by_cluster, np.stack([g.information for g in given])),
            float(clusters.power @ (squares / tau - 1)) / (2 * tau),
        )

    def _modes(self, v: Floats, u: Floats, inner: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The mode and deviation of v with u integrated out, and of u there.

        The joint mode would not do: with many clusters it is several deviations off.
        """
        clusters = self.clusters
        for _ in range(_MOST_STEPS):
            u, spread = self._cluster_modes(v, u)
            if self.variance == 0:
                return v, np.zeros(len(v)), u, spread
            given = self._given(v, u, spread, inner)
            slope = clusters.totals(clusters.sums(given.residuals)) - v / self.variance
            curvature = clusters.totals(given.information) + 1 / self.variance
            step = (slope / curvature).clip(-1, 1)
            v, u = v + step, u - (1 - spread**2 / self.cluster_variance) * step[clusters.group]
            if (slope**2 / curvature).max() < _NEAR_ENOUGH:
                break
        return v, 1 / np.sqrt(curvature), u, spread

    def _cluster_modes(self, v: Floats, u: Floats) -> tuple[Floats, Floats]:
        clusters, trials = self.clusters, self.successes + self.failures
        failures = clusters.sums(self.failures)
        for _ in range(_MOST_STEPS):
            failing = 1 / (1 + self.odds * np.exp(v[clusters.group] + u)[clusters.of_row])
            expected = trials * failing
            slope = clusters.sums(expected) - failures - u / self.cluster_variance
            curvature = clusters.sums(expected * (1 - failing)) + 1 / self.cluster_variance
            u = u + (slope / curvature).clip(-1, 1)
            if (slope**2 / curvature).max() < _NEAR_ENOUGH:
                break
        return u, 1 / np.sqrt(curvature)

    def _given(self, v: Floats, centre: Floats, spread: Floats, count: int) -> Given:
        clusters, trials = self.clusters, self.successes + self.failures
        points, log_weights = hermite_rule(count)
        effects = centre + np.outer(points, spread)
        levels = effects + v[clusters.group]
        odds = self.odds * np.exp(levels).take(clusters.of_row, axis=1)  # (J, n)
        failing = 1 / (1 + odds)
        heights = clusters.sums(trials * np.log(failing)) + clusters.sums(self.successes) * levels
        heights += log_weights[:, None] - effects**2 / (2 * self.cluster_variance)
        masses, total = _normalised(heights)
        odds *= failing
        # Not y − n·p, which loses its digits as p nears one.
        residuals = self.successes * failing - self.failures * odds
        by_row = masses.take(clusters.of_row, axis=1)
        curvatures = trials * np.einsum("jn,jn,jn->n", by_row, odds, failing)
        scores, whole = clusters.sums(residuals), clusters.sums(curvatures)
        # Louis's (1982) information. A coarse rule can take it below zero, which it never is.
        information = whole - (masses * (scores - (masses * scores).sum(axis=0)) ** 2).sum(axis=0)
        information = np.maximum(information, whole / (1 + self.cluster_variance * whole) / 4)
        residuals = np.einsum("jn,jn->n", by_row, residuals)
        return Given(effects, masses, total, residuals, curvatures, information)


def variances_information(clusters: Clusters, information: Floats, variance: float) -> Floats:
    """(2, 2) about σ² and τ², as for normal levels of these (C,) precisions."""
    first, second, third = (clusters.totals(information**k) for k in (1, 2, 3))
    kept = 1 / (1 + variance * first)
    mixed = second @ kept**2
    own = second.sum() - 2 * variance * kept @ third + ((variance * kept * second) ** 2).sum()
    return np.array([[((first * kept) ** 2).sum() / 2, mixed / 2], [mixed / 2, own / 2]])


def _normalised(heights: Floats) -> tuple[Floats, Floats]:
    """Probabilities along the first axis, and the log of what they were divided by."""
    highest = heights.max(axis=0)
    masses = np.exp(heights - highest)
    total = masses.sum(axis=0)
    return masses / total, highest + np.log(total)

"""Samples as household surveys draw them: clusters by size within strata, then whole households.

Both stages are systematic samples of a randomly ordered list (Madow 1949), so every inclusion
probability is exact, and the weights are their inverses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comarca.methods.arrays import Bools, Floats, Ints, divide, group_sums


@dataclass(frozen=True, repr=False)
class TwoStagePlan:
    """Each level nests in the one above. A unit may be its own household."""

    stratum: Ints  # (N,) of each unit
    cluster: Ints  # (N,) numbered without gaps, as the households are
    household: Ints
    sizes: Ints  # (H,) units to draw from each stratum, on average; it may be zero
    per_cluster: float  # households
    propensity: Floats  # (N,) relative chance; a household has the mean of its members
    spread: float = 0.0  # standard deviation of a further random factor, on the log scale

    @cached_property
    def _cluster_of_household(self) -> Ints:
        return _of_group(self.cluster, self.household)

    @cached_property
    def _stratum_of_cluster(self) -> Ints:
        return _of_group(self.stratum, self.cluster)

    def draw(self, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The sampled units in rising order, and their design weights."""
        cluster, stratum = self._cluster_of_household, self._stratum_of_cluster
        wanted = self._wanted_chances(random)
        expected = group_sums(wanted, cluster, len(stratum))
        # A cluster that is smaller than the take is drawn as often as one that just fills it.
        measure = expected * np.maximum(self.per_cluster / np.bincount(cluster), 1)
        counts = _whole(group_sums(measure, stratum, len(self.sizes)) / self.per_cluster)
        first = inclusion_chances(measure, stratum, np.minimum(counts, _counts(stratum, counts)))
        takes = _whole(divide(expected, first, 0.0))
        second = inclusion_chances(wanted, cluster, np.minimum(takes, _counts(cluster, takes)))
        is_drawn = systematic(first, stratum, random)[cluster] & systematic(second, cluster, random)
        rows = np.flatnonzero(is_drawn[self.household])
        return rows, 1 / (first[cluster] * second)[self.household[rows]]

    def _wanted_chances(self, random: np.random.Generator) -> Floats:
        """Of each household. The random factor is half the cluster's, and half its own."""
        cluster = self._cluster_of_household
        stratum, members = self._stratum_of_cluster[cluster], np.bincount(self.household)
        shared = random.standard_normal(len(self._stratum_of_cluster))[cluster]
        noise = self.spread * np.sqrt(0.5) * (shared + random.standard_normal(len(cluster)))
        relative = group_sums(self.propensity, self.household, len(cluster)) * np.exp(noise)
        scale = divide(
            self.sizes.astype(float), group_sums(relative, stratum, len(self.sizes)), 0.0
        )
        chances: Floats = relative / members * scale[stratum]
        return chances


def _of_group(value: Ints, group: Ints) -> Ints:
    own = np.zeros(group.max() + 1, dtype=np.int64)
    own[group] = value
    return own


def _counts(group: Ints, like: Ints) -> Ints:
    return np.bincount(group, minlength=len(like))


def _whole(expected: Floats) -> Ints:
    """At least one, wherever any is expected."""
    return np.maximum(np.round(expected), expected > 0).astype(np.int64)


def inclusion_chances(measure: Floats, group: Ints, counts: Ints) -> Floats:
    """In proportion to the measure but at most one, and adding up to each group's count."""
    is_certain = np.zeros(len(measure), dtype=bool)
    while True:
        left = counts - group_sums(is_certain.astype(float), group, len(counts))
        scale = divide(left, group_sums(measure * ~is_certain, group, len(counts)), 0.0)
        chances = np.where(is_certain, 1.0, measure * scale[group])
        if (chances <= 1).all():
            return chances
        is_certain |= chances > 1


def systematic(chances: Floats, group: Ints, random: np.random.Generator) -> Bools:
    """Which are drawn. The chances of a group add up to a whole number."""
    order = np.argsort(group + random.random(len(group)))
    ends = np.cumsum(chances[order])
    start = random.random(group.max() + 1)[group[order]]
    is_drawn = np.empty(len(group), dtype=bool)
    is_drawn[order] = np.floor(ends + start) > np.floor(ends - chances[order] + start)
    return is_drawn

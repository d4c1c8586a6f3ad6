"""The law of a unit's response: a score on the model's scale, and the way back from it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, ndtri

from comarca.methods.arrays import Floats, Ints, group_sums

# A normal error is taken to end this many standard deviations out.
NORMAL_REACH = 6.5
# Equal shares of the level's law that stand for it, by its size against the units' errors.
_NODES = ((0.5, 4), (1.0, 8), (np.inf, 24))
_LOGISTIC_SD = np.pi / np.sqrt(3)
# Averaging over normal effects of variance τ² flattens log odds by √(1 + this·τ²).
_FLATTENING = (16 * np.sqrt(3) / (15 * np.pi)) ** 2  # Zeger, Liang and Albert (1988)
_MOST_CHANCE = 1 - 1e-9  # so that every domain has some incomes to measure


@dataclass(frozen=True, repr=False)
class Errors:
    """Standard normal, or drawn from the pool of the class in which the unit's centre lies."""

    pools: Floats | None = None  # (C, M), each in rising order
    breaks: Floats = field(default_factory=lambda: np.empty(0))  # (C − 1,)

    @property
    def reach(self) -> float:
        return NORMAL_REACH if self.pools is None else float(np.abs(self.pools).max())

    def classes(self, centres: Floats) -> Ints:
        found = np.zeros(centres.shape, dtype=np.int64)
        for limit in self.breaks:
            found += centres > limit
        return found

    def at(self, centres: Floats, probabilities: Floats, place: Ints) -> Floats:
        """(L, m) quantiles. Unit i takes column `place[i]` of the (L, ·) probabilities."""
        if self.pools is None:
            return np.asarray(ndtri(probabilities)).take(place, axis=1)
        size = self.pools.shape[1]
        index = (probabilities * size).astype(np.int64).take(place, axis=1)
        return np.asarray(self.pools.take(index + size * self.classes(centres)))

    def draw(self, centres: Floats, stream: np.random.Generator) -> Floats:
        if self.pools is None:
            return stream.standard_normal(len(centres))
        size = self.pools.shape[1]
        index = stream.integers(size, size=len(centres))
        if len(self.breaks):
            index += size * self.classes(centres)
        return self.pools.take(index)


@dataclass(frozen=True, repr=False)
class UnitLaw:
    """score = level + tilt·x′β + unit_sd·error, where the level is known to within `level_sd`."""

    levels: Floats  # (D,)
    level_sd: Floats  # (D,)
    unit_sd: Floats  # (D,)
    errors: Errors = field(default_factory=Errors)
    tilts: Floats | None = None  # (D,) ones by default

    def centres(self, linear: Floats, domain: Ints) -> Floats:
        centres = self.levels.take(domain)
        centres += linear if self.tilts is None else self.tilts.take(domain) * linear
        return centres

    def draw(
        self, linear: Floats, domain: Ints, stream: np.random.Generator, heads: Ints | None = None
    ) -> Floats:
        """Scores, with the levels taken as known. A unit shares the error of its head."""
        centres = self.centres(linear, domain)
        scores = self.errors.draw(centres, stream)
        if heads is not None:
            scores = scores.take(heads)
        scores *= self.unit_sd.take(domain) if np.ptp(self.unit_sd) else self.unit_sd[0]
        scores += centres
        return scores


def level_nodes(relative_sd: float, is_rough: bool = False) -> Floats:
    """Quantiles of the standard normal law, stretched to its variance."""
    if relative_sd == 0:
        return np.zeros(1)
    count = next(count for limit, count in _NODES if relative_sd < limit) // (1 + is_rough)
    nodes = ndtri((np.arange(count) + 0.5) / count)
    return np.asarray(nodes / nodes.std())


@dataclass(frozen=True, repr=False)
class FloorLaw:
    """logit P(no income) = level + x′β + a cluster's effect: the first part of Karlberg (2000)."""

    slopes: Floats  # (p,)
    levels: Floats  # (D,)
    level_sd: Floats  # (D,) to within which a level is known
    cluster_variances: Floats  # (D,) among the domain's unseen units

    def chances(self, linear: Floats, domain: Ints, score: Floats | float = 0.0) -> Floats:
        """(..., m) where the levels lie a (..., 1) or (D,) `score` of deviations higher."""
        logits = (self.levels + score * self.level_sd).take(domain, axis=-1) + linear
        logits /= np.sqrt(1 + _FLATTENING * self.cluster_variances).take(domain)
        return np.asarray(expit(logits, out=logits).clip(max=_MOST_CHANCE, out=logits))

    def split(self, linear: Floats, domain: Ints, weights: Floats | None) -> tuple[Floats, Floats]:
        """The (m,) weights expected above the floor, and the (K, D) on it at equally likely levels.

        Domains take the levels in different orders, so that a sum of them does not move as one.
        """
        nodes = level_nodes(float(self.level_sd.max() / _LOGISTIC_SD))
        turn = self.levels.argsort().argsort()
        whole = np.ones(len(linear)) if weights is None else weights
        above, floors = whole.copy(), []
        for number in range(len(nodes)):
            on_floor = whole * self.chances(linear, domain, nodes[(turn + number) % len(nodes)])
            above -= on_floor / len(nodes)
            floors.append(group_sums(on_floor, domain, len(self.levels)))
        return above, np.stack(floors)


@dataclass(frozen=True, repr=False)
class Scale:
    """From scores to responses. A share of the units has no score, and the lowest value instead."""

    to_response: Callable[[Floats], Floats]  # never falls; it must pickle
    floor_share: float = 0.0
    floor_value: float = 0.0
    floor_law: FloorLaw | None = None  # in place of one share for all units


def floor_of(y: Floats, weights: Floats) -> tuple[float, float]:
    """The weighted share and mean of the responses that are not positive."""
    low = weights * (y <= 0)
    return (float(low.sum() / weights.sum()), float(low @ y / low.sum())) if low.any() else (0, 0)

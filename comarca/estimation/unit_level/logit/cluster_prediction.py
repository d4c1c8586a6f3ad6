"""Predicting under the logit link when clusters have effects.

A sampled cluster's share of the domain's unseen units takes that cluster's effect, and the others
average over the law of u. Every cluster is given its domain's mix of covariates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from comarca.estimation.binomial.figures import Chances
from comarca.estimation.unit_level.logit.fit import Logistic
from comarca.estimation.unit_level.logit.prediction import Rest, chances_from, effect_nodes
from comarca.methods.arrays import Floats, Ints
from comarca.methods.numerics.quadrature import hermite_rule, nodes_for
from comarca.methods.unit_level.links.logistic_mixed import LogisticFit
from comarca.methods.unit_level.twofold import ClusterShares

# A domain's mean chance is nearly linear in the effect on the logit scale, so few points serve.
_REACH, _WIDEST_STEP, _MOST_STEPS = 3.0, 0.6, 10
_LEAST_CHANCE = 1e-12


@dataclass(frozen=True, repr=False)
class Curves:
    """Each domain's mean chance as a function of the effect, so that no cluster needs a pass over
    the register."""

    start: Floats  # (D,)
    step: float
    logits: Floats  # (points, D)

    def at(self, effects: Floats, domain: Ints) -> Floats:
        """For (..., m) effects in the (m,) domains."""
        place = (effects - self.start[domain]) / self.step
        below = np.floor(place).clip(0, len(self.logits) - 2).astype(np.int64)
        low, high = self.logits[below, domain], self.logits[below + 1, domain]
        return np.asarray(expit(low + (place - below) * (high - low)))

    def over_clusters(self, effects: Floats, variance: float) -> tuple[Floats, Floats]:
        """The mean and variance of an unsampled cluster's chance, given (..., D) area effects."""
        points, log_weights = hermite_rule(nodes_for(variance**0.5) + 2)
        masses, domains = np.exp(log_weights - points**2 / 2), np.arange(len(self.start))
        chances = self.at(effects[..., None, :] + variance**0.5 * points[:, None], domains)
        mean = masses @ chances
        return mean, masses @ (chances - mean[..., None, :]) ** 2


def curves_of(rest: Rest, odds: Floats, centres: Floats, variance: float) -> Curves:
    reach = max(_REACH * variance**0.5, 0.01)
    steps = min(int(np.ceil(reach / _WIDEST_STEP)), _MOST_STEPS)
    offsets = np.linspace(-reach, reach, 2 * steps + 1)
    chances = np.stack([rest.chance(odds, centres + offset) for offset in offsets])
    logits = logit(chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE))
    return Curves(centres - reach, reach / steps, logits)


def cluster_chances(
    model: Logistic, fit: LogisticFit, rest: Rest, shares: ClusterShares, is_replicate: bool
) -> Chances:
    data, law, variance = model.data, fit.clusters, fit.point.cluster_variance
    assert law is not None
    nodes, masses = effect_nodes(data, fit)
    odds = rest.odds(fit.point.slopes, fit.trend_everywhere(data, model.smoother))
    curves = curves_of(rest, odds, (masses * nodes).sum(axis=0), fit.area_variance + variance)
    unsampled = 1 - shares.sums(np.ones(len(shares.domain)))

    def given(effects: Floats) -> tuple[Floats, Floats]:
        """(K, D) the rest's mean and variance, with u as the data have it at each node of v."""
        other, spread = curves.over_clusters(effects, variance)
        chances = curves.at(effects[:, None, shares.domain] + law.effects, shares.domain)
        own = (law.effect_masses * chances).sum(axis=1)
        doubt = (law.effect_masses * (chances - own[:, None]) ** 2).sum(axis=1)
        mean = unsampled * other + shares.sums(own)
        return mean, shares.other_squares * spread + shares.sums(shares.sampled * doubt)

    def at(effects: Floats) -> Floats:
        return np.asarray((masses * given(np.broadcast_to(effects, nodes.shape))[0]).sum(axis=0))

    by_node, variances = given(nodes)
    found = chances_from(data, fit, by_node, at, is_replicate)
    synthetic = None
    if found.synthetic is not None:
        synthetic = curves.over_clusters(np.zeros(data.groups), variance)[0]
    variances = found.variances + (masses * variances).sum(axis=0)
    return Chances(found.means, variances, synthetic, found.simultaneous)


def drawn_chances(
    rest: Rest,
    shares: ClusterShares,
    odds: Floats,
    effects: Floats,
    variance: float,
    stream: np.random.Generator,
) -> Floats:
    """(D,) of the unseen units in a bootstrap world, whose sampled clusters have these effects.

    The other clusters are finitely many. One draw, scaled to their number, stands for them all.
    """
    domains = np.arange(len(shares.other_squares))
    curves = curves_of(rest, odds, np.zeros(len(domains)), variance)
    other, _ = curves.over_clusters(np.zeros(len(domains)), variance)
    one = curves.at(variance**0.5 * stream.standard_normal(len(domains)), domains)
    own = shares.sums(curves.at(effects, shares.domain) - other[shares.domain])
    return np.asarray((other + own + np.sqrt(shares.other_squares) * (one - other)).clip(0, 1))

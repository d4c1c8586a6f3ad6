"""Gauss-Hermite rules, for integrating normal effects out of a logit (Liu and Pierce 1994)."""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from comarca.methods.arrays import Floats

# The largest spread that each number of nodes serves: a wide law makes the integrand lopsided.
NODES_BY_SPREAD = ((0.3, 3), (0.7, 5), (1.2, 9), (2.0, 15), (np.inf, 31))


@cache
def hermite_rule(nodes: int) -> tuple[Floats, Floats]:
    """Points x and log weights: ∫f(x)dx/√(2π) ≈ Σ exp(log weight)·f(x), for f nearly normal."""
    points, weights = hermegauss(nodes)
    return points, np.log(weights / np.sqrt(2 * np.pi)) + points**2 / 2


def nodes_for(spread: float) -> int:
    return next(nodes for largest, nodes in NODES_BY_SPREAD if spread <= largest)


def odds_of(logits: Floats) -> Floats:
    """Rates are computed as odds/(1 + odds), several times faster than `expit`."""
    return np.exp(np.minimum(logits, 700))

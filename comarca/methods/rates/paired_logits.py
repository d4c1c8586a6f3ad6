"""Two binomial rates per area, whose logits have correlated normal effects.

They are the survey's rates among those without and those with a status in the register, which
answers the question that Klungøy (2001, section 6) leaves open. The effects are integrated out by
adaptive quadrature. A state holds the coefficients of each rate, the logarithms of the two
spreads, and the inverse hyperbolic tangent of the correlation, on which the prior is uniform.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, softmax

from comarca.methods.arrays import Floats
from comarca.methods.numerics.quadrature import hermite_rule, odds_of
from comarca.methods.rates.marginal_sampler import independence_chains, slices
from comarca.methods.rates.priors import coefficient_precisions, log_spread_prior

NODES = 5  # in each direction
CANDIDATES = 12  # from which a pair of effects is drawn
PROPOSAL_FREEDOM = 6
PILOT_DRAWS = 600


@dataclass(frozen=True, repr=False)
class PairedCounts:
    successes: Floats  # (2, D)
    trials: Floats  # (2, D), which may be zero
    design: Floats  # (D, q), the intercept first

    def coefficients(self, states: Floats) -> Floats:
        """(..., 2, q)"""
        return states[..., :-3].reshape(*states.shape[:-1], 2, -1)

    def logits(self, states: Floats) -> Floats:
        """(2, S, D) without the effects."""
        return np.moveaxis(self.coefficients(states) @ self.design.T, 1, 0)


def spreads_and_correlation(states: Floats) -> tuple[Floats, Floats]:
    """(2, ...) and (...)."""
    spreads = np.exp(np.moveaxis(states[..., -3:-1], -1, 0).clip(-12, 3))
    return spreads, np.tanh(states[..., -1].clip(-8, 8))


def log_posterior(counts: PairedCounts, states: Floats) -> Floats:
    """(S,) up to a constant."""
    points, log_weights = hermite_rule(NODES)
    first, second = points[:, None, None, None], points[:, None, None]
    weights = np.add.outer(log_weights, log_weights)[..., None, None]
    likelihood = np.empty(len(states))
    for rows in slices(len(states), len(counts.design) * NODES):
        heights = _weighed(counts, states[rows], first, second)[1] + weights
        top = heights.max(axis=(0, 1))
        likelihood[rows] = (top + np.log(np.exp(heights - top).sum(axis=(0, 1)))).sum(axis=1)
    spreads, correlation = spreads_and_correlation(states)
    precision = np.tile(coefficient_precisions(counts.design.shape[1], "weak"), 2)
    prior = (log_spread_prior(spreads, "weak") + states[:, -3:-1].T).sum(axis=0)
    prior += np.log1p(-(correlation**2)) - states[:, :-3] ** 2 @ precision / 2
    return np.asarray(likelihood + prior)


def draw_rates(counts: PairedCounts, states: Floats, stream: np.random.Generator) -> Floats:
    """(2, S, D) given the counts: candidates from a normal approximation, resampled by weight."""
    rates = np.empty((2, len(states), len(counts.design)))
    for rows in slices(len(states), len(counts.design) * NODES):
        first, second = stream.standard_normal((2, CANDIDATES, *rates[0, rows].shape))
        logits, heights = _weighed(counts, states[rows], first, second)
        heights += (first**2 + second**2) / 2 + stream.gumbel(size=heights.shape)
        chosen = heights.argmax(axis=0)[None]
        rates[:, rows] = [expit(np.take_along_axis(own, chosen, axis=0)[0]) for own in logits]
    return rates


def _weighed(
    counts: PairedCounts, states: Floats, first: Floats, second: Floats
) -> tuple[list[Floats], Floats]:
    """Both logits at points that are standardised about the effects' mode, and the log density."""
    spreads, correlation = spreads_and_correlation(states[:, None])
    a, b, c = spreads[0], spreads[1] * correlation, spreads[1] * np.sqrt(1 - correlation**2)
    trend, y, n = counts.logits(states), counts.successes[:, None], counts.trials[:, None]
    # The effects are a·u and b·u + c·v, for independent standard normal u and v.
    u, v = np.zeros_like(trend)
    for _ in range(60):
        failing = 1 / (1 + odds_of(trend + np.stack([a * u, b * u + c * v])))
        misses, bends = y - n * (1 - failing), n * failing * (1 - failing)
        vv, uv = 1 + c**2 * bends[1], b * c * bends[1]
        uu = 1 + a**2 * bends[0] + b**2 * bends[1] - uv**2 / vv
        along_v = c * misses[1] - v
        du = (a * misses[0] + b * misses[1] - u - uv / vv * along_v) / uu
        dv = (along_v - uv * du) / vv
        damping = np.maximum(1, np.maximum(np.abs(a * du), np.abs(b * du + c * dv)))
        u, v = u + du / damping, v + dv / damping
        if (uu * du**2 + along_v**2 / vv).max() < 1e-3:
            break
    du = first / np.sqrt(uu)
    u, v = u + du, v - uv / vv * du + second / np.sqrt(vv)
    logits = [trend[0] + a * u, trend[1] + b * u + c * v]
    own = [y[k] * logits[k] - n[k] * np.log1p(odds_of(logits[k])) for k in (0, 1)]
    return logits, own[0] - (u**2 + np.log(uu * vv)) / 2 + own[1] - v**2 / 2


def sample_posterior(counts: PairedCounts, draws: int, stream: np.random.Generator) -> Floats:
    """(C, T, 2q + 3) by independence Metropolis-Hastings."""

    def density(states: Floats) -> Floats:
        return log_posterior(counts, states)

    start = np.zeros((2, counts.design.shape[1]))
    start[:, 0] = logit((counts.successes.sum(axis=1) + 0.5) / (counts.trials.sum(axis=1) + 1))
    centre, covariance = _peak(density, np.append(start, [-1.0, -1.0, 0.0]))
    for _ in range(2):
        states, log_weights = _propose(density, centre, covariance, PILOT_DRAWS, stream)
        weights = softmax(log_weights)
        trust = 1 / (1 + 3 * len(centre) * weights @ weights)
        covariance += trust * (np.cov(states.T, aweights=weights, ddof=0) - covariance)
        centre += trust * (weights @ states - centre)
    return independence_chains(
        lambda count: _propose(density, centre, covariance, count, stream), draws, stream
    )


def _peak(density: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, Floats]:
    """The mode, and the covariance that its curvature implies. They only shape the proposal."""
    from scipy.optimize import minimize

    steps = 1e-3 * np.eye(len(start))

    def falling(state: Floats) -> tuple[float, Floats]:
        depths = -density(np.vstack([state, state + steps, state - steps]))
        return float(depths[0]), np.subtract(*depths[1:].reshape(2, -1)) / 2e-3

    mode = minimize(falling, start, jac=True, method="L-BFGS-B", tol=1e-7).x
    curvature = np.array([falling(mode + h)[1] - falling(mode - h)[1] for h in 30 * steps]) / 0.06
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return mode, (vectors / np.maximum(values, 0.1)) @ vectors.T


def _propose(
    density: Callable[[Floats], Floats],
    centre: Floats,
    covariance: Floats,
    count: int,
    stream: np.random.Generator,
) -> tuple[Floats, Floats]:
    """States from a multivariate t, and the logarithms of their importance weights."""
    freedom = PROPOSAL_FREEDOM + len(centre) // 2
    noise = stream.standard_normal((count, len(centre)))
    noise *= np.sqrt(freedom / stream.chisquare(freedom, (count, 1)))
    states = centre + noise @ np.linalg.cholesky(covariance).T
    depth = (freedom + len(centre)) / 2 * np.log1p(np.vecdot(noise, noise) / freedom)
    return states, density(states) + depth

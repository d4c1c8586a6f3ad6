"""Independence Metropolis-Hastings for coefficients β and one spread s, the rates integrated out.

The proposal is fitted to the posterior, so nothing is tuned and proposals are evaluated in
batches: s comes from a step function over the Laplace approximation to its marginal density, and
β given s from a Student t around its conditional mode. The acceptance step makes the draws exact.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.rates.convergence import CHAINS, collect

LEAST_SPREAD, MOST_SPREAD = 1e-6, 10.0
LARGEST_STEP_MASS = 0.06  # of the proposal, between two neighbouring spreads
LEAST_FREEDOM = 10
WARM_UP = 50
BLOCK = 150  # iterations whose proposals are drawn together
CACHE_ELEMENTS = 16_384

# So many (S, k) states, and the logarithms of their importance weights.
Proposer = Callable[[int], tuple[Floats, Floats]]


@dataclass(frozen=True, repr=False)
class Target:
    """log p(β, s) = Σ terms(Xβ + offset, s) + log_spread_prior(s) − Σ precision·β²/2."""

    terms: Callable[[Floats, Floats], Floats]  # (S, R) and (S, 1) to (S, R), one logit each
    log_spread_prior: Callable[[Floats], Floats]
    design: Floats  # (R, q), the intercept first
    offset: Floats  # (R,)
    precision: Floats  # (q,)
    start: float  # a guess at the intercept

    def logits(self, coefficients: Floats) -> Floats:
        return coefficients @ self.design.T + self.offset

    def log_density(self, coefficients: Floats, spreads: Floats) -> Floats:
        likelihood = [
            self.terms(self.logits(coefficients[rows]), spreads[rows, None]).sum(axis=1)
            for rows in slices(len(spreads), len(self.design))
        ]
        prior = self.log_spread_prior(spreads) - coefficients**2 @ self.precision / 2
        density: Floats = np.concatenate(likelihood) + prior
        return density


@dataclass(frozen=True)
class _Proposal:
    spreads: Floats  # (J,) rising
    modes: Floats  # (J, q)
    roots: Floats  # (J, q, q) Cholesky factors of the conditional covariances
    log_heights: Floats  # (J,) of the marginal density of s

    @property
    def step_masses(self) -> Floats:
        heights = np.exp(self.log_heights - self.log_heights.max())
        masses = np.diff(self.spreads) * np.maximum(heights[:-1], heights[1:])
        shares: Floats = masses / masses.sum()
        return shares


def slices(rows: int, width: int) -> list[slice]:
    """Runs of rows small enough for the processor's cache, where array code is thrice as fast."""
    step = max(1, CACHE_ELEMENTS // width)
    return [slice(start, start + step) for start in range(0, rows, step)]


def sample_posterior(target: Target, draws: int, stream: np.random.Generator) -> Floats:
    """(C, T, q + 1): the coefficients, then the spread."""
    proposal = _fit_proposal(target)

    def propose(count: int) -> tuple[Floats, Floats]:
        coefficients, spreads, log_proposal = _propose(proposal, stream, count)
        log_weights = target.log_density(coefficients, spreads) - log_proposal
        return np.column_stack([coefficients, spreads]), log_weights

    return independence_chains(propose, draws, stream)


def independence_chains(propose: Proposer, draws: int, stream: np.random.Generator) -> Floats:
    """(C, T, k) states."""
    states = islice(_metropolis(propose, stream), WARM_UP, None)
    return collect(states, draws, lambda kept: np.moveaxis(kept, -1, 0))


def _metropolis(propose: Proposer, stream: np.random.Generator) -> Iterator[Floats]:
    state, log_weight = np.zeros((CHAINS, 1)), np.full(CHAINS, -np.inf)
    while True:
        candidates, log_weights = propose(BLOCK * CHAINS)
        candidates = candidates.reshape(BLOCK, CHAINS, -1)
        log_weights = log_weights.reshape(BLOCK, CHAINS)
        bars = log_weights + stream.standard_exponential(log_weights.shape)
        for candidate, weight, bar in zip(candidates, log_weights, bars, strict=True):
            accepted = bar > log_weight
            state = np.where(accepted[:, None], candidate, state)
            log_weight = np.where(accepted, weight, log_weight)
            yield state


def _propose(
    proposal: _Proposal, stream: np.random.Generator, count: int
) -> tuple[Floats, Floats, Floats]:
    """Coefficients, spreads, and their log density up to a constant."""
    masses, widths = proposal.step_masses, np.diff(proposal.spreads)
    step, along = stream.choice(len(masses), count, p=masses), stream.random(count)

    def between(at_spreads: Floats) -> Floats:
        return at_spreads[step] + (np.diff(at_spreads, axis=0)[step].T * along).T

    roots, columns = between(proposal.roots), proposal.modes.shape[1]
    freedom = LEAST_FREEDOM + 2 * columns
    noise = stream.standard_t(freedom, (count, columns))
    log_density = (
        np.log(masses[step] / widths[step])
        - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        - (freedom + 1) / 2 * np.log1p(noise**2 / freedom).sum(axis=1)
    )
    return between(proposal.modes) + np.matvec(roots, noise), between(proposal.spreads), log_density


def _fit_proposal(target: Target) -> _Proposal:
    """Halve every step that holds much of the mass, until none does."""
    spreads = np.append(LEAST_SPREAD, np.geomspace(0.02, MOST_SPREAD, 10))
    starts = np.zeros((len(spreads), len(target.precision)))
    starts[:, 0] = target.start
    proposal = _laplace(target, spreads, starts)
    while (heavy := np.flatnonzero(proposal.step_masses > LARGEST_STEP_MASS)).size:
        spreads, modes = proposal.spreads, proposal.modes
        middles = _laplace(
            target, (spreads[heavy] + spreads[heavy + 1]) / 2, (modes[heavy] + modes[heavy + 1]) / 2
        )
        pairs = zip(vars(proposal).values(), vars(middles).values(), strict=True)
        proposal = _Proposal(*(np.insert(old, heavy + 1, new, axis=0) for old, new in pairs))
    return proposal


def _laplace(target: Target, spreads: Floats, modes: Floats) -> _Proposal:
    """Newton's method for β at each spread, no step moving a logit by more than two."""
    for _ in range(50):
        gradient, information = _derivatives(target, modes, spreads)
        covariances = np.linalg.inv(information)
        steps = np.matvec(covariances, gradient)
        reach = np.abs(steps @ target.design.T).max(axis=1, keepdims=True)
        modes = modes + steps / np.maximum(1, reach / 2)
        if np.vecdot(steps, gradient).max() < 1e-2:
            break
    roots = np.linalg.cholesky(covariances)
    log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return _Proposal(spreads, modes, roots, target.log_density(modes, spreads) + log_volumes)


def _derivatives(target: Target, coefficients: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """By central differences in the logits: they shape the proposal only."""
    step, logits, design = 0.01, target.logits(coefficients), target.design
    below, at, above = (target.terms(logits + h, spreads[:, None]) for h in (-step, 0, step))
    slopes = (above - below) / (2 * step)
    curvatures = np.maximum((2 * at - above - below) / step**2, 1e-6)
    information = (design.T * curvatures[:, None]) @ design + np.diag(target.precision)
    return slopes @ design - target.precision * coefficients, information

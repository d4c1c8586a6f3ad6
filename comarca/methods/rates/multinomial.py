"""The multinomial logit-normal model that Klungøy (2001, section 6) proposes.

The m log odds against a reference category are B·x + L·z with z ~ N(0, I), so the area effects
have covariance Σ = LL′. Quadrature would need a grid in m dimensions, so z is sampled. Each sweep
updates (B, L) twice (Yu and Meng 2011): given z, which mixes well where areas have few
respondents, and given the log odds, which mixes well where they have many.

The prior is that of `rate_priors` on each standard deviation, and uniform on the correlations.
C chains run side by side. `counts` is (m, G), without the reference, over the sampled areas.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comarca.methods.arrays import Floats, Ints
from comarca.methods.numerics.quadrature import odds_of
from comarca.methods.rates.convergence import CHAINS, collect
from comarca.methods.rates.priors import Prior, coefficient_precisions, log_spread_prior

CLIMBS, WARM_UP = 30, 100
# Proposals lie across the conditional mode from the state (Adler 1981), which curbs random walks.
OVERRELAXATION = -0.7


@dataclass(frozen=True, repr=False)
class Multinomial:
    counts: Floats  # (m, G)
    trials: Floats  # (G,)
    design: Floats  # (q, G), the intercept first
    prior: Prior

    @cached_property
    def free(self) -> Ints:
        """Positions of B and of L's lower triangle in the flattened (m, q + m) matrix [B, L]."""
        m, q = len(self.counts), len(self.design)
        return np.flatnonzero(np.tri(m, q + m, q))

    @cached_property
    def precision(self) -> Floats:
        return coefficient_precisions(len(self.design), self.prior)

    @cached_property
    def design_factors(self) -> tuple[Floats, Floats]:
        """(G, q) an orthonormal basis Q, and (q, q) the M with Q′ = M·design."""
        basis, triangle = np.linalg.qr(self.design.T)
        return basis, np.linalg.inv(triangle).T

    def shares_and_likelihoods(self, logits: Floats) -> tuple[Floats, Floats]:
        """(C, m, G) and (C, G)."""
        odds = odds_of(logits)
        total = 1 + odds.sum(axis=1)
        likelihoods = (self.counts * logits).sum(axis=1) - self.trials * np.log(total)
        return odds / total[:, None], likelihoods

    def log_prior(self, loadings: Floats, powers: Floats | int) -> Floats:
        """(C,) the density of (B, Σ), times each of L's diagonal elements to its power."""
        coefficients, root = np.split(loadings, [len(self.design)], axis=2)
        spreads = np.sqrt((root**2).sum(axis=2))
        of_root = log_spread_prior(spreads, self.prior) - len(self.counts) * np.log(spreads)
        of_root += powers * np.log(np.abs(np.diagonal(root, axis1=1, axis2=2)))
        density: Floats = (of_root - coefficients**2 @ self.precision / 2).sum(axis=1)
        return density

    def regressors(self, z: Floats) -> Floats:
        """(C, q + m, G): [B, L] times these are the log odds."""
        return np.concatenate(
            [np.broadcast_to(self.design, (CHAINS, *self.design.shape)), z], axis=1
        )


@dataclass(frozen=True, repr=False)
class Posterior:
    coefficients: Floats  # (C, T, m, q) B
    roots: Floats  # (C, T, m, m) L
    effects: Floats  # (C, T, m, G) z


def sample_multinomial(model: Multinomial, draws: int, stream: np.random.Generator) -> Posterior:
    m, q = len(model.counts), len(model.design)

    def unpack(states: Floats) -> Posterior:
        return Posterior(*np.split(states.reshape(*states.shape[:2], m, -1), [q, q + m], axis=-1))

    def monitor(states: Floats) -> Floats:
        posterior = unpack(states)
        coefficients = posterior.coefficients.reshape(*states.shape[:2], -1)
        return np.moveaxis(np.dstack([coefficients, *covariances(posterior.roots)]), -1, 0)

    return unpack(collect(_states(model, stream), draws, monitor))


def covariances(roots: Floats) -> tuple[Floats, Floats]:
    """From (..., m, m) L: the m variances, and the correlations of pairs (0, 1), (0, 2) and on."""
    variances = (roots**2).sum(axis=-1)
    unit = roots / np.sqrt(variances)[..., None]
    first, second = np.triu_indices(roots.shape[-1], 1)
    return variances, (unit @ unit.mT)[..., first, second]


def _states(model: Multinomial, stream: np.random.Generator) -> Iterator[Floats]:
    """(C, m·(q + m + G)) states [B, L, z] without end, after the warm-up."""
    loadings, z = _start(model, stream)
    sweeps = 0
    while True:
        # Plain steps in between keep the squares of z moving, and find the way back from a tail.
        relaxation = OVERRELAXATION if sweeps >= WARM_UP // 2 and sweeps % 8 else 0.0
        z = _update_effects(model, loadings, z, relaxation, stream)
        loadings = _update_given_effects(model, loadings, z, relaxation, stream)
        loadings, z = _update_given_logits(model, loadings, z, stream)
        sweeps += 1
        if sweeps > WARM_UP:
            yield np.concatenate([loadings, z], axis=2).reshape(CHAINS, -1)


def _start(model: Multinomial, stream: np.random.Generator) -> tuple[Floats, Floats]:
    """Chains start from spreads far apart, each with B and z near their mode given that spread."""
    m, q = len(model.counts), len(model.design)
    loadings, z = np.zeros((CHAINS, m, q + m)), np.zeros((CHAINS, *model.counts.shape))
    loadings[:, :, 0] = np.log(model.counts.sum(axis=1) / (model.trials.sum() - model.counts.sum()))
    loadings[:, :, q:] = np.geomspace(0.1, 1, CHAINS)[:, None, None] * np.eye(m)
    basis, to_design = model.design_factors
    for _ in range(CLIMBS):
        for k in range(m):
            shares, _ = model.shares_and_likelihoods(loadings @ model.regressors(z))
            step, _ = _effect_step(model, loadings[:, :, q + k], shares, z[:, k])
            z[:, k] += step.clip(-1, 1)
        fitted = z @ basis
        loadings[:, :, :q] += loadings[:, :, q:] @ fitted @ to_design
        z -= fitted @ basis.T
    shares, _ = model.shares_and_likelihoods(loadings @ model.regressors(z))
    for k in range(m):
        _, curvature = _effect_step(model, loadings[:, :, q + k], shares, z[:, k])
        z[:, k] += stream.standard_normal(curvature.shape) / np.sqrt(curvature)
    return loadings, z


def _update_effects(
    model: Multinomial, loadings: Floats, z: Floats, relaxation: float, stream: np.random.Generator
) -> Floats:
    """Metropolis-Hastings around a Newton step, for each component of z, in all areas at once."""
    z, logits = z.copy(), loadings @ model.regressors(z)
    shares, likelihoods = model.shares_and_likelihoods(logits)
    pull, variance = 1 - relaxation, 1 - relaxation**2
    for k in range(z.shape[1]):
        direction, old = loadings[:, :, len(model.design) + k], z[:, k]
        step, curvature = _effect_step(model, direction, shares, old)
        noise = stream.standard_normal(old.shape)
        move = pull * step + noise * np.sqrt(variance / curvature)
        new, new_logits = old + move, logits + direction[:, :, None] * move[:, None]
        new_shares, new_likelihoods = model.shares_and_likelihoods(new_logits)
        back, new_curvature = _effect_step(model, direction, new_shares, new)
        twice_hastings = np.log(new_curvature / curvature) + noise**2
        twice_hastings -= (move + pull * back) ** 2 * new_curvature / variance
        gain = new_likelihoods - likelihoods + (twice_hastings - move * (new + old)) / 2
        accepted = gain > -stream.standard_exponential(old.shape)
        np.copyto(old, new, where=accepted)
        np.copyto(likelihoods, new_likelihoods, where=accepted)
        np.copyto(logits, new_logits, where=accepted[:, None])
        np.copyto(shares, new_shares, where=accepted[:, None])
    return z


def _effect_step(
    model: Multinomial, direction: Floats, shares: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """(C, G) each: Newton's step for a component of z, and the curvature."""
    row = direction[:, None]
    mean, mean_square = (row @ shares)[:, 0], (row**2 @ shares)[:, 0]
    curvature = 1 + model.trials * (mean_square - mean**2)
    return (direction @ model.counts - model.trials * mean - z) / curvature, curvature


def _update_given_effects(
    model: Multinomial, loadings: Floats, z: Floats, relaxation: float, stream: np.random.Generator
) -> Floats:
    """Given z, [B, L] are the coefficients of a multinomial regression (Gamerman 1997)."""
    regressors, pull, variance = model.regressors(z), 1 - relaxation, 1 - relaxation**2
    density, step, root = _regression_step(model, loadings, regressors)
    noise = stream.standard_normal(step.shape)
    move = pull * step + np.sqrt(variance) * np.linalg.solve(root.mT, noise[..., None])[..., 0]
    new = loadings.copy()
    new.reshape(CHAINS, -1)[:, model.free] += move
    new_density, back, new_root = _regression_step(model, new, regressors)
    squares = noise**2 - np.vecmat(move + pull * back, new_root) ** 2 / variance
    accepted = new_density - density + squares.sum(axis=1) / 2 > -stream.standard_exponential(
        CHAINS
    )
    return np.where(accepted[:, None, None], new, loadings)


def _regression_step(
    model: Multinomial, loadings: Floats, regressors: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log posterior plus the proposal's log volume, Newton's step, and √information."""
    m, free = len(model.counts), model.free
    shares, likelihoods = model.shares_and_likelihoods(loadings @ regressors)
    expected = model.trials * shares
    ridge = np.append(model.precision, np.ones(m))  # stands in for the prior, in the proposal only
    gradient = ((model.counts - expected) @ regressors.mT - ridge * loadings).reshape(CHAINS, -1)
    weighted = expected[:, :, None] * regressors[:, None]  # (C, m, q + m, G)
    mixed = (shares[:, :, None] * regressors[:, None]).reshape(CHAINS, -1, shares.shape[2])
    information = -weighted.reshape(mixed.shape) @ mixed.mT
    blocks = information.reshape(CHAINS, m, len(ridge), m, len(ridge))
    for k in range(m):
        blocks[:, k, :, k] += weighted[:, k] @ regressors.mT + np.diag(ridge + 1e-8)
    information = information[:, free[:, None], free]
    root = np.asarray(np.linalg.cholesky(information))
    density = likelihoods.sum(axis=1) + model.log_prior(loadings, np.arange(m, 0.0, -1))
    density += np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    step = np.linalg.solve(information, gradient[:, free, None])[..., 0]
    return density, np.asarray(step), root


def _update_given_logits(
    model: Multinomial, loadings: Floats, z: Floats, stream: np.random.Generator
) -> tuple[Floats, Floats]:
    """Given the log odds it is a normal regression. Its posterior under Jeffreys' prior proposes.

    The regression is of z, and maps back through L, so a nearly singular Σ is never inverted.
    """
    (basis, to_design), (_, m, areas), q = model.design_factors, z.shape, len(model.design)
    fitted = z @ basis
    half = np.linalg.cholesky(z @ z.mT - fitted @ fitted.mT)
    bartlett = np.tril(stream.standard_normal((CHAINS, m, m)), -1)
    bartlett += np.sqrt(stream.chisquare(areas - q - np.arange(m), (CHAINS, m)))[
        ..., None
    ] * np.eye(m)
    factor = half @ np.linalg.inv(bartlett).mT
    scale = np.linalg.cholesky(factor @ factor.mT)
    shift = fitted + scale @ stream.standard_normal(fitted.shape)
    root = loadings[:, :, q:]
    new = np.concatenate([loadings[:, :, :q] + root @ shift @ to_design, root @ scale], axis=2)
    gain = model.log_prior(new, m + 1) - model.log_prior(loadings, m + 1)
    accepted = (gain > -stream.standard_exponential(CHAINS))[:, None, None]
    new_z = np.linalg.inv(scale) @ (z - shift @ basis.T)
    return np.where(accepted, new, loadings), np.where(accepted, new_z, z)

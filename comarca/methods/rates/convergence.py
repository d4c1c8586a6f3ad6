"""How far Markov chains can be trusted (Geyer 1992; Vehtari and others 2021).

`chains` is (..., C, T): C chains of T draws of each quantity.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.special import ndtri

from comarca.methods.arrays import Floats, divide

CHAINS = 4
MOST_R_HAT = 1.01
LEAST_EFFECTIVE_DRAWS = 400
MOST_THINNING = 16


def r_hat(chains: Floats) -> float:
    """(C, T): the larger of the rank-normalised split R-hat of the draws and of their spread."""
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    return float(max(_scale_reduction(_normal_scores(draws)) for draws in (halves, folded)))


def r_hat_and_size(chains: Floats) -> Floats:
    """(2, ...): split R-hat and effective size without ranks, for many bounded quantities."""
    halves = _halves(chains)
    return np.stack([_scale_reduction(halves), _geyer_size(halves)])


def effective_draws(chains: Floats) -> float:
    """(C, T): the bulk effective sample size."""
    return float(_geyer_size(_normal_scores(_halves(chains))))


def monte_carlo_error(chains: Floats) -> float:
    """(C, T): the standard error of the mean of the draws."""
    return float(chains.std(ddof=1) / np.sqrt(_geyer_size(_halves(chains))))


def has_converged(chains: Floats) -> bool:
    return r_hat(chains) <= MOST_R_HAT and effective_draws(chains) >= LEAST_EFFECTIVE_DRAWS


def collect(states: Iterator[Floats], draws: int, monitor: Callable[[Floats], Floats]) -> Floats:
    """(C, T, k) from a stream of (C, k) states, with C·T at least `draws`.

    While any of the monitored (quantities, C, T) has not converged, the chains run as long again
    and every second state is kept, so that memory stays as it is.
    """
    length = -(-draws // CHAINS)
    kept, step = np.stack(list(islice(states, length)), axis=1), 1
    while step < MOST_THINNING and not all(map(has_converged, monitor(kept))):
        step *= 2
        more = islice(states, step - 1, step * (length - length // 2), step)
        kept = np.concatenate([kept[:, 1::2], np.stack(list(more), axis=1)], axis=1)
    return kept


def _halves(chains: Floats) -> Floats:
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2)


def _normal_scores(draws: Floats) -> Floats:
    _, position, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[position]


def _scale_reduction(chains: Floats) -> Floats:
    length = chains.shape[-1]
    within = np.asarray(chains.var(axis=-1, ddof=1).mean(axis=-1))
    between = np.asarray(chains.mean(axis=-1).var(axis=-1, ddof=1))
    return np.asarray(np.sqrt((length - 1) / length + divide(between, within, np.inf)))


def _geyer_size(chains: Floats) -> Floats:
    """(...): autocorrelations are summed in pairs while those are positive, and made to fall."""
    count, length = chains.shape[-2:]
    means = chains.mean(axis=-1, keepdims=True)
    spectra = np.fft.rfft(chains - means, 2 * length)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=-2)
    covariances = np.fft.irfft(power)[..., :length] / length
    within = covariances[..., :1]
    shortfall = within * length / (length - 1) - covariances
    correlations = 1 - divide(shortfall, within + means.var(axis=-2, ddof=1), 0.0)
    correlations[..., 0] = 1
    even = correlations[..., : (length - 1) // 2 * 2 : 2]
    pairs = even + correlations[..., 1 : (length - 1) // 2 * 2 : 2]
    pairs[..., -1] = 0
    falling = np.minimum.accumulate(pairs.clip(min=0), axis=-1)
    last = np.take_along_axis(even, (falling == 0).argmax(axis=-1, keepdims=True), axis=-1)[..., 0]
    time = 2 * falling.sum(axis=-1) - 1 + last.clip(min=0)
    return np.asarray(count * length / np.maximum(time, 1 / np.log10(count * length)))

"""The correlation of sampling errors over periods, where the same units are sampled again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from comarca.methods.arrays import Floats, Ints, divide, group_means, group_sums

LEAST_EIGENVALUE = 0.02
FEWEST_FOLLOWED = 30


@dataclass(frozen=True, repr=False)
class Wave:
    """One period's sample as U units, each within one domain."""

    unit: Ints  # (U,) rising; the same number means the same unit in every wave
    domain: Ints  # (U,)
    errors: Floats  # (K, U) what the unit adds to the error of its domain's K means, times √n


def wave_of(unit: Ints, domain: Ints, y: Floats, weight: Floats) -> Wave:
    """From (n,) respondents with (K, n) answers."""
    domains = int(domain.max()) + 1
    sizes, weights = np.bincount(domain), np.bincount(domain, weight)
    share = weight * np.sqrt(sizes[domain]) / weights[domain]
    errors = share * (y - group_means(y, weight, domain, domains)[:, domain])
    units, first, index = np.unique(unit, return_index=True, return_inverse=True)
    return Wave(units, domain[first], group_sums(errors, index, len(units)))


def correlations(waves: Sequence[Wave], positions: Ints) -> tuple[Floats, Floats]:
    """(K, L) each, for lags from 1, pooled over domains and over pairs of periods: that of the
    domains' errors, and that of a unit that is in both samples. Zero where too few are."""
    sums = np.zeros((3, len(waves[0].errors), int(positions[-1])))
    followed = np.zeros(int(positions[-1]))
    for later, second in enumerate(waves):
        for earlier, first in enumerate(waves[:later]):
            lag = positions[later] - positions[earlier] - 1
            _, one, other = np.intersect1d(first.unit, second.unit, True, return_indices=True)
            a, b = first.errors[:, one], second.errors[:, other]
            shared = np.intersect1d(first.domain, second.domain)
            whole = [
                (w.errors[:, np.isin(w.domain, shared)] ** 2).sum(axis=1) for w in (first, second)
            ]
            sums[0, :, lag] += np.vecdot(a, b)
            sums[1, :, lag] += np.sqrt(whole[0] * whole[1])
            sums[2, :, lag] += np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))
            followed[lag] += len(one)
    sums[0] *= followed >= FEWEST_FOLLOWED
    return divide(sums[0], sums[1], 0.0).clip(0), divide(sums[0], sums[2], 0.0).clip(0, 1)


def correlation_matrix(by_lag: Floats, positions: Ints) -> Floats:
    """(T, T) from (L,) correlations for lags from 1. Later lags have none."""
    first = np.zeros(max(int(positions[-1]), len(by_lag)) + 1)
    first[: len(by_lag) + 1] = [1, *by_lag]
    return np.asarray(toeplitz(first)[np.ix_(positions, positions)])


def made_valid(matrix: Floats) -> Floats:
    """Shrunk towards no correlation, just as far as it takes to be positive definite."""
    least = float(np.linalg.eigvalsh(matrix)[0])
    kept = min(1.0, (1 - LEAST_EIGENVALUE) / max(1 - least, 1e-12))
    return kept * matrix + (1 - kept) * np.eye(len(matrix))

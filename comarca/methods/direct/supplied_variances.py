"""What can be told about variances that another program made. Arrays are (D,), NaN if unknown."""

import numpy as np

from comarca.methods.arrays import Floats

FEWEST_DOMAINS = 10
# On the logarithms, a variance follows its estimate if the slope is this steep and this clear.
LEAST_SLOPE, LEAST_EVIDENCE = 0.4, 2.5
NOISY_CV = 0.2  # below it, variances that follow their estimates do little harm


def without_rounding_noise(values: Floats, variances: Floats) -> Floats:
    """Zero for what is left of zero in 8-byte floats, or in 4-byte ones beside real variances."""
    size = np.maximum(np.abs(values), np.nanmedian(np.abs(values)))
    largest = np.max(variances, initial=0, where=np.isfinite(variances))
    limit = np.maximum((1e-12 * size) ** 2, np.minimum((1e-6 * size) ** 2, 1e-8 * largest))
    return np.where(variances <= limit, 0.0, variances)


def are_binomial(values: Floats, variances: Floats, sizes: Floats) -> bool:
    """Whether the estimates are fractions whose variances go with p̂(1 − p̂)."""
    if (values < 0).any() or (values > 1).any():
        return False
    binomial = values * (1 - values)
    known = (variances > 0) & (binomial > 0)
    if not known.any() or np.median(variances[known] / binomial[known]) > 1:
        return False
    ratios = (variances * sizes)[known] / binomial[known]
    if np.isfinite(ratios).all() and np.median(ratios) < 0.2:  # no design is that efficient
        return False
    lacks_an_outcome = bool(((binomial == 0) & ~(variances > 0)).any())
    return lacks_an_outcome or follow_their_estimates(binomial, variances, sizes)


def follow_their_estimates(values: Floats, variances: Floats, sizes: Floats) -> bool:
    """Whether noisy estimates have variances that rise with them, which biases a weighted fit."""
    known = (variances > 0) & (values > 0)
    if (values < 0).any() or not _follow(values, variances, sizes):
        return False
    return bool(np.median(np.sqrt(variances[known]) / values[known]) > NOISY_CV)


def reciprocal_without_cases(rates: Floats, reciprocals: Floats) -> float:
    """1/n for a sample of unknown size that has one outcome only. Small samples are likelier to."""
    known = reciprocals > 0
    if not known.any():
        return np.nan
    overall = float(np.nanmean(rates))
    logs = np.log(max(overall, 1 - overall)) / reciprocals[known]
    odds = np.exp(logs - logs.max()) / -np.expm1(logs)
    return float(1 / np.average(1 / reciprocals[known], weights=odds))


def _follow(bases: Floats, variances: Floats, sizes: Floats) -> bool:
    known = (variances > 0) & (bases > 0)
    if known.sum() < FEWEST_DOMAINS or np.ptp(bases[known]) == 0:
        return False
    per_unit = variances[known] * (sizes[known] if (sizes[known] > 0).all() else 1)
    x, y = (logs - logs.mean() for logs in np.log([bases[known], per_unit]))
    slope = x @ y / (x @ x)
    error = np.linalg.norm(y - slope * x) / np.sqrt((len(x) - 2) * (x @ x))
    return bool(slope > max(LEAST_SLOPE, LEAST_EVIDENCE * error))

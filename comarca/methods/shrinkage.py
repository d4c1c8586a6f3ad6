"""Noisy figures of many areas, pulled towards a common value as far as their spread allows."""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats

# Candidates for the true standard deviation, in those of a typical figure's noise.
_CANDIDATES = np.r_[0, np.geomspace(0.01, 100, 120)]


@dataclass(frozen=True)
class Spread:
    """The variance of true values around zero."""

    likeliest: float
    expected: float  # the square of the posterior mean of its root, under a flat prior on that
    evidence: float  # twice the log of the likelihood ratio against none

    @property
    def credible(self) -> float:
        """The likeliest, less of it where chance alone would often give as much."""
        return float(-self.likeliest * np.expm1(-self.evidence / 4))


def spread_of(deviations: Floats, noise: Floats) -> Spread:
    """For deviations that are N(0, spread + noise)."""
    if len(deviations) == 0:
        return Spread(0.0, 0.0, 0.0)
    sds = _CANDIDATES * np.sqrt(max(np.median(noise), np.median(deviations**2) / 100))
    totals = sds[:, None] ** 2 + noise
    deviances = (np.log(totals) + deviations**2 / totals).sum(axis=1)
    best = int(deviances.argmin())
    posterior = np.exp((deviances[best] - deviances) / 2) * np.gradient(sds)
    likeliest = float(sds[best] ** 2)
    expected = float(posterior @ sds / posterior.sum()) ** 2 if len(deviations) > 3 else likeliest
    return Spread(likeliest, expected, float(deviances[0] - deviances[best]))


@dataclass(frozen=True, repr=False)
class Shrunken:
    values: Floats  # (D,)
    mean: float
    spread: Spread


def shrink(sums: Floats, precisions: Floats, default: float) -> Shrunken:
    """Figures `sums / precisions`, with the variances 1 / precisions. A precision may be zero."""
    known = precisions > 1e-9
    if known.sum() < 4:
        return Shrunken(np.full(len(sums), default), default, Spread(0.0, 0.0, 0.0))
    figures, noise = sums[known] / precisions[known], 1 / precisions[known]
    mean = float(np.average(figures, weights=precisions[known]))
    spread = spread_of(figures - mean, noise)
    mean = float(np.average(figures, weights=1 / (noise + spread.likeliest)))
    pull = spread.likeliest / (1 + spread.likeliest * precisions)
    return Shrunken(mean + pull * (sums - mean * precisions), mean, spread)

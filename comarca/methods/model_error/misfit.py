"""What a model misses, from the gaps between direct estimates and its predictions.

In the bootstrap's worlds the model is true, and an area's gap given its prediction has a known mean
and variance. The real gaps' departures from those are a bias, which may follow the prediction,
plus an effect of each area, plus noise that may be larger or smaller than the worlds'.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats, divide

FEWEST_FOR_A_TREND = 20
FARTHEST = 3.0  # robust standard deviations
# Candidates for the effects' standard deviation, in those of a typical gap's noise.
_SPREADS = np.r_[0, np.geomspace(0.02, 30, 60)]
# Candidates for the logarithm of the real noise over the worlds', and its prior's deviation.
_LOG_INFLATIONS = np.linspace(-1.2, 1.8, 21)
_INFLATION_SD = 0.3
# Times its own variance, what a squared coefficient must exceed. The trend has the noisier worlds.
_DOUBTS = np.array([1.0, 4.0])


def gap_sums(gaps: Floats, levels: Floats) -> Floats:
    """(6, A) from (B, A): what a regression of each area's gaps on its levels needs."""
    levels = _centred(levels)
    known = np.isfinite(gaps + levels)
    g, v = np.where(known, gaps, 0.0), np.where(known, levels, 0.0)
    return np.asarray(np.stack([1.0 * known, g, v, g * g, g * v, v * v]).sum(axis=1))


def departures(sums: Floats, gaps: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """(A,) each real gap less what the worlds give at its level, and the variance of that."""
    count, g, v, gg, gv, vv = sums
    mean_gap, mean_level = divide(g, count), divide(v, count)
    spread = vv - v * mean_level
    spread = np.where(spread > 1e-9 * vv, spread, np.inf)
    slope, distance = (gv - g * mean_level) / spread, _centred(levels) - mean_level
    rest = (gg - g * mean_gap - slope * (gv - g * mean_level)).clip(0)
    noise = divide(rest, (count - 2).clip(0)) * (
        1 + divide(np.ones_like(count), count) + distance**2 / spread
    )
    return gaps - mean_gap - slope * distance, noise


def _centred(levels: Floats) -> Floats:
    """What all areas share comes from the parameters, and moves a gap differently."""
    known = np.isfinite(levels)
    total = levels.sum(axis=-1, where=known, keepdims=True)
    return np.asarray(levels - total / known.sum(axis=-1, keepdims=True).clip(1))


def steadied(noise: Floats, sizes: Floats, replicates: float) -> Floats:
    """Variances from few replicates, pulled towards a power of the sample size.

    Their own error would otherwise pass for differences between areas.
    """
    if len(noise) < FEWEST_FOR_A_TREND:
        return noise
    x, logs = np.vander(np.log(sizes), 2), np.log(noise)
    fitted = x @ np.linalg.lstsq(x, logs)[0]
    kept = max(1 - 3 / replicates / max(float(np.var(logs - fitted)), 1e-12), 0)
    pulled = np.exp(fitted + kept * (logs - fitted))
    return np.asarray(pulled * np.mean(noise / pulled))


@dataclass(frozen=True, repr=False)
class Misfit:
    biases: Floats  # (A,) the truth less the prediction, shrunk towards zero
    variance: float  # of the rest
    evidence: float  # twice the log of the likelihood ratio against a true model


def misfit_of(deviations: Floats, noise: Floats, positions: Floats, everywhere: Floats) -> Misfit:
    """From (m,) departures at `positions` in [−1, 1], for the (A,) positions `everywhere`."""
    count = len(deviations)
    if count == 0:
        return Misfit(np.zeros(len(everywhere)), 0.0, 0.0)
    # One fortune in a small sample must not pass for a fault of the model everywhere.
    centre = np.average(deviations, weights=1 / noise)
    reach = (
        FARTHEST
        * np.sqrt(noise)
        * max(np.median(np.abs(deviations - centre) / np.sqrt(noise)) / 0.6745, 1)
    )
    deviations = deviations.clip(centre - reach, centre + reach)
    degree = int(count >= FEWEST_FOR_A_TREND and np.ptp(positions) > 0)
    x = np.vander(positions, degree + 1, increasing=True)
    variances = _SPREADS**2 * max(np.median(noise), np.var(deviations) / 100)
    totals = variances[:, None, None] + np.exp(_LOG_INFLATIONS)[:, None] * noise  # (S, I, m)
    precisions, products = 1 / totals, (x[:, :, None] * x[:, None]).reshape(count, -1)
    information = (precisions @ products).reshape(*totals.shape[:2], degree + 1, degree + 1)
    scores = precisions @ (deviations[:, None] * x)
    coefficients = np.linalg.solve(information, scores[..., None])[..., 0]
    unbiased = np.log(totals).sum(axis=-1) + precisions @ deviations**2
    unbiased += (_LOG_INFLATIONS / _INFLATION_SD) ** 2
    fitted = unbiased - np.vecdot(coefficients, scores)
    restricted = fitted + np.linalg.slogdet(information)[1]
    best = np.unravel_index(restricted.argmin(), restricted.shape)
    if count <= 3:
        best = 0, len(_LOG_INFLATIONS) * 2 // 5
    # Of each squared coefficient, its own variance is noise.
    own = np.linalg.inv(information[best]).diagonal()
    own = own * _DOUBTS[: degree + 1]
    kept = np.sqrt((1 - divide(own, coefficients[best] ** 2, np.inf)).clip(0))
    biases = np.vander(everywhere, degree + 1, increasing=True) @ (kept * coefficients[best])
    return Misfit(biases, float(variances[best[0]]), float(unbiased[0].min() - fitted[best]))

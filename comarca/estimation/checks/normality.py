"""Whether residuals or area effects look normal: a verdict, and a Q-Q plot that hides units."""

import math

import numpy as np
from scipy.special import ndtri

from comarca.estimation.chain.findings import Check, Findings, Series
from comarca.methods.arrays import Floats, Ints

FEWEST_FOR_TEST = 8
# A large sample rejects any model, so a departure must also be big enough to matter.
NOTABLE_SKEWNESS = 0.5
NOTABLE_KURTOSIS = 1.0
FEWEST_PER_POINT = 5


def normality_check(name: str, subject: str, values: Floats, advice: str) -> Findings:
    """Jarque and Bera's test. `advice` is what to do if it fails, or empty if it hardly matters."""
    if len(values) < FEWEST_FOR_TEST or np.ptp(values) == 0:
        return Findings()
    scores = (values - values.mean()) / values.std()
    skewness, kurtosis = float(np.mean(scores**3)), float(np.mean(scores**4))
    statistic = len(values) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
    p_value = math.exp(-statistic / 2)  # the tail of χ² with two degrees of freedom
    shape = f"skewness {skewness:.2f}, excess kurtosis {kurtosis - 3:.2f}"
    notable = abs(skewness) > NOTABLE_SKEWNESS or abs(kurtosis - 3) > NOTABLE_KURTOSIS
    if p_value < 0.01 and notable:
        verdict = f"The {subject} are not normal ({shape}). {advice}".strip()
        return Findings(checks=(Check(name, p_value, verdict, bool(advice)),))
    verdict = f"The {subject} are close enough to normal ({shape})."
    return Findings(checks=(Check(name, p_value, verdict),))


def effect_qq(standardised: Floats, domain: Ints | None) -> Findings:
    order = np.argsort(standardised, kind="stable")
    owners = None if domain is None else domain[order]
    points = Series("effect_qq", _normal_scores(len(order)), standardised[order], domain=owners)
    return Findings(series=(points,))


def residual_qq(residuals: Floats) -> Findings:
    """Each point is the mean of several neighbouring residuals, with finer bins in the tails."""
    count = len(residuals)
    if count < 2 * FEWEST_PER_POINT:
        return Findings()
    scores = _normal_scores(count)
    starts = [0]
    for start in np.searchsorted(scores, np.arange(-5, 5, 0.1)).tolist():
        if min(start - starts[-1], count - start) >= FEWEST_PER_POINT:
            starts.append(start)
    sizes = np.diff([*starts, count])
    x, y = (np.add.reduceat(v, starts) / sizes for v in (scores, np.sort(residuals)))
    return Findings(series=(Series("residual_qq", x, y / residuals.std()),))


def _normal_scores(count: int) -> Floats:
    scores: Floats = ndtri((np.arange(count) + 0.5) / count)
    return scores

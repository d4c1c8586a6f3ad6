"""Counts that vary more than Poisson's: Var y = μ + α·μ^power (Cameron and Trivedi 1986)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from comarca.methods.arrays import Floats

_LEAST_MEAN = 1e-9


@dataclass(frozen=True)
class Overdispersion:
    alpha: float = 0.0
    power: int = 1

    def factors(self, means: Floats) -> Floats:
        """The variance over the mean."""
        return 1 + self.alpha * means ** (self.power - 1)


def excess_score(y: Floats, means: Floats, leverages: Floats) -> float:
    """Standard normal for Poisson counts (Dean and Lawless 1989)."""
    excess = (y - means) ** 2 - y + leverages * means
    return float(excess.sum() / np.sqrt(2 * means @ means))


def fit_overdispersion(y: Floats, means: Floats, leverages: Floats) -> Overdispersion:
    """α gives Pearson's terms their expected sum, and the likelihood chooses the power.

    Each term weighs what its count does in the fit. Unweighted, the many whose count is nearly
    sure to be zero would settle α, and they add nothing to a mean's error.
    """
    from scipy.optimize import brentq

    means = means.clip(_LEAST_MEAN)
    squares, expected = (y - means) ** 2, (1 - leverages) * means
    if squares.sum() <= expected.sum():
        return Overdispersion()

    def solved(power: int) -> Overdispersion:
        def gap(log_alpha: float) -> float:
            factors = Overdispersion(np.exp(log_alpha), power).factors(means)
            return float((squares / factors**2).sum() / (expected / factors).sum() - 1)

        return Overdispersion(float(np.exp(brentq(gap, -60, 60))), power)

    return max(map(solved, (1, 2)), key=lambda law: _log_likelihood(y, means, law))


def draw_counts(means: Floats, factors: Floats, stream: np.random.Generator) -> Floats:
    """Negative binomial counts whose variance is `factors` times their mean, or Poisson's."""
    excess = (factors - 1).clip(1e-9)
    return np.asarray(stream.poisson(stream.gamma(means / excess, excess)), dtype=np.float64)


def _log_likelihood(y: Floats, means: Floats, law: Overdispersion) -> float:
    excess = (law.factors(means) - 1).clip(1e-9)
    shapes = means / excess
    terms = gammaln(y + shapes) - gammaln(shapes) + y * np.log(excess)
    return float((terms - (y + shapes) * np.log1p(excess)).sum())

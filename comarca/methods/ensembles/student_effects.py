"""A Student-t law for area effects that are seen through normal noise (Zhang 2004, section 3).

A t variable is a normal one whose variance is scale²·ν/χ²(ν). On a grid of such variances a
residual's likelihood is a mixture of normal densities, and only the mixture's masses depend on
the scale and on ν.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from comarca.methods.arrays import Floats

LEAST_FREEDOM, MOST_FREEDOM = 2.5, 100.0
# As multiples of the variance that a normal fit gives the effects.
_VARIANCES = np.exp(np.arange(-7, 10, 0.15))
_LOG_SQUARED_SCALES = (-4.0, 1.0)
_GRID = np.linspace(0, 1, 7)
_ZOOMS = 6


@dataclass(frozen=True)
class StudentLaw:
    scale: float
    freedom: float

    def quantiles(self, fractions: Floats) -> Floats:
        return np.asarray(self.scale * stdtrit(self.freedom, fractions))

    def pool(self, count: int) -> Floats:
        """So many equally likely values, to draw from."""
        return self.quantiles((np.arange(count) + 0.5) / count)


def fit_student(residuals: Floats, noise: Floats, area_variance: float) -> StudentLaw:
    """By maximum likelihood, from (m,) effects plus noise of known variances."""
    densities = _densities(residuals, noise, area_variance * _VARIANCES)
    limits = np.array([_LOG_SQUARED_SCALES, (1 / MOST_FREEDOM, 1 / LEAST_FREEDOM)])
    box = limits
    for _ in range(_ZOOMS):
        axes = box[:, :1] + np.diff(box) * _GRID
        points = np.stack(np.meshgrid(*axes)).reshape(2, -1)
        masses = _masses(np.exp(points[0])[:, None], 1 / points[1][:, None])
        best = points[:, np.log(masses @ densities + 1e-300).sum(axis=1).argmax()]
        box = (best[:, None] + np.diff(box) * [-0.25, 0.25]).clip(limits[:, :1], limits[:, 1:])
    return StudentLaw(float(np.sqrt(area_variance * np.exp(best[0]))), float(1 / best[1]))


def posterior_moments(law: StudentLaw, residuals: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """(m,) the mean and the variance of each effect given its residual."""
    variances = law.scale**2 * _VARIANCES  # that an effect may have been drawn with
    masses = _masses(1.0, law.freedom)[:, None] * _densities(residuals, noise, variances)
    masses /= masses.sum(axis=0)
    shares = variances[:, None] / (variances[:, None] + noise)
    share = (masses * shares).sum(axis=0)
    spread = (masses * (shares - share) ** 2).sum(axis=0)
    return share * residuals, share * noise + spread * residuals**2


def _densities(residuals: Floats, noise: Floats, variances: Floats) -> Floats:
    """(K, m), each column up to a factor."""
    totals = variances[:, None] + noise
    heights = -(np.log(totals) + residuals**2 / totals) / 2
    return np.asarray(np.exp(heights - heights.max(axis=0)))


def _masses(squared_scale: Floats | float, freedom: Floats | float) -> Floats:
    """(..., K) the inverse gamma law on the grid."""
    precisions = squared_scale / _VARIANCES
    masses = np.exp(freedom / 2 * (np.log(precisions) - precisions + 1))
    return np.asarray(masses / masses.sum(axis=-1, keepdims=True))

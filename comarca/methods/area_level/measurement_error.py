"""The area-level model whose covariates are estimates themselves (Ybarra and Lohr 2008).

C is the diagonal matrix of an area's covariates' variances. With w = 1/(σv² + ψ + β′Cβ), the fit
solves β = (Σ w(xx′ − C))⁻¹ Σ w·x·y and σv² = Σ ((y − x′β)² − ψ − β′Cβ)/(m − k), cut at zero.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats

MOST_STEPS = 500
_SETTLED = 1e-11


@dataclass(frozen=True, repr=False)
class NoisyAreas:
    """B surveys of m areas. A leading axis of one serves them all."""

    x: Floats  # (B, m, k) the intercept first, and the rest centred and scaled
    x_variances: Floats  # (m, k) on that scale
    y: Floats  # (B, m)
    psi: Floats  # (m,)


def fit_noisy(areas: NoisyAreas, kept: Floats) -> tuple[Floats, Floats]:
    """(B,) σv² and (B, k) β, from the areas that are 1 in the (B, m) `kept`.

    NaN where the covariates vary no more than their errors do, or the fit does not settle.
    """
    x, y, k = areas.x, areas.y, areas.x.shape[-1]
    weights, is_sound = kept, np.ones(len(kept), dtype=bool)
    for _ in range(MOST_STEPS):
        weighted = x.mT * weights[:, None]
        products = weighted @ x - np.eye(k) * (weights @ areas.x_variances)[:, None]
        is_sound &= np.linalg.eigvalsh(products)[:, 0] > 1e-9 * weights.sum(axis=1)
        products[~is_sound] = np.eye(k)
        coefficients = np.linalg.solve(products, np.matvec(weighted, y)[..., None])[..., 0]
        noise = areas.psi + coefficients**2 @ areas.x_variances.T
        excess = np.vecdot(kept, (y - np.matvec(x, coefficients)) ** 2 - noise)
        area = np.maximum(excess / (kept.sum(axis=1) - k), 0)
        before, weights = weights, kept / (area[:, None] + noise)
        weights[~is_sound] = kept[~is_sound]
        is_settled = (np.abs(weights - before) <= _SETTLED * weights).all(axis=1)
        if is_settled.all():
            break
    failed = np.where(is_sound & is_settled, 0, np.nan)
    return area + failed, coefficients + failed[:, None]


def jackknife_folds(areas: int, most: int = 200) -> Floats:
    """(J, m) 0 for the areas that each fold leaves out: one, unless there are over `most`."""
    folds = min(areas, most)
    return np.asarray(np.arange(areas) % folds != np.arange(folds)[:, None], dtype=np.float64)


def jackknife_variance(by_fold: Floats, whole: Floats) -> Floats:
    return np.asarray((len(by_fold) - 1) * ((by_fold - whole) ** 2).mean(axis=0))


def jackknife_mse(predictions: Floats, variances: Floats) -> Floats:
    """(D,) of Jiang, Lahiri and Wan (2002). Both are (1 + J, D): the whole fit, then the folds.

    Where the correction for bias would leave no positive variance, it is left out.
    """
    corrected = variances[0] - (len(variances) - 2) * (variances[1:] - variances[0]).mean(axis=0)
    of_effect: Floats = np.where(corrected > 0, corrected, variances[0])
    return of_effect + jackknife_variance(predictions[1:], predictions[0])

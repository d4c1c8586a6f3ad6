"""The area-level model whose covariates are estimates themselves (Ybarra and Lohr 2008).

C is the diagonal matrix of an area's covariates' variances. With w = 1/(σv² + ψ + β′Cβ), the fit
solves β = (Σ w(xx′ − C))⁻¹ Σ w·x·y and σv² = Σ ((y − x′β)² − ψ − β′Cβ)/(m − k), cut at zero.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.area_level.fay_herriot import AreaFit, Design
from comarca.methods.arrays import Floats

MOST_STEPS = 500
MOST_FOLDS = 200  # past it, the jackknife leaves out several areas at a time
_SETTLED = 1e-10


@dataclass(frozen=True, repr=False)
class Jackknife:
    mse: Floats  # (D,)
    errors: Floats  # (k + 1,) of the coefficients and of σv²
    failed: float  # the share of the folds that could not be fitted


def fit_areas_with_noise(
    design: Design, x: Floats, x_variances: Floats, y: Floats, kept: Floats | None = None
) -> AreaFit:
    """For (D, p) or (B, D, p) covariates, their (D, p) variances and (B, m) direct estimates.

    The parameters come from the areas that are 1 in the (B, m) `kept`. They are NaN where the
    covariates vary no more than their errors do. An effect includes its covariates' error.
    """
    sampled = design.sampled
    own = x[..., sampled, :].reshape(-1, x.shape[-1])
    centre, scale = own.mean(axis=0), own.std(axis=0)
    rows = np.insert((x - centre) / scale, 0, 1.0, axis=-1)
    noise = np.insert(x_variances / scale**2, 0, 0.0, axis=-1)
    kept = np.ones_like(y) if kept is None else kept
    area, scaled = _solve(rows[..., sampled, :], noise[sampled], y, design.variances, kept)
    synthetic, variances = np.matvec(rows, scaled), area[:, None] + scaled**2 @ noise.T
    shrinkage = design.spread(variances[:, sampled] / (variances[:, sampled] + design.variances))
    slopes = scaled[:, 1:] / scale
    return AreaFit(
        area_variance=area,
        coefficients=np.column_stack([scaled[:, 0] - slopes @ centre, slopes]),
        synthetic=synthetic,
        effects=shrinkage * (design.spread(y) - synthetic),
        posterior_variances=(1 - shrinkage) * variances,
        # Shrinkage takes from the predictions' spread, and the covariates' errors add to it.
        lost_variances=(1 - shrinkage) * (2 * area[:, None] - variances),
    )


def least_area_variance(design: Design, of_covariates: Floats) -> float:
    """As for the textbook's fit, with the (D,) β′Cβ. These moments weigh all areas alike."""
    noise = design.variances + of_covariates[design.sampled]
    return float(np.sqrt(2 / np.pi * 2 * (noise @ noise)) / len(noise))


def jackknife(design: Design, x: Floats, x_variances: Floats, y: Floats, least: float) -> Jackknife:
    """Of Jiang, Lahiri and Wan (2002), for (m,) direct estimates.

    Its correction for bias can leave nothing of an effect's variance. So that is at least the
    error which the fitted weights make if the effects have the variance `least`.
    """
    count = min(len(y), MOST_FOLDS)
    fold = y.argsort(kind="stable").argsort() % count  # by rank, which no label changes
    kept = 1.0 * (fold != np.arange(-1, count)[:, None])  # the first leaves nothing out
    fits = fit_areas_with_noise(design, x, x_variances, np.broadcast_to(y, kept.shape), kept)
    is_fitted = np.isfinite(fits.area_variance[1:])

    def moment(values: Floats, power: int) -> Floats:
        sums = ((values[1:][is_fitted] - values[0]) ** power).sum(axis=0)
        return np.asarray(sums * (count - 1) / max(is_fitted.sum(), 1))

    unknown, of_covariates = fits.posterior_variances, x_variances @ fits.coefficients[0, 1:] ** 2
    shrinkage = design.spread(unknown[0, design.sampled] / design.variances)
    floor = (1 - shrinkage) ** 2 * (least + of_covariates)
    floor += shrinkage**2 * design.spread(design.variances)
    mse = np.maximum(unknown[0] - moment(unknown, 1), floor)
    mse += moment(fits.synthetic + fits.effects, 2)
    errors = np.sqrt(moment(np.column_stack([fits.coefficients, fits.area_variance]), 2))
    return Jackknife(mse, errors, 1 - float(is_fitted.mean()))


def _solve(
    x: Floats, x_variances: Floats, y: Floats, psi: Floats, kept: Floats
) -> tuple[Floats, Floats]:
    """(B,) σv² and (B, k) β, by turns from equal weights."""
    k, weights, is_sound = x.shape[-1], kept, np.ones(len(kept), dtype=bool)
    for _ in range(MOST_STEPS):
        weighted = x.mT * weights[:, None]
        products = weighted @ x - np.eye(k) * (weights @ x_variances)[:, None]
        is_sound &= np.linalg.eigvalsh(products)[:, 0] > 1e-9 * weights.sum(axis=1)
        products[~is_sound] = np.eye(k)
        coefficients = np.linalg.solve(products, np.matvec(weighted, y)[..., None])[..., 0]
        noise = psi + coefficients**2 @ x_variances.T
        excess = np.vecdot(kept, (y - np.matvec(x, coefficients)) ** 2 - noise)
        area = np.maximum(excess / (kept.sum(axis=1) - k), 0)
        before, weights = weights, kept / (area[:, None] + noise)
        weights[~is_sound] = kept[~is_sound]
        is_settled = (np.abs(weights - before) <= _SETTLED * weights).all(axis=1)
        if is_settled.all():
            break
    failed = np.where(is_sound & is_settled, 0, np.nan)
    return area + failed, coefficients + failed[:, None]

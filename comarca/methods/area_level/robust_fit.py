"""The robust fit of the area-level model (Sinha and Rao 2009).

With Huber's function h, V = σv² + ψ and r = (y − x′β)/√V, it solves Σ x·h(r)/√V = 0 and
Σ (h(r)² − K)/V = 0, where K is the mean of h² under the normal law.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from comarca.methods.area_level import fay_herriot
from comarca.methods.area_level.fay_herriot import AreaFit, Design, standardised_residuals
from comarca.methods.arrays import Floats
from comarca.methods.extremes.outlying_effects import outlier_probabilities, predict_effects

HUBER = 1.345
INSIDE = float(2 * ndtr(HUBER) - 1)
MEAN_SQUARE = float(
    INSIDE + HUBER**2 * (1 - INSIDE) - HUBER * np.sqrt(2 / np.pi) * np.exp(-(HUBER**2) / 2)
)
# How many times the variance of the normal fit these estimates have, if the model is normal.
COEFFICIENT_COST = MEAN_SQUARE / INSIDE**2
_SECOND = MEAN_SQUARE - HUBER**2 * (1 - INSIDE)  # E z² where h does not clip
_FOURTH = 3 * _SECOND - HUBER**2 * (INSIDE - _SECOND) + HUBER**4 * (1 - INSIDE)  # E h⁴
VARIANCE_COST = (_FOURTH - MEAN_SQUARE**2) / (2 * _SECOND**2)
MOST_STEPS = 2000
_SETTLED = 1e-10


def fit_robustly(x: Floats, y: Floats, psi: Floats) -> tuple[Floats, Floats]:
    """(B,) σv² and (B, k) coefficients of (m, k) `x`, for (B, m) `y`. NaN if they do not settle."""
    coefficients = y @ np.linalg.pinv(x).T
    area = np.median((y - coefficients @ x.T) ** 2, axis=1)
    moving = np.arange(len(y))
    for _ in range(MOST_STEPS):
        residuals, precisions = (
            y[moving] - coefficients[moving] @ x.T,
            1 / (area[moving, None] + psi),
        )
        damping = HUBER / np.maximum(np.abs(residuals) * np.sqrt(precisions), HUBER)
        weights = precisions * damping
        step = np.linalg.solve(
            (x.T * weights[:, None]) @ x, ((weights * residuals) @ x)[..., None]
        )[..., 0]
        excess = ((weights * residuals) ** 2 - MEAN_SQUARE * precisions).sum(axis=1)
        rise = np.maximum(excess / MEAN_SQUARE / (precisions**2).sum(axis=1), -area[moving])
        coefficients[moving] += step
        area[moving] += rise
        moves = np.abs(step @ x.T) * np.sqrt(precisions) + np.abs(rise)[:, None] * precisions
        moving = moving[moves.max(axis=1) > _SETTLED]
        if not len(moving):
            break
    area[moving], coefficients[moving] = np.nan, np.nan
    return area, coefficients


def fit_areas_robustly(design: Design, y: Floats) -> AreaFit:
    """(B, m) direct estimates. The effects are those of `outlying_effects`.

    Sinha and Rao's own predictor jumps between the regression and the direct estimate as σv²
    passes an area's ψ, so that an error in one area would move another.
    """
    roots = np.sqrt(design.effect_scales[design.sampled])
    x, known = design.basis[design.sampled] / roots[:, None], design.total_variances(0.0) / roots**2
    area, on_basis = fit_robustly(x, y / roots, known)
    synthetic, variances = on_basis @ design.basis.T, design.effect_variances(area[:, None])
    residuals = y - synthetic[:, design.sampled]
    effects = predict_effects(residuals, design.variances, variances[:, design.sampled])
    variances[:, design.sampled] = effects.variances
    coefficients = on_basis @ design.to_coefficients.T
    return AreaFit(area, coefficients, synthetic, design.spread(effects.means), variances)


def outlying(design: Design, fit: AreaFit, y: Floats) -> Floats:
    """(D,) the probability that each area is an outlier, in the batch's first fit."""
    return design.spread(outlier_probabilities(standardised_residuals(design, fit, y)))


def outlying_variances(design: Design, fit: AreaFit, y: Floats) -> Floats:
    """(D,) what being an outlier adds to an effect's square. An unsampled area gets the mean."""
    own = (outlying(design, fit, y) * fit.effects[0] ** 2)[design.sampled]
    return design.spread(own, float(own.mean()))


def prediction_mse(design: Design, fit: AreaFit, y: Floats, least: Floats) -> Floats:
    """(D,) the effect's variance given the data, and what the fit adds to an area that is usual.

    That is taken from the ML formula, since the equation for σv² has ML's bias.
    """
    area = float(fit.area_variance[0])
    usual = fay_herriot.prediction_mse(replace(design, method="ml"), area, least)
    rest = design.spread(design.variances / design.total_variances(area), 1.0)
    of_fit = (usual - rest * design.effect_variances(area)) * (1 - outlying(design, fit, y))
    unseen = outlying_variances(design, fit, y) * design.spread(np.zeros(len(y)), 1.0)
    return np.asarray(fit.posterior_variances[0] + of_fit + unseen)

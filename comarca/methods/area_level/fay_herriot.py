"""The area-level model y = x′β + v + e with known Var(e) = ψ (Fay and Herriot 1979).

The MSE is that of Prasad and Rao (1990), with the terms for ML from Datta and Lahiri (2000) and
those for the moment fit from Datta, Rao and Smith (2005). Of D areas, m have a direct estimate.
An area's effect has the variance b·σv² + c for known b and c; the textbook has b = 1 and c = 0.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from comarca.methods.arrays import Floats, Ints
from comarca.methods.numerics.variance_ratio import RatioPath

Method = Literal["reml", "ml", "moments"]


@dataclass(frozen=True, repr=False)
class Design:
    basis: Floats  # (D, k) spans the intercept and covariates; orthonormal over the m areas
    to_coefficients: Floats  # (k, k) from the basis to the intercept and slopes
    sampled: Ints  # (m,)
    variances: Floats  # (m,) ψ
    method: Method
    effect_scales: Floats  # (D,) b
    chance: Floats  # (D,) c

    def effect_variances(self, area: Floats | float) -> Floats:
        """(..., D) for σv² of shape (..., 1)."""
        return area * self.effect_scales + self.chance

    def total_variances(self, area: float) -> Floats:
        """(m,) of the direct estimates."""
        return self.effect_variances(area)[self.sampled] + self.variances

    def spread(self, values: Floats, otherwise: float = 0.0) -> Floats:
        """(..., m) to (..., D)."""
        full = np.full((*values.shape[:-1], len(self.basis)), otherwise)
        full[..., self.sampled] = values
        return full


@dataclass(frozen=True, repr=False)
class AreaFit:
    area_variance: Floats  # (B,) σv²
    coefficients: Floats  # (B, k) intercept first
    synthetic: Floats  # (B, D) x′β̂
    effects: Floats  # (B, D) v̂, zero without a direct estimate
    posterior_variances: Floats  # (B, D) g₁ = (1 − γ)σv²
    # (B, D) by how much the truth varies more than the predictions, where that is not g₁.
    lost_variances: Floats | None = None


def redundant_column(x: Floats) -> int | None:
    """The first of the (m, p) columns that the intercept and those before it determine."""
    scaled = np.column_stack([np.ones(len(x)), x - x[0]])
    lengths = np.linalg.norm(scaled, axis=0)
    kept = np.abs(np.linalg.qr(scaled).R.diagonal())
    lost = (kept <= 1e-7 * lengths)[1:] | (np.ptp(x, axis=0) <= 1e-12 * np.abs(x).max(axis=0))
    return int(lost.argmax()) if lost.any() else None


def design_of(x: Floats, sampled: Ints, variances: Floats, method: Method) -> Design:
    centre = x[sampled].mean(axis=0)
    centred = np.column_stack([np.ones(len(x)), x - centre])
    inverse = np.linalg.inv(np.linalg.qr(centred[sampled]).R)
    to_coefficients = inverse.copy()
    to_coefficients[0] -= centre @ inverse[1:]
    scales, chance = np.ones(len(x)), np.zeros(len(x))
    return Design(centred @ inverse, to_coefficients, sampled, variances, method, scales, chance)


def fit_areas(design: Design, y: Floats) -> AreaFit:
    """(B, m) direct estimates, fitted as one batch."""
    x = design.basis[design.sampled]
    least_squares = y @ x
    rough = y - least_squares @ x.T
    roots = np.sqrt(design.effect_scales[design.sampled])
    x, rough, known = x / roots[:, None], rough / roots, design.total_variances(0.0) / roots**2
    # In this unit the search is the same whatever the unit of y.
    unit = float(np.median(known) + rough.var(axis=1).mean())
    psi, scaled = known / unit, rough / np.sqrt(unit)
    path = RatioPath(lambda area: _terms(x, scaled, 1 / (area + psi), design.method), 1 / psi)
    ratio = path.best()
    on_basis = least_squares + path.at(ratio)[:, 1:] * np.sqrt(unit)
    area, synthetic = (ratio * unit)[:, None], on_basis @ design.basis.T
    of_effects = design.effect_variances(area)
    own = of_effects[:, design.sampled]
    shrinkage = design.spread(own / (own + design.variances))
    return AreaFit(
        area_variance=area[:, 0],
        coefficients=on_basis @ design.to_coefficients.T,
        synthetic=synthetic,
        effects=shrinkage * (design.spread(y) - synthetic),
        posterior_variances=(1 - shrinkage) * of_effects,
    )


def _terms(x: Floats, y: Floats, weights: Floats, method: Method) -> Floats:
    """(B, 1 + k) the estimating function for σv², then the GLS coefficients."""
    weighted = x * weights[:, None]
    covariance = np.linalg.inv(weighted.T @ x)
    coefficients = y @ weighted @ covariance
    squares = (y - coefficients @ x.T) ** 2
    if method == "moments":
        score = squares @ weights - (len(x) - x.shape[1])
    else:
        score = squares @ weights**2 - weights.sum()
    if method == "reml":
        score += np.vdot(covariance, weighted.T @ weighted)
    return np.column_stack([score, coefficients])


def basis_covariance(design: Design, area: float) -> Floats:
    x = design.basis[design.sampled]
    return np.asarray(np.linalg.inv((x.T / design.total_variances(area)) @ x), dtype=np.float64)


def synthetic_variances(design: Design, area: float) -> Floats:
    """(D,) Var(x′β̂)."""
    forms: Floats = np.vecdot(design.basis @ basis_covariance(design, area), design.basis)
    return forms


def coefficient_errors(design: Design, area: float) -> Floats:
    change = design.to_coefficients
    return np.sqrt((change @ basis_covariance(design, area) @ change.T).diagonal())


def area_variance_error(design: Design, area: float) -> tuple[float, float]:
    """The variance and the bias of σ̂v², to first order."""
    totals = design.total_variances(area)
    weights = design.effect_scales[design.sampled] / totals
    m, first, second = len(weights), float(weights.sum()), float(weights @ weights)
    if design.method == "moments":
        return 2 * m / first**2, 2 * (m * second - first**2) / first**3
    if design.method == "reml":
        return 2 / second, 0.0
    trace = float((weights / totals) @ synthetic_variances(design, area)[design.sampled])
    return 2 / second, -trace / second


def least_area_variance(design: Design) -> float:
    """The mean of a half-normal law whose scale is the standard error of σ̂v² at zero."""
    return float(np.sqrt(2 / np.pi * area_variance_error(design, 0.0)[0]))


def prediction_mse(design: Design, area: float, least: Floats) -> Floats:
    """(D,) g₁ + g₂ + 2g₃ − b·(1 − γ)², with γ = 0 for an area without a direct estimate.

    The formula takes a tiny σ̂v² at its word. So the result is at least the error that these
    weights γ make if the areas' effects have the (D,) variances `least`.
    """
    psi, totals, scales = design.variances, design.total_variances(area), design.effect_scales
    variance, bias = area_variance_error(design, area)
    rest = design.spread(psi / totals, 1.0)
    g3 = design.spread(variance * psi**2 / totals**3) * scales**2
    floor = rest**2 * least + (1 - rest) ** 2 * design.spread(psi)
    g1 = rest * design.effect_variances(area)
    of_effect = np.maximum(g1 + 2 * g3 - bias * scales * rest**2, floor)
    mse: Floats = of_effect + rest**2 * synthetic_variances(design, area)
    return mse


def standardised_residuals(design: Design, fit: AreaFit, y: Floats) -> Floats:
    """(m,) of the batch's first fit: y − x′β̂ over its standard deviation under the model."""
    residuals: Floats = y - fit.synthetic[0, design.sampled]
    return residuals / np.sqrt(design.total_variances(float(fit.area_variance[0])))


def cook_distances(design: Design, area: float, standardised: Floats) -> Floats:
    """(m,) Cook (1977), with σv² held fixed. Infinite for an area that alone fixes a slope."""
    leverage = synthetic_variances(design, area)[design.sampled] / design.total_variances(area)
    free = np.maximum(1 - leverage, 1e-9)
    distances = standardised**2 * leverage / (free**2 * design.basis.shape[1])
    return np.where(free > 1e-9, distances, np.inf)


def variance_inflation(design: Design, x: Floats) -> Floats:
    """(p,) 1/(1 − R²) of each of the (D, p) covariates on the others."""
    inverse_diagonal = (design.to_coefficients[1:] ** 2).sum(axis=1)
    inflation: Floats = inverse_diagonal * x[design.sampled].var(axis=0) * len(design.sampled)
    return inflation

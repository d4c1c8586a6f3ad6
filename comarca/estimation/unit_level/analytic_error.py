"""Formulas for the error of a single regression fit: of its predictions and its parameters."""

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.regression import Regression, UnitFit
from comarca.methods.arrays import Floats, divide
from comarca.methods.unit_level import prasad_rao
from comarca.methods.unit_level.nested_error import NestedFit, slope_information
from comarca.methods.unit_level.pseudo_eblup import weighted_covariance


def prediction_mse(
    job: Job, regression: Regression, fit: UnitFit, share: Floats, covariates: Floats
) -> Floats:
    """(D,) the MSE of covariates′β̂ + share·level, for the fixed and the mixed model."""
    design, group, weighted = regression.design, regression.group_of_domain, regression.weighted
    area, unit = _components(fit.nested)
    scaled = (covariates - np.outer(share, design.centre)) / design.scale
    if job.estimate.model == "fixed":
        gap = scaled - (share * design.spread(design.means)).T
        of_level = divide(unit * share**2, design.spread(design.sizes))
        return of_level + _quadratic(gap, unit * design.within_inverse)
    sizes = design.spread(weighted.effective_sizes if weighted else design.sizes)[group]
    means = weighted.means if weighted else prasad_rao.means_with_intercept(design)
    shrinkage = area * sizes / (unit + area * sizes)
    gap = np.column_stack([share, scaled]) - (share * shrinkage * design.spread(means)[:, group]).T
    error = prasad_rao.component_error(design, regression.method, area, unit)
    of_effect = prasad_rao.effect_mse(sizes, area, unit, error)
    if regression.alternatives:  # the error of κ̂ reaches γ through the domains' effective sizes
        low, high = (design.spread(np.log(d.sizes))[group] for d in regression.alternatives)
        of_effect += 2 * ((high - low) / 2) ** 2 * shrinkage * (1 - shrinkage) ** 2 * area
    # Without a sample of its own, or at σ̂v² = 0, the formula takes a tiny σv² at its word.
    floor = prasad_rao.least_area_variance(design, unit)
    of_effect = np.where((sizes == 0) | (area == 0), np.maximum(of_effect, floor), of_effect)
    return share**2 * of_effect + _quadratic(gap, _coefficient_covariance(regression, area, unit))


def standard_errors(job: Job, regression: Regression, fit: NestedFit) -> dict[str, float]:
    """By parameter, from the information. The semiparametric intercept has none."""
    design = regression.design
    area, unit = _components(fit)
    errors = {"unit_variance": unit * float(np.sqrt(2 / design.within_freedom))}
    if regression.alternatives:
        low, high = (d.weighting.ratio for d in regression.alternatives if d.weighting)
        errors["cluster_variance"] = unit * (high - low) / 2
    if job.estimate.model == "mixed":
        covariance = _coefficient_covariance(regression, area, unit)
        origin = np.append(1, -design.centre / design.scale)
        components = prasad_rao.component_error(design, regression.method, area, unit).covariance
        errors["intercept"] = float(np.sqrt(origin @ covariance @ origin))
        errors["area_variance"], errors["unit_variance"] = np.sqrt(components.diagonal())
        slopes = covariance[1:, 1:]
    else:
        slopes = unit * np.linalg.inv(slope_information(design, regression.smoother, area / unit))
    by_column = np.sqrt(slopes.diagonal()) / design.scale
    return dict(zip(job.inputs.columns, by_column.tolist(), strict=True)) | errors


def slope_covariance(regression: Regression, fit: NestedFit) -> Floats:
    """(p, p) in the covariates' own units, with the variances taken as known."""
    design = regression.design
    information = slope_information(design, regression.smoother, float(fit.ratio[0]))
    covariance = fit.unit_variance[0] * np.linalg.inv(information)
    return np.asarray(covariance / np.outer(design.scale, design.scale))


def _components(fit: NestedFit) -> tuple[float, float]:
    return float(fit.area_variance[0]), float(fit.unit_variance[0])


def _coefficient_covariance(regression: Regression, area: float, unit: float) -> Floats:
    if regression.weighted is None:
        return prasad_rao.coefficient_covariance(regression.design, area, unit)
    return weighted_covariance(regression.design, regression.weighted, area, unit)


def _quadratic(rows: Floats, matrix: Floats) -> Floats:
    forms: Floats = np.vecdot(rows @ matrix, rows)
    return forms

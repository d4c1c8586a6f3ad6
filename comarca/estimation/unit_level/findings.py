"""The parameters and diagnostics of a fixed, mixed or semiparametric fit."""

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.checks.normality import normality_check, residual_qq
from comarca.estimation.checks.regression_fit import (
    collinearity_check,
    criteria_checks,
    influence_check,
)
from comarca.estimation.unit_level.analytic_error import slope_covariance, standard_errors
from comarca.estimation.unit_level.design_findings import describe_design
from comarca.estimation.unit_level.effect_findings import describe_effects
from comarca.estimation.unit_level.regression import (
    Regression,
    UnitFit,
    parameter_values,
    residuals,
)
from comarca.estimation.unit_level.smooth.curves import curve_series
from comarca.methods.arrays import Floats
from comarca.methods.unit_level.influence import cook_distances, variance_inflation
from comarca.methods.unit_level.nested_error import group_weights


def describe_regression(
    job: Job, regression: Regression, response: Floats, fit: UnitFit
) -> Findings:
    errors = residuals(job, regression, response, fit)
    ses = standard_errors(job, regression, fit.nested)
    parameters = [
        Parameter(name, float(values[0]), ses.get(name))
        for name, values in parameter_values(job, regression, fit).items()
    ]
    checks = _fit_checks(regression, response, fit, errors)
    if job.inputs.columns:
        checks.append(collinearity_check(job.inputs.columns, variance_inflation(regression.design)))
        checks.append(_influence(job, regression, fit, errors))
    return (
        Findings(tuple(parameters), tuple(checks))
        + describe_effects(job, regression, response, fit)
        + normality_check("residual_normality", "residuals", errors, _residual_advice(job))
        + residual_qq(errors)
        + curve_series(job.inputs, fit.slopes[0], slope_covariance(regression, fit.nested))
        + describe_design(job, regression.survey)
    )


def _fit_checks(
    regression: Regression, response: Floats, fit: UnitFit, errors: Floats
) -> list[Check]:
    design, nested = regression.design, fit.nested
    marginal = errors + nested.effects[0, design.sampled][design.member]
    total = float(response.var())
    r_squared, with_effects = 1 - (marginal**2).mean() / total, 1 - (errors**2).mean() / total
    verdict = f"The model explains {r_squared:.0%} of the response's variance, on its own scale."
    if regression.random_effect:
        verdict += f" With the predicted area effects it is {with_effects:.0%}."
    weights = group_weights(design, float(nested.ratio[0]))
    count = len(design.scale) + regression.smoother.own_share(weights).sum()
    count += 1 + regression.random_effect + (regression.survey.cluster is not None)
    deviance = _deviance(regression, fit, marginal)
    return [Check("r_squared", r_squared, verdict), *criteria_checks(deviance, count, len(errors))]


def _deviance(regression: Regression, fit: UnitFit, marginal: Floats) -> float:
    """−2 times the full log-likelihood at the estimates, so that covariates can be compared."""
    design, variance, ratio = regression.design, fit.unit_variance[0], fit.nested.ratio[0]
    means, deviations = design.split(marginal)
    squares = deviations @ deviations + means**2 @ group_weights(design, ratio)
    determinant = design.observations * np.log(2 * np.pi * variance)
    determinant += np.log1p(design.sizes * ratio).sum()
    determinant += design.weighting.log_determinant if design.weighting else 0.0
    return float(determinant + squares / variance)


def _influence(job: Job, regression: Regression, fit: UnitFit, errors: Floats) -> Check:
    design, nested = regression.design, fit.nested
    marginal = errors + nested.effects[0, design.sampled][design.member]
    distances = cook_distances(
        design, regression.smoother, float(nested.ratio[0]), float(fit.unit_variance[0]), marginal
    )
    level = job.estimate.effect_level
    labels = job.inputs.domains.groupings[level].labels if level else job.inputs.domains.codes
    return influence_check(level or "domain", [labels[g] for g in design.sampled], distances)


def _residual_advice(job: Job) -> str:
    """Means and their average MSE do not need normal errors; a predicted distribution does."""
    if job.estimate.predictor != "empirical_best":
        return ""
    return "empirical_best relies on normal errors: try another `transform`, or quantile_mapped."

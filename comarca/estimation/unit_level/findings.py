"""The parameters and diagnostics of a fixed, mixed or semiparametric fit."""

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.checks.normality import normality_check, residual_qq
from comarca.estimation.checks.regression_fit import (
    collinearity_check,
    criteria_checks,
    influence_check,
)
from comarca.estimation.unit_level.analytic_error import standard_errors
from comarca.estimation.unit_level.effect_findings import describe_effects
from comarca.estimation.unit_level.regression import (
    Regression,
    UnitFit,
    parameter_values,
    residuals,
)
from comarca.methods.arrays import Floats, group_sums
from comarca.methods.unit_level.influence import cook_distances, variance_inflation
from comarca.methods.unit_level.nested_error import group_weights

HIGH_CLUSTER_EFFECT = 1.5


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
        + _clustering(job, regression, errors)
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
    count += 1 + regression.random_effect
    deviance = _deviance(regression, fit, marginal)
    return [Check("r_squared", r_squared, verdict), *criteria_checks(deviance, count, len(errors))]


def _deviance(regression: Regression, fit: UnitFit, marginal: Floats) -> float:
    """−2 times the full log-likelihood at the estimates, so that covariates can be compared."""
    design, variance, ratio = regression.design, fit.unit_variance[0], fit.nested.ratio[0]
    sums = group_sums(marginal, design.member, len(design.sampled))
    squares = marginal @ marginal - ratio * (sums**2 / (1 + design.sizes * ratio)).sum()
    determinant = (
        len(marginal) * np.log(2 * np.pi * variance) + np.log1p(design.sizes * ratio).sum()
    )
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


def _clustering(job: Job, regression: Regression, errors: Floats) -> Findings:
    """The model takes respondents as independent; members of one household are not."""
    design = job.inputs.sample.design
    if not design.is_clustered:
        return Findings()
    cluster = design.cluster[regression.rows]
    sums = group_sums(errors, cluster, len(design.stratum_of_cluster))
    effect = float(sums @ sums / (errors @ errors))
    if effect <= HIGH_CLUSTER_EFFECT:
        verdict = f"Residuals are nearly independent within clusters (design effect {effect:.2f})."
        return Findings(checks=(Check("cluster_effect", effect, verdict),))
    verdict = (
        f"Residuals are alike within clusters (design effect {effect:.1f}), which the model takes "
        "for area effects, so its MSE is too small. Use one row per household with "
        "`household_size`, or fay_herriot."
    )
    note = Note("the MSE ignores the survey's clusters", status="caution")
    return Findings(checks=(Check("cluster_effect", effect, verdict, True),), notes=(note,))

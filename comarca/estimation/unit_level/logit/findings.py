"""The parameters and diagnostics of a fit under the logit or the log link."""

from dataclasses import replace

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.checks.regression_fit import zero_area_variance
from comarca.estimation.unit_level.effect_findings import (
    SIGNIFICANT,
    constancy_findings,
    trend_findings,
)
from comarca.estimation.unit_level.logit.fit import Logistic, slope_errors
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.regression import Regression, UnitFit
from comarca.estimation.unit_level.smooth.bands import band_errors
from comarca.estimation.unit_level.smooth.curves import curve_series
from comarca.estimation.unit_level.smooth.smoothers import index_parameters
from comarca.methods.arrays import Floats
from comarca.methods.unit_level.links.logistic_mixed import (
    LogisticFit,
    mundlak_p_value,
    working_model,
)
from comarca.methods.unit_level.nested_error import fit_nested
from comarca.methods.unit_level.smooth.smoothing import Constant


def parameter_values(job: Job, model: Logistic, fit: LogisticFit) -> dict[str, float]:
    """The intercept of a semiparametric fit is the mean of η̂ where that is finite."""
    slopes = fit.point.slopes / model.scale
    values = dict(zip(job.inputs.columns, slopes.tolist(), strict=True))
    of_clusters = {} if fit.clusters is None else {"cluster_variance": fit.cluster_variance}
    if job.estimate.model == "fixed":
        return values | of_clusters
    level = (
        np.average(fit.point.trend, weights=~fit.is_infinite)
        if not fit.is_infinite.all()
        else np.nan
    )
    values = {"intercept": float(level - slopes @ model.centre), **values}
    if model.index is not None:
        values |= {k: float(v) for k, v in index_parameters(job, model.index.direction).items()}
    of_areas = {"area_variance": fit.area_variance} if job.keys(UnitKeys).random_effect else {}
    return values | of_areas | of_clusters


def describe_logistic(
    job: Job, model: Logistic, fit: LogisticFit, mixed: LogisticFit | None
) -> Findings:
    """`mixed` is the mixed model's fit, under which the tests are made."""
    errors = dict(zip(job.inputs.columns, slope_errors(model, fit) / model.scale, strict=True))
    values = parameter_values(job, model, fit)
    findings = Findings(tuple(Parameter(name, v, errors.get(name)) for name, v in values.items()))
    if fit.point.variance > 0:
        findings += _boundary(job, fit.area_variance)
    findings += _clusters(job, fit)
    if mixed is not None:
        findings += _independence(job, model, mixed)
    if mixed is not None and job.inputs.smoothed is not None:
        finite = fit.finite_trend(model.data)
        trend = fit.trend_everywhere(model.data, model.smoother).clip(finite.min(), finite.max())
        findings += _smoothing(job, model, mixed, trend, job.inputs.smoothed)
    if job.inputs.curves:
        information = fit.slope_information(model.smoother)[0] * np.outer(model.scale, model.scale)
        slopes = fit.point.slopes / model.scale
        findings += curve_series(job.inputs, slopes, np.asarray(np.linalg.inv(information), float))
    return findings


def _boundary(job: Job, variance: float) -> Findings:
    if variance == 0:
        return zero_area_variance()
    share = variance / (variance + np.pi**2 / 3)  # of the latent logistic variable's variance
    value = share if job.estimate.offer.is_rate else variance
    verdict = f"A typical area effect {_multiplies(job, variance)}."
    return Findings(checks=(Check("area_variance", value, verdict),))


def _multiplies(job: Job, variance: float) -> str:
    what = "odds" if job.estimate.offer.is_rate else "count"
    return f"multiplies the {what} by {np.exp(variance**0.5):.2f}"


def _clusters(job: Job, fit: LogisticFit) -> Findings:
    """The design effect on a domain's level: the information without u over that with it."""
    if fit.clusters is None:
        return Findings()
    effect = max(float(fit.clusters.curvatures.sum() / fit.information.sum()), 1.0)
    verdict = (
        f"A typical cluster effect {_multiplies(job, fit.cluster_variance)}, "
        f"and clusters the variance of a mean by {effect:.2f}. The fit and the MSE allow for that."
    )
    return Findings(checks=(Check("cluster_effect", effect, verdict),))


def _independence(job: Job, model: Logistic, mixed: LogisticFit) -> Findings:
    p_value = mundlak_p_value(model.data, mixed)
    if p_value is None:
        return Findings()
    differ = p_value < SIGNIFICANT
    verdict = (
        f"The slopes within areas {'differ from' if differ else 'agree with'} those between areas "
        f"(p = {p_value:.2g})."
    )
    if is_biased := differ and job.estimate.model == "mixed":
        verdict += " That biases the mixed model: add `area_covariates`, or use semiparametric."
    return Findings(checks=(Check("hausman", p_value, verdict, is_biased),))


def _smoothing(
    job: Job, model: Logistic, fit: LogisticFit, trend: Floats, covariates: Floats
) -> Findings:
    """The linear model's test and charts of η, on the working model."""
    design, sample = working_model(model.data, fit)
    mixed = fit_nested(design, sample, Constant(design.sampled, design.groups))
    domains = np.arange(job.domain_count)
    regression = Regression(
        rows=model.pooled_row,
        design=design,
        group_of_domain=domains,
        smoother=model.smoother,
        method="ml",
        random_effect=job.keys(UnitKeys).random_effect,
        weighted=None,
        bandwidth=model.bandwidth,
        deviance_by_bandwidth=model.deviance_by_bandwidth,
        index=model.index,
    )
    smooth = UnitFit(replace(mixed, trend=trend[None]), domains)
    findings = trend_findings(
        job, regression, smooth, covariates, band_errors(job, regression, sample)
    )
    return findings + constancy_findings(job, regression, sample, mixed, covariates)

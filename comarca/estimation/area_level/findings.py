"""The parameters and diagnostics of a Fay-Herriot fit."""

from dataclasses import replace

import numpy as np

from comarca.estimation.area_level.data import AreaData
from comarca.estimation.area_level.forms import Formula, reliabilities
from comarca.estimation.chain.ensembles.spread import describe_spread
from comarca.estimation.chain.findings import Check, Findings, Note, Parameter
from comarca.estimation.chain.indicators import line_parameters, poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.checks.normality import effect_qq, normality_check
from comarca.estimation.checks.outlying_areas import describe_outlying
from comarca.estimation.checks.regression_fit import (
    collinearity_check,
    criteria_checks,
    effect_advice,
    influence_check,
    zero_area_variance,
)
from comarca.methods.area_level import fay_herriot
from comarca.methods.area_level.fay_herriot import AreaFit
from comarca.methods.area_level.scales import SCALES
from comarca.methods.arrays import Floats
from comarca.schemas.indicators import ADDITIVE

# Below these, the normal law on the model's scale is too rough for the typical domain.
FEWEST_CASES = 2.0
FEWEST_FOR_NONLINEAR = 20
LEAST_RELIABILITY = 0.5  # below it, the correction more than doubles a slope and its error


def parameter_values(job: Job, fit: AreaFit) -> dict[str, Floats]:
    coefficients = zip(("intercept", *job.inputs.columns), fit.coefficients.T, strict=True)
    return dict(coefficients) | {"area_variance": fit.area_variance}


def describe_fit(job: Job, data: AreaData, fit: AreaFit, formula: Formula) -> Findings:
    design, area, errors = formula.design, float(fit.area_variance[0]), formula.errors
    data = replace(data, design=design)
    parameters = tuple(
        Parameter(name, float(values[0]), float(se))
        for (name, values), se in zip(parameter_values(job, fit).items(), errors, strict=True)
    )
    if not job.estimate.is_area_level:
        parameters += line_parameters(poverty_line(job, job.inputs.sample.y))
    residuals = fay_herriot.standardised_residuals(design, fit, data.y)
    # Rates from small samples are skewed by their sampling errors, whatever the area effects do.
    advice = "" if data.directs.is_rate else effect_advice(job)
    return (
        Findings(parameters, _fit_checks(job, data, area, residuals))
        + _of_the_form(job, data, fit, formula)
        + normality_check("effect_normality", "area residuals", residuals, advice)
        + effect_qq(residuals, design.sampled)
        + _few_cases(job, data, fit)
        + _small_samples(job, data, area)
    )


def _of_the_form(job: Job, data: AreaData, fit: AreaFit, formula: Formula) -> Findings:
    area = float(fit.area_variance[0])
    if job.estimate.covariate_variances:
        return _own_weight(data, area) + _noisy_covariates(job, data, formula)
    typical = float(data.design.effect_variances(area).mean()) if area else 0.0
    findings = _own_weight(data, area) if area else zero_area_variance()
    usual = fit.effects[0] * (1 - formula.outlying)
    findings += describe_spread(job, fit.synthetic[0], usual, typical)
    return findings + describe_outlying(job, formula.outlying) if job.estimate.robust else findings


def _noisy_covariates(job: Job, data: AreaData, formula: Formula) -> Findings:
    checks = []
    for name, share in zip(job.inputs.columns, reliabilities(job, data).tolist(), strict=True):
        if name in job.estimate.covariate_variances:
            verdict = f"Errors make {1 - share:.0%} of the variance of `{name}` between domains."
            if is_weak := share < LEAST_RELIABILITY:
                verdict += " Its corrected slope is unstable: compare with the fit without it."
            checks.append(Check(f"reliability:{name}", share, verdict, is_weak))
    if not formula.failed_folds:
        return Findings(checks=tuple(checks))
    verdict = (
        f"{formula.failed_folds:.0%} of the jackknife's fits have no solution, so the fit hangs on "
        "single domains and its errors are too small. Remove the noisiest covariate."
    )
    checks.append(Check("failed_folds", formula.failed_folds, verdict, True))
    note = Note("the correction for noisy covariates is unstable", status="unreliable")
    return Findings(checks=tuple(checks), notes=(note,))


def _fit_checks(job: Job, data: AreaData, area: float, residuals: Floats) -> tuple[Check, ...]:
    design, columns = data.design, job.inputs.columns
    checks = [_r_squared(data, area, residuals)]
    # A likelihood and Cook's distances belong to the textbook's fit.
    is_plain = not (job.estimate.robust or job.estimate.covariate_variances)
    if is_plain:
        deviance = np.log(2 * np.pi * design.total_variances(area)).sum() + residuals @ residuals
        checks += criteria_checks(float(deviance), len(columns) + 2, len(residuals))
    if columns:
        inflation = fay_herriot.variance_inflation(design, data.covariates)
        checks.append(collinearity_check(columns, inflation))
    if columns and is_plain:
        codes = [job.inputs.domains.codes[domain] for domain in design.sampled]
        distances = fay_herriot.cook_distances(design, area, residuals)
        checks.append(influence_check("domain", codes, distances))
    return tuple(checks)


def _r_squared(data: AreaData, area: float, residuals: Floats) -> Check:
    weights = 1 / data.design.total_variances(area)
    total = float(weights @ (data.y - np.average(data.y, weights=weights)) ** 2)
    share = max(1 - float(residuals @ residuals) / total, 0.0) if np.ptp(data.y) > 0 else 0.0
    verdict = (
        f"The covariates explain {share:.0%} of the direct estimates' variance, noise included."
    )
    return Check("r_squared", share, verdict)


def _own_weight(data: AreaData, area: float) -> Findings:
    own = float(np.median(1 - data.design.variances / data.design.total_variances(area)))
    verdict = f"In the median sampled domain the direct estimate has a weight of {own:.0%}."
    return Findings(checks=(Check("area_variance", own, verdict),))


def _typical(data: AreaData, area: float, by_domain: Floats) -> float:
    """The median over the sampled domains, by their weight in the fit."""
    weights = 1 / data.design.total_variances(area)
    return float(np.quantile(by_domain, 0.5, weights=weights, method="inverted_cdf"))


def _few_cases(job: Job, data: AreaData, fit: AreaFit) -> Findings:
    if job.estimate.scale != "arcsine":
        return Findings()
    rates = SCALES["arcsine"].back(fit.synthetic[0, data.design.sampled])
    expected = np.minimum(rates, 1 - rates) / (4 * data.design.variances)
    cases = _typical(data, float(fit.area_variance[0]), expected)
    verdict = f"A typical domain's sample expects {cases:.1f} cases of the rarer outcome."
    if cases >= FEWEST_CASES:
        return Findings(checks=(Check("expected_cases", cases, verdict),))
    verdict += " With so few the arcsine biases the rates: use beta_binomial or logit_normal."
    note = Note("too few cases for the arcsine scale", status="caution")
    return Findings(checks=(Check("expected_cases", cases, verdict, True),), notes=(note,))


def _small_samples(job: Job, data: AreaData, area: float) -> Findings:
    if data.indicator in ADDITIVE or job.estimate.is_area_level:
        return Findings()
    size = _typical(data, area, job.sample_sizes[data.design.sampled])
    if size >= FEWEST_FOR_NONLINEAR:
        return Findings()
    verdict = (
        f"A typical domain has {size:.0f} respondents. The direct {data.indicator} of so few is "
        "biased, and the model inherits that. Use a unit-level model with a `predictor`."
    )
    note = Note("built on direct estimates that are biased in small samples", status="caution")
    return Findings(checks=(Check("small_sample_bias", size, verdict, True),), notes=(note,))

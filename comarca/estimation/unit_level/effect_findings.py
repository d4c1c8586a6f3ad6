"""What a regression fit says about its area effects, and whether they behave as it assumes."""

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note, Parameter, Series
from comarca.estimation.chain.job import Job
from comarca.estimation.checks.normality import effect_qq, normality_check
from comarca.estimation.checks.outlying_areas import describe_outlying
from comarca.estimation.checks.regression_fit import effect_advice, zero_area_variance
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.regression import Regression, UnitFit
from comarca.estimation.unit_level.smooth.bands import band_errors
from comarca.methods.arrays import Floats
from comarca.methods.unit_level import specification_tests
from comarca.methods.unit_level.nested_error import (
    NestedFit,
    Statistics,
    fit_nested,
    group_weights,
    residual_means,
    statistics,
)
from comarca.methods.unit_level.smooth.smoothing import Additive, Constant, Kernel, kernel_smoother

SIGNIFICANT = 0.05
TEST_BANDWIDTHS = (0.5, 1.0, 2.0)


def describe_effects(job: Job, regression: Regression, response: Floats, fit: UnitFit) -> Findings:
    if job.estimate.model == "fixed":
        return Findings()
    design = regression.design
    sample = statistics(design, response[None])
    mixed = fit_nested(design, sample, Constant(design.sampled, design.groups))
    findings = _hausman(job, regression, sample, mixed)
    if regression.random_effect:
        findings += _boundary(regression, fit) + _shape(job, regression, sample, fit)
    if job.inputs.smoothed is not None:
        errors = band_errors(job, regression, sample)
        findings += trend_findings(job, regression, fit, job.inputs.smoothed, errors)
        findings += constancy_findings(job, regression, sample, mixed, job.inputs.smoothed)
    if fit.outlying is not None:
        findings += describe_outlying(job, fit.outlying[0, fit.group_of_domain])
    if job.estimate.effect_level:
        findings += _finer_effects(job, regression, response)
    return findings


def _boundary(regression: Regression, fit: UnitFit) -> Findings:
    ratio = float(fit.nested.ratio[0])
    share = ratio / (1 + ratio)
    if ratio > 0 or regression.bandwidth == 0:
        verdict = f"Area effects hold {share:.1%} of the variance that the covariates leave."
        return Findings(checks=(Check("area_variance", share, verdict),))
    return zero_area_variance()


def _shape(job: Job, regression: Regression, sample: Statistics, fit: UnitFit) -> Findings:
    design, nested = regression.design, fit.nested
    if nested.area_variance[0] == 0:
        return Findings()
    rough = residual_means(design, sample, nested.slopes) - nested.trend[:, design.sampled]
    standardised = (rough * np.sqrt(group_weights(design, nested.ratio) / nested.unit_variance))[0]
    domains = None if job.estimate.effect_level else design.sampled
    check = normality_check("effect_normality", "area effects", standardised, effect_advice(job))
    return check + effect_qq(standardised, domains)


def _hausman(job: Job, regression: Regression, sample: Statistics, mixed: NestedFit) -> Findings:
    outcome = specification_tests.hausman(regression.design, sample, mixed)
    if outcome is None:
        return Findings()
    differ, is_mixed = outcome.p_value < SIGNIFICANT, job.estimate.model == "mixed"
    verdict = f"The fixed and the mixed model agree on the slopes (p = {outcome.p_value:.2g})."
    if differ:
        verdict = (
            f"The fixed and the mixed model differ on the slopes (p = {outcome.p_value:.2g}): the "
            "area effects go with the covariates, which biases the mixed model."
        )
        verdict += " Add `area_covariates`, or use the semiparametric model." if is_mixed else ""
    return Findings(checks=(Check("hausman", outcome.p_value, verdict, differ and is_mixed),))


def constancy_findings(
    job: Job, regression: Regression, sample: Statistics, mixed: NestedFit, covariates: Floats
) -> Findings:
    design = regression.design
    # A fitted index would bias the test, as a fitted bandwidth would.
    one_by_one = job.keys(UnitKeys).additive or job.keys(UnitKeys).single_index
    blocks = np.hsplit(covariates, covariates.shape[1] if one_by_one else 1)
    smoothers = (kernel_smoother(w, design.sampled, h) for w in blocks for h in TEST_BANDWIDTHS)
    stream = job.stream("constant trend")
    p_value = specification_tests.constant_trend(design, sample, mixed, smoothers, stream).p_value
    names = ", ".join(job.estimate.area_covariates)
    verdict = (
        f"The area effects vary with {names} (p = {p_value:.2g}), so smoothing them pays."
        if p_value <= SIGNIFICANT
        else f"The area effects show no trend in {names} (p = {p_value:.2g}): mixed would do."
    )
    return Findings(checks=(Check("constant_eta", p_value, verdict),))


def trend_findings(
    job: Job, regression: Regression, fit: UnitFit, covariates: Floats, errors: Floats | None
) -> Findings:
    keys, names = job.keys(UnitKeys), job.estimate.area_covariates
    if regression.index is not None:
        names, covariates = ("the index",), regression.index.values
    sampled, trend = regression.design.sampled, fit.nested.trend[0]
    eta, domains = trend - trend[sampled].mean(), np.arange(job.domain_count)
    series = [
        Series("eta", column, eta, name, errors, domains)
        for name, column in zip(names, covariates.T, strict=True)
    ]
    if regression.deviance_by_bandwidth:
        bandwidths, deviances = np.array(list(regression.deviance_by_bandwidth.items())).T
        series.append(Series("bandwidth_cv", bandwidths, deviances - deviances.min()))
    notes = []
    if isinstance(regression.smoother, Kernel | Additive):
        widened = regression.smoother.isolated & (job.sample_sizes == 0)
        notes.append(Note("bandwidth widened: no sampled domain is within it", widened, "caution"))
    bandwidths_used = [Parameter("bandwidth", float(regression.bandwidth or 0.0))]
    if isinstance(keys.bandwidth, tuple):
        listed = zip(names, keys.bandwidth, strict=True)
        bandwidths_used += [Parameter(f"bandwidth:{name}", h) for name, h in listed]
    return Findings(tuple(bandwidths_used), notes=tuple(notes), series=tuple(series))


def _finer_effects(job: Job, regression: Regression, response: Floats) -> Findings:
    sample, rows, level = job.inputs.sample, regression.rows, job.estimate.effect_level
    outcome = specification_tests.finer_effects(
        regression.design, sample.x[rows], response, sample.domain[rows], job.domain_count
    )
    if outcome is None:
        return Findings()
    if outcome.p_value >= SIGNIFICANT:
        verdict = (
            f"Domains show no effects of their own within {level} (p = {outcome.p_value:.2g})."
        )
        return Findings(checks=(Check("domain_effects", outcome.p_value, verdict),))
    verdict = (
        f"Domains differ within {level} (p = {outcome.p_value:.2g}). The estimates and their MSE "
        "leave that out: remove `effect_level`."
    )
    note = Note(f"the MSE leaves out differences within {level}", status="caution")
    return Findings(
        checks=(Check("domain_effects", outcome.p_value, verdict, True),), notes=(note,)
    )

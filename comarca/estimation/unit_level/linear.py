"""Means and totals from a fixed, mixed or semiparametric fit, with their ensembles.

A domain's mean is f·ȳ + (X̄ − f·x̄)′β + (1 − f)·level for the sampled fraction f: what was
observed, plus the prediction for the rest (Battese, Harter and Fuller 1988).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.areas import require_sizes
from comarca.estimation.chain.ensembles.spread import (
    describe_spread,
    ensemble_series,
    spread_ensemble,
)
from comarca.estimation.chain.ensembles.student_law import (
    StudentEffects,
    describe_student,
    student_dispersion,
    student_effects,
)
from comarca.estimation.chain.findings import Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Prediction, Replicates
from comarca.estimation.unit_level.analytic_error import prediction_mse
from comarca.estimation.unit_level.dispersion import dispersion_of
from comarca.estimation.unit_level.findings import describe_regression
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.outliers import (
    with_censuses,
    with_response,
    without_gross_errors,
)
from comarca.estimation.unit_level.regression import (
    Regression,
    UnitFit,
    among_replicates,
    parameter_values,
    prepare_regression,
    regress,
)
from comarca.estimation.unit_level.smooth.sweep import bandwidth_sweep
from comarca.estimation.unit_level.survey_design import household_factor
from comarca.estimation.unit_level.world import GeneratingModel, generating_model
from comarca.methods.arrays import Floats, divide, group_means, group_sums


@dataclass(frozen=True, repr=False)
class Remainder:
    """The part of each domain that was not observed."""

    share: Floats  # (D,) 1 − f
    covariates: Floats  # (D, p) X̄ − f·x̄
    error_variance: Floats  # (D,) of its units' errors in the domain's mean, in units of σe²
    observed_weight: Floats  # (n,) of each respondent in the domain's mean


@dataclass(frozen=True, repr=False)
class LinearFit:
    regression: Regression
    observed: UnitFit
    remainder: Remainder
    world: GeneratingModel
    response: Floats  # (n,) without the gross errors that a robust fit sets aside
    findings: Findings
    student: StudentEffects | None


def fit(job: Job) -> LinearFit:
    remainder = _remainder(job)
    y, findings = without_gross_errors(job)
    job = with_response(job, y)
    regression = prepare_regression(job, y)
    alike = remainder.error_variance * household_factor(regression.survey)
    observed = regress(regression, y[None])
    world = generating_model(job, regression, y, observed)
    student = _student(job, observed)
    if student is not None and job.estimate.uncertainty != "residual_bootstrap":
        world = replace(world, effect_pool=student.pool(float(observed.nested.area_variance[0])))
    remainder = replace(remainder, error_variance=alike)
    return LinearFit(regression, observed, remainder, world, y, findings, student)


def predict(delivered: Job, fitted: LinearFit) -> Prediction:
    y, observed = fitted.response, fitted.observed
    job = with_response(delivered, y)
    rest = _given_clusters(job, fitted.regression, fitted.remainder)
    best = _means(rest, _observed_part(job, rest, y[None]), observed.slopes, observed.levels)
    spread = _spread(job, rest, observed, best, [job.stream("ties")], fitted.student)[0]
    spread = with_censuses(delivered, spread)
    means = _in_range(job, spread)
    dispersion = dispersion_of(job, fitted.regression, observed, best[0])
    dispersion[: job.domain_count] *= _of_the_tails(rest, fitted, spread - best[0])
    figures = {
        name: Figures(values, _analytic_mse(job, fitted, rest, dispersion, name))
        for name, values in job.areas.linear(job.estimate.indicators, means).items()
    }
    cut = Note(
        "the linear model left [0, 1], and was cut to it", np.abs(means - spread) > 0, "caution"
    )
    findings = (
        describe_regression(job, fitted.regression, y, observed)
        + _spread_findings(job, observed)
        + ensemble_series(job, "mean", best[0], means)
        + bandwidth_sweep(job, fitted.regression)
        + Findings(notes=(cut,))
        + describe_student(fitted.student)
        + fitted.findings
    )
    is_unpooled = job.estimate.model == "fixed" or fitted.regression.bandwidth == 0
    return Prediction(
        figures, findings, _direct(job, y), is_unpooled=is_unpooled, dispersion=dispersion
    )


def replicate(job: Job, fitted: LinearFit, streams: Sequence[np.random.Generator]) -> Replicates:
    sample, rest, world = job.inputs.sample, fitted.remainder, fitted.world
    levels = np.stack([world.draw_levels(stream) for stream in streams])
    # The mean error of the many unobserved units is normal, whatever the law of one error.
    unobserved = np.stack([stream.standard_normal(job.domain_count) for stream in streams])
    responses = levels.take(sample.domain, axis=1)
    responses += sample.x @ world.slopes
    of_clusters = np.zeros_like(levels)
    for response, own, stream in zip(responses, of_clusters, streams, strict=True):
        response += world.as_sampled(world.draw_errors(stream, len(response)), stream)
        if world.survey.cluster is not None:
            clusters = world.draw_clusters(stream)
            response += clusters.of_respondent
            own += clusters.means
    seen = _observed_part(job, rest, responses)
    truth = _means(rest, seen, world.slopes[None], levels + of_clusters)
    truth += unobserved * world.unit_sd * np.sqrt(rest.error_variance)
    means, parameters = np.empty_like(truth), dict[str, Floats]()
    for regression, chosen in among_replicates(fitted.regression, streams):
        refit, given = (
            regress(regression, responses[chosen]),
            _given_clusters(job, regression, rest),
        )
        part = seen if given is rest else _observed_part(job, given, responses[chosen])
        own_streams = [streams[k] for k in np.arange(len(streams))[chosen]]
        best = _means(given, part, refit.slopes, refit.levels)
        student = _student(job, refit)
        means[chosen] = _spread(job, given, refit, best, own_streams, student)
        found = parameter_values(job, regression, refit) | (student.parameters if student else {})
        for name, values in found.items():
            parameters.setdefault(name, np.empty(len(streams)))[chosen] = values
    return Replicates(
        estimates=job.areas.linear(job.estimate.indicators, _in_range(job, means)),
        truths=job.areas.linear(job.estimate.indicators, _in_range(job, truth)),
        parameters=parameters,
        direct=_direct(job, responses),
    )


def _remainder(job: Job) -> Remainder:
    sample, means = job.inputs.sample, job.inputs.means
    sizes = require_sizes(job.inputs.domains, f"Estimate `{job.estimate.name}`")
    if means is None:
        raise InputError(
            f"Estimate `{job.estimate.name}` needs the population means of its covariates. "
            "Add a [register], or [totals] with a column for each."
        )
    weight = sample.persons / sizes[sample.domain]
    share = np.where(job.is_census, 0.0, 1 - group_sums(weight, sample.domain, job.domain_count))
    covariates = means - group_sums(sample.x.T * weight, sample.domain, job.domain_count).T
    covariates[job.is_census] = 0
    # A household's members share one error, so it counts with the square of their number.
    household = (sample.persons @ sample.persons) / sample.persons.sum()
    return Remainder(share, covariates, divide(share * household, sizes), weight)


def _given_clusters(job: Job, regression: Regression, rest: Remainder) -> Remainder:
    """A sampled cluster's predicted effect is linear in its respondents, like the observed part."""
    weighting, shares, sample = (
        regression.design.weighting,
        regression.survey.shares,
        job.inputs.sample,
    )
    if weighting is None or shares is None:
        return rest
    of_cluster = shares.sampled * weighting.shrinkage / weighting.sizes
    weight = rest.share[sample.domain] * of_cluster[weighting.cluster] * weighting.precisions
    return Remainder(
        rest.share - group_sums(weight, sample.domain, job.domain_count),
        rest.covariates - group_sums(sample.x.T * weight, sample.domain, job.domain_count).T,
        rest.error_variance + rest.share**2 * weighting.ratio * shares.unknown(weighting),
        rest.observed_weight + weight,
    )


def _observed_part(job: Job, rest: Remainder, responses: Floats) -> Floats:
    return group_sums(responses * rest.observed_weight, job.inputs.sample.domain, job.domain_count)


def _means(rest: Remainder, observed_part: Floats, slopes: Floats, levels: Floats) -> Floats:
    return observed_part + slopes @ rest.covariates.T + rest.share * levels


def _student(job: Job, fit: UnitFit) -> StudentEffects | None:
    nested = fit.nested
    return student_effects(job, nested.effects, nested.effect_variance, nested.area_variance)


def _posterior_variances(rest: Remainder, fit: UnitFit) -> Floats:
    of_units = np.outer(fit.unit_variance, np.nan_to_num(rest.error_variance))
    return np.asarray(rest.share**2 * fit.level_variances + of_units)


def _spread(
    job: Job,
    rest: Remainder,
    fit: UnitFit,
    means: Floats,
    streams: Sequence[np.random.Generator],
    student: StudentEffects | None,
) -> Floats:
    if job.estimate.ensemble == "none":
        return means
    effects, area_variance, group = (
        fit.nested.effects,
        fit.nested.area_variance,
        fit.group_of_domain,
    )
    has_data = group_sums(job.sample_sizes, group, effects.shape[1]) > 0
    given = (means, effects, area_variance, _posterior_variances(rest, fit))
    return spread_ensemble(job, *given, streams, rest.share, has_data, student, group)


def _of_the_tails(rest: Remainder, fitted: LinearFit, moves: Floats) -> Floats | float:
    """(D,) factors on the MSE under the Student law, from the ensemble's `moves`."""
    if (student := fitted.student) is None:
        return 1.0
    fit, group = fitted.observed, fitted.observed.group_of_domain
    moves = moves - rest.share * (student.means - fit.nested.effects)[0, group]
    excess = rest.share**2 * student.variances[0, group]
    return student_dispersion(moves, excess, _posterior_variances(rest, fit)[0])


def _in_range(job: Job, means: Floats) -> Floats:
    return means.clip(0, 1) if job.has_binary_response else means


def _direct(job: Job, responses: Floats) -> dict[str, Floats]:
    if job.estimate.benchmark is None:
        return {}
    sample = job.inputs.sample
    return {"mean": group_means(responses, sample.weight, sample.domain, job.domain_count)}


def _analytic_mse(
    job: Job, fitted: LinearFit, rest: Remainder, dispersion: Floats, indicator: str
) -> Floats | None:
    if job.estimate.uncertainty != "analytic":
        return None
    observed = fitted.observed
    mse = prediction_mse(job, fitted.regression, observed, rest.share, rest.covariates)
    mse += observed.unit_variance[0] * rest.error_variance
    mse *= dispersion
    return mse * require_sizes(job.inputs.domains, "A total") ** 2 if indicator == "total" else mse


def _spread_findings(job: Job, fit: UnitFit) -> Findings:
    if (
        job.estimate.model == "fixed"
        or not job.keys(UnitKeys).random_effect
        or job.inputs.means is None
    ):
        return Findings()
    nested = fit.nested
    synthetic = job.inputs.means @ fit.slopes[0] + nested.trend[0, fit.group_of_domain]
    return describe_spread(job, synthetic, nested.effects[0], float(nested.area_variance[0]))


MODEL = Model(fit, predict, replicate)

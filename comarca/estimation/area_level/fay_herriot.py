"""Fay-Herriot: each domain's direct estimate, shrunk towards a regression on area covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from comarca.estimation.area_level.data import AreaData, area_data
from comarca.estimation.area_level.findings import describe_fit, parameter_values
from comarca.estimation.area_level.forms import Formula, draw_covariates, fit_form, formula_of
from comarca.estimation.chain.areas import require_sizes
from comarca.estimation.chain.ensembles.spread import ensemble_series, spread_ensemble
from comarca.estimation.chain.ensembles.student_law import (
    StudentEffects,
    describe_student,
    student_dispersion,
    student_effects,
)
from comarca.estimation.chain.findings import Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Prediction, Replicates
from comarca.estimation.chain.uncertainty.intervals import range_of
from comarca.methods.area_level import fay_herriot
from comarca.methods.area_level.fay_herriot import AreaFit
from comarca.methods.area_level.scales import SCALES
from comarca.methods.arrays import Floats, divide
from comarca.methods.direct.intervals import beta_bounds


@dataclass(frozen=True, repr=False)
class FayHerriotFit:
    data: AreaData
    observed: AreaFit
    formula: Formula
    student: StudentEffects | None


def fit(job: Job) -> FayHerriotFit:
    data = area_data(job)
    observed = fit_form(job, data, data.y[None], data.covariates)
    formula = formula_of(job, data, observed)
    return FayHerriotFit(data, observed, formula, _student(job, data, observed))


def predict(job: Job, fitted: FayHerriotFit) -> Prediction:
    data, observed, direct = fitted.data, fitted.observed, fitted.data.directs.value
    unbounded = _estimates(job, data, observed, [job.stream("ties")], fitted.student)[0]
    value = _published(job, data, unbounded, direct)
    cut = ~job.is_census & (value != unbounded)
    notes = (
        Note("the linear model left the indicator's range, and was cut to it", cut, "caution"),
    )
    best = _published(job, data, _best(job, observed)[0], direct)
    findings = data.findings + describe_fit(job, data, observed, fitted.formula)
    findings += Findings(notes=notes) + describe_student(fitted.student)
    findings += ensemble_series(job, data.indicator, best, value)
    dispersion = np.ones(len(job.areas))
    dispersion[: job.domain_count] = _dispersion(fitted, best) * _of_the_tails(job, fitted)
    figures = _figures(job, fitted, value)
    return Prediction(figures, findings, {data.indicator: direct}, dispersion=dispersion)


def _dispersion(fitted: FayHerriotFit, values: Floats) -> Floats | float:
    """(D,) the error given the domain's own data, over its average under the fitted model."""
    data = fitted.data
    by_level: Floats | float = 1.0
    if data.levels is not None:  # an outlier has the variance of its own level already
        is_usual = fitted.formula.outlying <= 0.5
        by_level = data.levels.dispersion(np.where(is_usual, values, data.levels.fitted))
    return by_level if data.mse is None else by_level * data.mse / fitted.formula.mse


def _of_the_tails(job: Job, fitted: FayHerriotFit) -> Floats | float:
    """(D,) factors on the MSE under the Student law."""
    if (student := fitted.student) is None:
        return 1.0
    data, observed = fitted.data, fitted.observed
    sizes = _effect_sizes(data, observed)[1][0]
    theta = _spread(job, data, observed, [job.stream("ties")], student)[0]
    moves = theta - observed.synthetic[0] - sizes * student.means[0]
    excess = sizes**2 * student.variances[0]
    return student_dispersion(moves, excess, observed.posterior_variances[0])


def replicate(
    job: Job, fitted: FayHerriotFit, streams: Sequence[np.random.Generator]
) -> Replicates:
    """Worlds are drawn on the model's scale (González-Manteiga and others 2008)."""
    data, design, scale = fitted.data, fitted.data.design, SCALES[job.estimate.scale]
    effects, errors = _disturbances(job, fitted, streams)
    synthetic, covariates = draw_covariates(job, data, fitted.observed, streams)
    theta = synthetic + effects
    y = theta[:, design.sampled] + errors
    refit = fit_form(job, data, y, covariates)
    student = _student(job, data, refit)
    truth = in_range(job, data, scale.back(theta))
    estimates = _published(job, data, _estimates(job, data, refit, streams, student), truth)
    direct = np.where(job.is_census, truth, design.spread(scale.back(y, data.corrected), np.nan))
    return Replicates(
        estimates=_by_area(job, estimates),
        truths=_by_area(job, truth),
        parameters=parameter_values(job, refit) | (student.parameters if student else {}),
        direct={data.indicator: direct},
    )


def _disturbances(
    job: Job, fitted: FayHerriotFit, streams: Sequence[np.random.Generator]
) -> tuple[Floats, Floats]:
    """(B, D) area effects and (B, m) sampling errors."""
    design, observed, area = fitted.formula.design, fitted.observed, fitted.formula.effect_variances
    shapes = (job.domain_count, len(design.sampled))
    # One residual per domain cannot tell effect from error, so both are drawn from the same pool.
    pool = fay_herriot.standardised_residuals(design, observed, fitted.data.y)
    pool = pool[fitted.formula.outlying[design.sampled] <= 0.5]
    if job.estimate.uncertainty == "residual_bootstrap" and pool.std() > 1e-9:
        pool = (pool - pool.mean()) / pool.std()
        effects, errors = (np.stack([s.choice(pool, size) for s in streams]) for size in shapes)
    else:
        effects, errors = (np.stack([s.standard_normal(size) for s in streams]) for size in shapes)
        typical = float(_effect_sizes(fitted.data, observed)[0][0])
        if fitted.student and (heavy := fitted.student.pool(typical)) is not None:
            effects = np.stack([stream.choice(heavy, job.domain_count) for stream in streams])
    return effects * np.sqrt(area), errors * np.sqrt(design.variances)


def _best(job: Job, fit: AreaFit) -> Floats:
    """(B, D) the posterior mean on the indicator's own scale."""
    scale = SCALES[job.estimate.scale]
    lost = fit.posterior_variances if fit.lost_variances is None else fit.lost_variances
    return scale.moments(fit.synthetic + fit.effects, lost)[0]


def _estimates(
    job: Job,
    data: AreaData,
    fit: AreaFit,
    streams: Sequence[np.random.Generator],
    student: StudentEffects | None,
) -> Floats:
    if job.estimate.ensemble == "none":
        return _best(job, fit)
    # An ensemble has the truth's spread already, which is what the bias correction stands in for.
    return SCALES[job.estimate.scale].back(_spread(job, data, fit, streams, student))


def _effect_sizes(data: AreaData, fit: AreaFit) -> tuple[Floats, Floats]:
    """(B,) the variance of a typical effect, and (B, D) each effect's deviation over its root."""
    variances = data.design.effect_variances(fit.area_variance[:, None])
    typical = variances.mean(axis=1)
    return typical, np.sqrt(divide(variances, typical[:, None], 1.0))


def _student(job: Job, data: AreaData, fit: AreaFit) -> StudentEffects | None:
    typical, sizes = _effect_sizes(data, fit)
    variances = divide(fit.posterior_variances, sizes**2, 0.0)
    return student_effects(job, divide(fit.effects, sizes, 0.0), variances, typical)


def _spread(
    job: Job,
    data: AreaData,
    fit: AreaFit,
    streams: Sequence[np.random.Generator],
    student: StudentEffects | None,
) -> Floats:
    """(B, D) on the model's scale."""
    (typical, sizes), theta = _effect_sizes(data, fit), fit.synthetic + fit.effects
    has_data = np.isin(np.arange(job.domain_count), data.design.sampled)
    given = (theta, divide(fit.effects, sizes, 0.0), typical, fit.posterior_variances)
    return spread_ensemble(job, *given, streams, sizes, has_data, student)


def _published(job: Job, data: AreaData, estimates: Floats, observed: Floats) -> Floats:
    return np.where(job.is_census, observed, in_range(job, data, estimates))


def in_range(job: Job, data: AreaData, values: Floats) -> Floats:
    """Only an indicator that is bounded by its nature is cut. A negative mean is flagged."""
    return values.clip(0, 1) if is_share(job, data) else values


def is_share(job: Job, data: AreaData) -> bool:
    figure = Figures(data.directs.value, is_rate=data.directs.is_rate)
    return bool(range_of(job, data.indicator, figure)[1] == 1)


def _by_area(job: Job, by_domain: Floats) -> dict[str, Floats]:
    return job.areas.linear(job.estimate.indicators, by_domain)


def _figures(job: Job, fitted: FayHerriotFit, value: Floats) -> dict[str, Figures]:
    is_rate = fitted.data.directs.is_rate
    if job.estimate.uncertainty != "analytic":
        by_area = _by_area(job, value).items()
        return {name: Figures(v, is_rate=is_rate and name != "total") for name, v in by_area}
    mse, bounds = _analytic_error(job, fitted, value)
    figures = {}
    for name in job.estimate.indicators:
        size = require_sizes(job.inputs.domains, "A total") if name == "total" else 1.0
        figures[name] = Figures(
            value * size, mse * size**2, bounds * size, is_rate=is_rate and name != "total"
        )
    return figures


def _analytic_error(job: Job, fitted: FayHerriotFit, value: Floats) -> tuple[Floats, Floats]:
    """The MSE and the interval that follow if θ is normal about its EBLUP, with the EBLUP's MSE."""
    observed, scale = fitted.observed, SCALES[job.estimate.scale]
    theta = (observed.synthetic + observed.effects)[0]
    data, on_scale = fitted.data, fitted.formula.mse * _dispersion(fitted, value)
    mean, variance = scale.moments(theta, on_scale)
    mse = variance + (mean - _best(job, observed)[0]) ** 2
    reach = np.outer([-1, 1], ndtri((1 + job.level) / 2) * np.sqrt(on_scale))
    # A prediction that was cut to the range keeps the width of its interval.
    centre = {"none": value, "log": theta, "arcsine": theta.clip(0, np.pi / 2)}[job.estimate.scale]
    bounds = scale.back(centre + reach)
    if data.levels is not None and is_share(job, data):
        bounds = skewed_bounds(job, value, mse, bounds)
    return np.where(job.is_census, 0.0, mse), np.where(job.is_census, value, bounds)


def skewed_bounds(job: Job, shares: Floats, mse: Floats, otherwise: Floats) -> Floats:
    """(2, D) the bounds of a beta law with these moments, where there is one with a mode."""
    size = divide(shares * (1 - shares), mse, 0.0) - 1
    a, b = shares * size, (1 - shares) * size
    has_mode = np.minimum(a, b) > 1
    return np.where(has_mode, beta_bounds(a.clip(1), b.clip(1), job.level), otherwise)


MODEL = Model(fit, predict, replicate)

"""The forms of the area-level fit: the textbook's, the robust one, and that of noisy covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.errors import quoted
from comarca.estimation.area_level.data import AreaData
from comarca.estimation.chain.job import Job
from comarca.methods.area_level import fay_herriot, measurement_error, robust_fit
from comarca.methods.area_level.fay_herriot import AreaFit, Design
from comarca.methods.arrays import Floats


@dataclass(frozen=True, repr=False)
class Formula:
    """What a form says of its own fit to the sample, on the model's scale."""

    design: Design  # whose total variances are those of the fit's residuals
    mse: Floats  # (D,)
    errors: Floats  # (k + 1,) of the coefficients and of σv²
    effect_variances: Floats  # (D,) in the bootstrap's worlds
    outlying: Floats  # (D,) the probability of being an outlier
    failed_folds: float = 0.0  # the share of a jackknife's


def fit_form(job: Job, data: AreaData, y: Floats, covariates: Floats) -> AreaFit:
    """(B, m) direct estimates. Only noisy `covariates` are used, and may differ by world."""
    if (noise := job.inputs.mean_variances) is not None:
        return measurement_error.fit_areas_with_noise(data.design, covariates, noise, y)
    if job.estimate.robust:
        return robust_fit.fit_areas_robustly(data.design, y)
    return fay_herriot.fit_areas(data.design, y)


def formula_of(job: Job, data: AreaData, fit: AreaFit) -> Formula:
    """Refuses a fit that has no solution."""
    design, area, least = data.design, float(fit.area_variance[0]), data.least_area_variances
    if np.isnan(area):
        raise job.refusal(_why_it_failed(job))
    variances, none = np.maximum(design.effect_variances(area), least), np.zeros(job.domain_count)
    if (noise := job.inputs.mean_variances) is not None:
        of_covariates = noise @ fit.coefficients[0, 1:] ** 2
        floor = measurement_error.least_area_variance(design, of_covariates)
        found = measurement_error.jackknife(design, data.covariates, noise, data.y, floor)
        design, variances = replace(design, chance=of_covariates), variances.clip(floor)
        return Formula(design, found.mse, found.errors, variances, none, found.failed)
    of_coefficients = fay_herriot.coefficient_errors(design, area)
    of_variance = np.sqrt(fay_herriot.area_variance_error(design, area)[0])
    if not job.estimate.robust:
        mse = fay_herriot.prediction_mse(design, area, least)
        return Formula(design, mse, np.append(of_coefficients, of_variance), variances, none)
    return Formula(
        design,
        robust_fit.prediction_mse(design, fit, data.y, least),
        np.append(
            of_coefficients * np.sqrt(robust_fit.COEFFICIENT_COST),
            of_variance * np.sqrt(robust_fit.VARIANCE_COST),
        ),
        variances + robust_fit.outlying_variances(design, fit, data.y),
        robust_fit.outlying(design, fit, data.y),
    )


def reliabilities(job: Job, data: AreaData) -> Floats:
    """(p,) the share of each covariate's variance over the sampled domains that is not error."""
    noise, sampled = np.asarray(job.inputs.mean_variances), data.design.sampled
    return np.asarray(1 - noise[sampled].mean(axis=0) / data.covariates[sampled].var(0, ddof=1))


def draw_covariates(
    job: Job, data: AreaData, fit: AreaFit, streams: Sequence[np.random.Generator]
) -> tuple[Floats, Floats]:
    """The worlds' (1, D) regression, and the covariates as a fit to each world sees them.

    Noisy covariates spread more than the true ones, so the worlds' lie nearer their mean.
    """
    if (noise := job.inputs.mean_variances) is None:
        return fit.synthetic, data.covariates
    centre = data.covariates[data.design.sampled].mean(axis=0)
    true = centre + (data.covariates - centre) * np.sqrt(reliabilities(job, data).clip(0))
    seen = np.stack([stream.normal(true, np.sqrt(noise)) for stream in streams])
    return fit.synthetic + (true - data.covariates) @ fit.coefficients[0, 1:], seen


def _why_it_failed(job: Job) -> str:
    if (noise := job.inputs.mean_variances) is None:
        return "the robust fit does not settle. Use fewer covariates, or remove `robust`."
    noisy = quoted(job.inputs.columns, noise.max(axis=0) > 0)
    return (
        f"by `covariate_variances`, the errors of {noisy} "
        "are about as large as all that tells the domains apart, so no slope can be fitted. Check "
        "that they are variances, in the covariate's own unit squared, or remove the covariate."
    )

"""What Fay-Herriot fits: direct estimates and their variances on the model's scale, checked."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from comarca.errors import listing
from comarca.estimation.area_level.options import AreaKeys
from comarca.estimation.area_level.robust_variances import robust_noise
from comarca.estimation.area_level.variances import (
    Levels,
    noise_of,
    smoothing_findings,
    with_uneven_effects,
)
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.inputs import SurveyDesign
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.direct_estimates import Directs, directs_of
from comarca.estimation.design_based.inequality import without_bias
from comarca.estimation.design_based.information import cluster_freedom, hidden_clusters
from comarca.estimation.design_based.intervals import published_mse
from comarca.estimation.design_based.level import Level
from comarca.methods.area_level.fay_herriot import (
    Design,
    Method,
    design_of,
    least_area_variance,
    redundant_column,
)
from comarca.methods.area_level.scales import SCALES
from comarca.methods.arrays import Bools, Floats
from comarca.schemas.indicators import ADDITIVE

# Leaving out the domains that have no logarithm biases the rest upwards.
MOST_WITHOUT_LOGARITHM = 0.05


@dataclass(frozen=True, repr=False)
class AreaData:
    indicator: str
    directs: Directs
    covariates: Floats  # (D, p)
    design: Design
    y: Floats  # (m,) on the model's scale
    corrected: Floats  # (m,) the ψ for which `y` was corrected for the transformation's bias
    least_area_variances: Floats  # (D,) what the MSE allows for, however small σ̂v² is
    findings: Findings
    levels: Levels | None = None
    mse: Floats | None = None  # (D,) on the model's scale, where the formula is not used


def area_data(job: Job) -> AreaData:
    estimate, clusters = job.keys(AreaKeys), hidden_clusters(job)
    job = _with_visible_noise(job)
    ((indicator, directs),) = directs_of(job).items()
    if estimate.variance and estimate.smooth_variances == "none":
        directs = replace(directs, is_rate=job.has_binary_response)  # whatever they look like
    if not estimate.is_area_level:
        directs = _of_respondents(job, indicator, directs)
    _require_range(job, directs)
    left_out, findings = _left_out(job, indicator, directs)
    usable = replace(directs, value=np.where(left_out, np.nan, directs.value))
    is_used = np.isfinite(usable.value)
    sampled, covariates = np.flatnonzero(is_used), _covariates(job, is_used)
    if estimate.robust:
        noise, tamed = robust_noise(job, usable, covariates)
    else:
        noise, tamed = noise_of(job, usable, covariates), usable.value
    variances = noise.variances[sampled]
    # Only an estimate made here is known to be unbiased on its own scale.
    is_unbiased = not estimate.variance and indicator in ADDITIVE
    corrected = variances * (is_unbiased and (directs.is_rate or estimate.scale == "log"))
    y, tamed = (
        SCALES[estimate.scale].forward(v[sampled], corrected) for v in (usable.value, tamed)
    )
    design = design_of(covariates, sampled, variances, cast(Method, estimate.method))
    findings += noise.register.findings if noise.register else Findings()
    mse = None
    # Variances that are taken as they are get the textbook's model and MSE.
    is_textbook = noise.levels is None and (
        estimate.variance or estimate.smooth_variances == "none"
    )
    if not (is_textbook or estimate.covariate_variances):
        design, mse = with_uneven_effects(design, tamed, noise)
    return AreaData(
        indicator,
        directs,
        covariates,
        design,
        y,
        corrected,
        design.effect_variances(least_area_variance(design)),
        findings + smoothing_findings(job, directs, is_used) + clusters,
        noise.levels,
        None if estimate.robust else mse,
    )


def _of_respondents(job: Job, indicator: str, directs: Directs) -> Directs:
    """As `direct` publishes them, or else without their bias."""
    level = Level(job, job.areas.groupings[0])
    if job.keys(AreaKeys).smooth_variances != "none":
        return replace(directs, value=without_bias(level, indicator, directs.value))
    mse = published_mse(level, indicator, directs.value, directs.variance)
    return replace(directs, variance=mse)


def _with_visible_noise(job: Job) -> Job:
    """With one cluster in each domain, only the variation among its respondents can be seen."""
    sample = job.inputs.sample
    if not sample.design.is_clustered or cluster_freedom(job) > 0:
        return job
    design = SurveyDesign(np.arange(len(sample.y)), np.zeros(len(sample.y), dtype=np.int64))
    return replace(job, inputs=replace(job.inputs, sample=replace(sample, design=design)))


def _named(job: Job, domains: Bools) -> str:
    return "domain " + listing(job.inputs.domains.codes[d] for d in np.flatnonzero(domains))


def _require_range(job: Job, directs: Directs) -> None:
    if not (directs.is_rate or job.estimate.scale == "arcsine"):
        return
    if (outside := (directs.value < 0) | (directs.value > 1 + 1e-12)).any():
        raise job.refusal(
            f"the direct estimate of {_named(job, outside)} is outside [0, 1]. Give rates as "
            'fractions, not percentages; transform = "arcsine" is for rates only.',
        )
    if not ((directs.value > 0).any() and (directs.value < 1).any()):
        raise job.refusal(
            "the survey has no case at all, or nothing but cases, so no rate can be modelled. "
            "Check `response`, and `success` or `poverty_line`.",
        )


def _left_out(job: Job, indicator: str, directs: Directs) -> tuple[Bools, Findings]:
    """Domains with a sample that the fit cannot use. They are predicted as if they had none."""
    has_sample = np.isfinite(directs.value)
    undefined = has_sample & False
    if indicator not in ADDITIVE and not job.estimate.is_area_level:
        undefined = has_sample & (directs.design.freedom == 0)
        undefined |= (indicator == "median_poverty_gap") & (directs.value == 0)
    no_logarithm = (job.estimate.scale == "log") & (directs.value <= 0) & ~undefined
    if no_logarithm.sum() > (not directs.is_rate) * MOST_WITHOUT_LOGARITHM * has_sample.sum():
        raise job.refusal(
            f"the direct estimate of {_named(job, no_logarithm)} is not positive, so it has no "
            'logarithm. Remove `transform`, or for a rate use "arcsine".',
        )
    notes = (
        Note("synthetic: its sample is too small to define the indicator", undefined),
        Note("synthetic: its direct estimate has no logarithm", no_logarithm, "caution"),
    )
    verdict = f"The fit leaves out {_named(job, no_logarithm)}: no positive direct estimate."
    checks = (Check("without_logarithm", int(no_logarithm.sum()), verdict, True),)
    return undefined | no_logarithm, Findings((), checks if no_logarithm.any() else (), notes)


def _covariates(job: Job, is_used: Bools) -> Floats:
    columns, count = job.inputs.columns, int(is_used.sum())
    means = job.inputs.means if columns else np.empty((job.domain_count, 0))
    if means is None:
        raise job.refusal("its covariates need a value for each domain. Add [totals] with them.")
    if count < len(columns) + 3:
        raise job.refusal(
            f"{count} domains have a direct estimate, and {len(columns) + 1} coefficients and the "
            f"area variance need at least {len(columns) + 3}. Use fewer covariates.",
        )
    if (column := redundant_column(means[is_used])) is not None:
        raise job.refusal(
            f"over the domains with a direct estimate, `{columns[column]}` is constant or follows "
            "from the covariates before it. Remove it, or merge its level with another.",
        )
    return means

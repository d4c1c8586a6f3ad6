"""What Fay-Herriot fits: direct estimates and their variances on the model's scale, checked."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from comarca.errors import listing
from comarca.estimation.area_level.options import AreaKeys
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.direct_estimates import (
    Directs,
    directs_of,
    reciprocal_sizes,
    smoothed,
    unsampled_share,
)
from comarca.methods.area_level.fay_herriot import (
    Design,
    Method,
    design_of,
    least_area_variance,
    redundant_column,
)
from comarca.methods.area_level.scales import SCALES
from comarca.methods.arrays import Bools, Floats, divide
from comarca.schemas.indicators import ADDITIVE

# A domain observed in full has no sampling error, but the fit cannot take a variance of zero.
LEAST_CORRECTION = 0.01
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


def area_data(job: Job) -> AreaData:
    estimate = job.keys(AreaKeys)
    ((indicator, directs),) = directs_of(job).items()
    _require_range(job, directs)
    left_out, findings = _left_out(job, indicator, directs)
    usable = replace(directs, value=np.where(left_out, np.nan, directs.value))
    is_used = np.isfinite(usable.value)
    sampled, covariates = np.flatnonzero(is_used), _covariates(job, is_used)
    variances = _variances(job, usable, covariates, is_used)[sampled]
    if not (variances > 0).all():
        raise job.refusal(_NO_VARIANCES[estimate.variance is not None])
    # Only an estimate made here is known to be unbiased on its own scale.
    is_unbiased = not estimate.variance and indicator in ADDITIVE
    corrected = variances * (is_unbiased and (directs.is_rate or estimate.scale == "log"))
    design = design_of(covariates, sampled, variances, cast(Method, estimate.method))
    return AreaData(
        indicator,
        directs,
        covariates,
        design,
        SCALES[estimate.scale].forward(directs.value[sampled], corrected),
        corrected,
        _least_area_variances(job, design),
        findings + _smoothing_findings(job, directs, is_used),
    )


def _least_area_variances(job: Job, design: Design) -> Floats:
    """(D,) A domain of N units strays from any regression by about σ²/N, through chance alone.

    The one σv² misses that, because the large domains decide it.
    """
    sizes, rest = job.inputs.domains.sizes, unsampled_share(job)[design.sampled]
    least = np.full(job.domain_count, least_area_variance(design))
    if sizes is None or job.estimate.variance:
        return least
    of_unit = design.variances / np.maximum(rest, LEAST_CORRECTION) * (1 - rest)
    return least.clip(float(np.median(of_unit * sizes[design.sampled])) / sizes)


_NO_VARIANCES = {
    True: "no domain has a usable sampling variance. Check the `variance` column.",
    False: (
        "the response varies within no domain, so sampling variances cannot be estimated. If the "
        "survey has one row per domain, name its `variance` or `trials` column."
    ),
}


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


def _variances(job: Job, directs: Directs, covariates: Floats, is_used: Bools) -> Floats:
    """(D,) ψ on the model's scale, by the delta method."""
    scale, value = job.estimate.scale, directs.value
    unit = {"none": np.ones_like(value), "log": value**2, "arcsine": 4 * value * (1 - value)}[scale]
    own = divide(directs.variance, unit)
    if job.keys(AreaKeys).smooth_variances == "none":
        return _unsmoothed(job, own, is_used)
    fully = job.keys(AreaKeys).smooth_variances == "all"
    if fully and np.isnan(job.sample_sizes).any():
        raise job.refusal(
            'smooth_variances = "all" needs every sample size. Name them in `sample_size`.'
        )
    if scale == "arcsine":
        reciprocal = reciprocal_sizes(job, directs, fully)
        found = reciprocal / 4
    elif scale == "none" and directs.is_rate:
        reciprocal = reciprocal_sizes(job, directs, fully)
        found = reciprocal * _binomial_variances(value, reciprocal, covariates, is_used)
        if job.estimate.variance and job.keys(AreaKeys).smooth_variances == "auto":
            found = np.where(own > 0, own, found)
    else:
        found = smoothed(job, directs, unit, fully)
    return found * np.maximum(unsampled_share(job), LEAST_CORRECTION)


def _unsmoothed(job: Job, own: Floats, is_used: Bools) -> Floats:
    if (unusable := is_used & ~(own > 0)).any():
        raise job.refusal(
            f"the sampling variance of {_named(job, unusable)} is zero or unknown, and the model "
            'would take such an estimate for the truth. Remove smooth_variances = "none".',
        )
    return own


def _binomial_variances(rates: Floats, reciprocal: Floats, x: Floats, is_used: Bools) -> Floats:
    """(D,) p(1 − p) at a regression's rate: at its own, a domain with few cases looks precise."""
    y, sizes = rates[is_used], 1 / reciprocal[is_used]
    if not np.isfinite(sizes).all():
        return reciprocal
    basis = design_of(x, np.flatnonzero(is_used), 1 / sizes, "reml").basis
    root = np.sqrt(sizes)
    fitted = basis @ np.linalg.lstsq(basis[is_used] * root[:, None], y * root)[0]
    overall = sizes @ y / sizes.sum()
    fitted = fitted.clip(overall / 3, 1 - (1 - overall) / 3)
    binomial: Floats = fitted * (1 - fitted)
    # Area effects put part of that variance between the domains.
    within, expected = float(sizes @ (y * (1 - y))), float((sizes - 1) @ binomial[is_used])
    return binomial * (min(within / expected, 1.0) if min(within, expected) > 0 else 1.0)


def _smoothing_findings(job: Job, directs: Directs, is_used: Bools) -> Findings:
    estimate = job.keys(AreaKeys)
    if estimate.smooth_variances == "none":
        return Findings()
    replaced = is_used & ~(directs.variance > 0) & ~job.is_census
    if estimate.scale == "arcsine":
        replaced |= is_used & ((directs.value == 0) | (directs.value == 1)) & ~job.is_census
    is_zero = replaced & (directs.variance == 0)
    notes = (
        Note("its sampling variance of zero was smoothed", is_zero, "caution"),
        Note("its sampling variance was unknown, and was smoothed", replaced & ~is_zero),
    )
    verdict = "Sampling variances were smoothed over the domains."
    if estimate.variance and estimate.smooth_variances == "auto":
        verdict = "The supplied sampling variances were used."
    if replaced.any():
        verdict += f" {replaced.sum():,} were zero or unknown, and take the smoothed value."
    is_notable = bool(estimate.variance and replaced.any())
    return Findings(
        (), (Check("smoothed_variances", int(replaced.sum()), verdict, is_notable),), notes
    )

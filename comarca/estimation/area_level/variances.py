"""Fay-Herriot's known variances: the sampling errors', and how the effects' differ by domain."""

from dataclasses import dataclass, replace

import numpy as np

from comarca.errors import listing
from comarca.estimation.area_level.options import AreaKeys
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.direct_estimates import (
    Directs,
    own_shares,
    reciprocal_sizes,
    smoothed,
    unsampled_share,
    variance_power,
)
from comarca.estimation.design_based.register_rate import RegisterRate, register_rate
from comarca.methods.area_level.fay_herriot import Design, design_of, fit_areas, synthetic_variances
from comarca.methods.arrays import Bools, Floats, divide
from comarca.methods.direct.supplied_variances import follow_their_estimates
from comarca.methods.model_error.uneven_effects import unevenness_of

# A domain observed in full has no sampling error, but the fit cannot take a variance of zero.
LEAST_CORRECTION = 0.01
# Between the arcsine's power of one and the logit's of two.
RATE_EFFECT_POWER = 1.5
# Without a prior, a sample with few cases would allow for effects larger than the rate itself.
USUAL_LOGIT_SPREAD = 0.5

_NO_VARIANCES = {
    True: "no domain has a usable sampling variance. Check the `variance` column.",
    False: (
        "the response varies within no domain, so sampling variances cannot be estimated. If the "
        "survey has one row per domain, name its `variance` or `trials` column."
    ),
}


@dataclass(frozen=True, repr=False)
class Levels:
    """On its own scale, an indicator's variances grow with p(1 − p) or with the amount."""

    is_rate: bool
    overall: float
    fitted: Floats  # (D,) by the regression: at its own level a low estimate looks precise
    power: float  # of the sampling variance
    borrowed: Floats | float = 1.0  # (D,) the share of ψ that is not the domain's own

    def base(self, values: Floats) -> Floats:
        """Kept away from zero, which a linear regression can reach."""
        if not self.is_rate:
            return np.maximum(values / self.overall, 1 / 3)
        rates: Floats = values.clip(self.overall / 3, 1 - (1 - self.overall) / 3)
        return rates * (1 - rates)

    def dispersion(self, values: Floats) -> Floats:
        """(D,) the error at these estimates, over its average at the regression's."""
        factors = (self.base(values) / self.base(self.fitted)) ** (self.power * self.borrowed)
        return np.asarray(factors / factors.mean())


@dataclass(frozen=True, repr=False)
class Noise:
    variances: Floats  # (D,) ψ on the model's scale
    chance: Floats  # (D,) σ²/N: what N units stray from any regression by, through chance alone
    levels: Levels | None = None
    register: RegisterRate | None = None


def variance_unit(job: Job, value: Floats) -> Floats:
    """(D,) the variance of an estimate over that of its transformation."""
    units = {"none": np.ones_like(value), "log": value**2, "arcsine": 4 * value * (1 - value)}
    return units[job.estimate.scale]


def noise_of(job: Job, directs: Directs, covariates: Floats) -> Noise:
    """Variances go to the model's scale by the delta method."""
    scale, value, is_used = job.estimate.scale, directs.value, np.isfinite(directs.value)
    unit = variance_unit(job, value)
    if job.keys(AreaKeys).smooth_variances == "none":
        own = _unsmoothed(job, divide(directs.variance, unit), is_used)
        return Noise(own, np.zeros(job.domain_count))
    fully, levels = job.keys(AreaKeys).smooth_variances == "all", None
    if fully and np.isnan(job.sample_sizes).any():
        raise job.refusal(
            'smooth_variances = "all" needs every sample size. Name them in `sample_size`.'
        )
    if scale == "arcsine":
        found = reciprocal_sizes(job, directs, fully) / 4
    elif scale == "none" and directs.is_rate:
        found = reciprocal_sizes(job, directs, fully)
    else:
        found = smoothed(job, directs, unit, fully)
    if not (found[is_used] > 0).all():
        raise job.refusal(_NO_VARIANCES[job.estimate.variance is not None])
    register = None
    if directs.is_rate and scale != "log" and not job.estimate.variance:
        register = register_rate(job, value, 1 / reciprocal_sizes(job, directs, fully=True))
    if scale == "none" and directs.is_rate:
        levels = _levels(directs, found, covariates, 1.0)
        unit = levels.base(levels.fitted)
        found = found * unit * _share_within(value[is_used], 1 / found[is_used], unit[is_used])
    elif scale == "none" and (power := variance_power(job, directs)):
        levels = _levels(directs, found, covariates, power)
        levels = levels if fully else replace(levels, borrowed=1 - own_shares(job, directs))
        unit = levels.base(levels.fitted) ** power
        found = smoothed(job, directs, unit, fully) * unit
    else:
        unit = np.ones_like(value)
    rest = unsampled_share(job)
    chance = _chance(job, found * (1 - rest) / unit, is_used) * unit
    return Noise(found * np.maximum(rest, LEAST_CORRECTION), chance, levels, register)


def with_uneven_effects(design: Design, y: Floats, noise: Noise) -> tuple[Design, Floats]:
    """Also the (D,) MSE on the model's scale, averaged over what the effects' variances may be."""
    levels, sampled = noise.levels, design.sampled
    bases, power = np.ones(len(noise.chance)), 0.0
    usual = np.inf
    if levels is not None:
        bases = levels.base(levels.fitted) / levels.base(levels.fitted).mean()
        power = RATE_EFFECT_POWER if levels.is_rate else levels.power
        if levels.is_rate:
            usual = USUAL_LOGIT_SPREAD * float(levels.base(levels.fitted).mean())
    design = replace(design, effect_scales=bases**power, chance=noise.chance)
    residuals = y - fit_areas(design, y[None]).synthetic[0, sampled]
    known = (design.variances, noise.chance[sampled], bases[sampled])
    held = None if noise.register is None else noise.register.held
    found = unevenness_of(residuals, *known, design.basis.shape[1], power, held, usual)
    design = replace(design, effect_scales=bases**found.power, chance=found.share * noise.chance)
    fit = fit_areas(design, y[None])
    residuals, precisions = design.spread(y - fit.synthetic[0, sampled]), 1 / design.variances
    mse = found.error(residuals, design.spread(precisions), noise.chance, bases, fit.effects[0])
    area = max(float(fit.area_variance[0]), float(found.weights @ found.areas))
    rest = design.spread(design.variances / design.total_variances(area), 1.0)
    return design, mse + rest**2 * synthetic_variances(design, area)


def _chance(job: Job, by_sample: Floats, is_used: Bools) -> Floats:
    """(D,) from each sampled domain's own idea of it."""
    sizes = job.inputs.domains.sizes
    if sizes is None or job.estimate.variance:
        return np.zeros(job.domain_count)
    return divide(np.median((by_sample * sizes)[is_used], keepdims=True), sizes, 0.0)


def _levels(directs: Directs, variances: Floats, x: Floats, power: float) -> Levels:
    is_used = np.isfinite(directs.value)
    y = directs.value[is_used]
    design = design_of(x, np.flatnonzero(is_used), variances[is_used], "reml")
    overall = float(np.average(y, weights=1 / design.variances))
    if directs.is_rate:
        design = replace(design, variances=design.variances * overall * (1 - overall))
    return Levels(directs.is_rate, overall, fit_areas(design, y[None]).synthetic[0], power)


def _share_within(rates: Floats, sizes: Floats, binomial: Floats) -> float:
    """Area effects put part of p(1 − p) between the domains."""
    within, expected = float(sizes @ (rates * (1 - rates))), float((sizes - 1) @ binomial)
    return min(within / expected, 1.0) if min(within, expected) > 0 else 1.0


def _unsmoothed(job: Job, own: Floats, is_used: Bools) -> Floats:
    if (unusable := is_used & ~(own > 0)).any():
        codes = listing(job.inputs.domains.codes[d] for d in np.flatnonzero(unusable))
        raise job.refusal(
            f"the sampling variance of domain {codes} is zero or unknown, and the model "
            'would take such an estimate for the truth. Remove smooth_variances = "none".',
        )
    return own


def smoothing_findings(job: Job, directs: Directs, is_used: Bools) -> Findings:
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
        if directs.is_rate and estimate.scale == "none":
            verdict = (
                "The supplied variances are those of rates, so each was moved from its own rate "
                'to the regression\'s. smooth_variances = "none" keeps them as they are.'
            )
    if replaced.any():
        verdict += f" {replaced.sum():,} were zero or unknown, and take the smoothed value."
    is_notable = bool(estimate.variance and replaced.any())
    check = Check("smoothed_variances", int(replaced.sum()), verdict, is_notable)
    return Findings((), (check,), notes) + _dependent_variances(job, directs)


def _dependent_variances(job: Job, directs: Directs) -> Findings:
    estimate = job.keys(AreaKeys)
    is_kept = estimate.variance and estimate.smooth_variances == "auto" and not directs.is_rate
    if not (is_kept and estimate.scale == "none"):
        return Findings()
    if not follow_their_estimates(directs.value, directs.variance, job.sample_sizes):
        return Findings()
    verdict = (
        "The supplied variances rise with their noisy estimates, so low estimates get too much "
        'weight. Give a rate as a fraction, and for an amount set transform = "log".'
    )
    note = Note(
        "biased low by variances that follow their estimates: see the checks", None, "caution"
    )
    return Findings(checks=(Check("dependent_variances", None, verdict, True),), notes=(note,))

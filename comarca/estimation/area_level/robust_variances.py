"""The known variances of a robust fit. All domains go into them, so one could spoil them."""

from dataclasses import replace

import numpy as np

from comarca.estimation.area_level.options import AreaKeys
from comarca.estimation.area_level.variances import Noise, noise_of, variance_unit
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.direct_estimates import Directs
from comarca.methods.area_level.fay_herriot import design_of
from comarca.methods.area_level.robust_fit import fit_areas_robustly, outlying
from comarca.methods.area_level.scales import SCALES
from comarca.methods.arrays import Bools, Floats, divide

# An own variance is wild at this many times the others', if it would also raise their smoothed
# variances by this share.
WILD_RATIO, NOTABLE_RISE = 10.0, 0.05


def robust_noise(job: Job, directs: Directs, covariates: Floats) -> tuple[Noise, Floats]:
    """Also the (D,) direct estimates with the outliers put on the regression."""
    if job.keys(AreaKeys).smooth_variances == "none":
        return noise_of(job, directs, covariates), directs.value
    scale, sampled = SCALES[job.estimate.scale], np.flatnonzero(np.isfinite(directs.value))
    aside = _has_wild_variance(job, directs)
    tamed = np.where(aside, np.nanmedian(directs.value), directs.value)
    noise = _without(job, directs, covariates, aside, tamed)
    design = design_of(covariates, sampled, noise.variances[sampled], "ml")
    y = scale.forward(directs.value[sampled], np.zeros(len(sampled)))
    fit = fit_areas_robustly(design, y[None])
    aside |= outlying(design, fit, y) > 0.5
    if not aside.any():
        return noise, directs.value
    usual = directs.value[sampled[~aside[sampled]]]
    fitted = scale.back(fit.synthetic[0]).clip(usual.min(), usual.max())
    tamed = np.where(aside, fitted, directs.value)
    return _without(job, directs, covariates, aside, tamed), tamed


def _has_wild_variance(job: Job, directs: Directs) -> Bools:
    """(D,) as when one respondent's answer is a hundred times too large."""
    wild = np.zeros(job.domain_count, dtype=bool)
    if job.estimate.is_area_level or directs.is_rate:
        return wild
    design = directs.design
    ratios = divide(directs.variance, variance_unit(job, directs.value) * design.terms[:, -1])
    freedom = np.where(np.isfinite(ratios), design.freedom, 0.0)
    ratios = np.nan_to_num(ratios)
    # From the bottom up, so that two wild ones do not hide each other.
    order = ratios.argsort(kind="stable")
    sums, counts = (freedom * ratios)[order].cumsum(), freedom[order].cumsum()
    own, below = np.diff(sums), divide(sums, counts, 0.0)[:-1]
    stands_out = (ratios[order][1:] > WILD_RATIO * below) & (own > NOTABLE_RISE * sums[:-1])
    stands_out &= (counts[:-1] > 0.8 * counts[-1]) & (below > 0)
    wild[order[1:]] = np.logical_or.accumulate(stands_out)
    return wild


def _without(job: Job, directs: Directs, x: Floats, aside: Bools, tamed: Floats) -> Noise:
    """A domain that is set aside keeps its own variance, and lends the others nothing."""
    sample = job.inputs.sample
    if not job.estimate.is_area_level and not directs.is_rate:
        sample = replace(sample, y=np.where(aside[sample.domain], tamed[sample.domain], sample.y))
    others = replace(directs, value=tamed, variance=np.where(aside, np.nan, directs.variance))
    noise = noise_of(replace(job, inputs=replace(job.inputs, sample=sample)), others, x)
    own = divide(directs.variance, variance_unit(job, directs.value))
    is_kept = bool(job.estimate.variance) and job.keys(AreaKeys).smooth_variances == "auto"
    own = np.where(is_kept & (own > 0), own, np.fmax(own, noise.variances))
    return replace(noise, variances=np.where(aside, own, noise.variances))

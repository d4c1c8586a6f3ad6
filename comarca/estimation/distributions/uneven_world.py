"""Bootstrap worlds in which domains differ in spread, and errors have the sample's own law.

A predictor that assumes one normal law for all domains has no error from that in its own worlds.
For inequality it is most of the error.
"""

from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.distributions.fence import is_inside
from comarca.estimation.unit_level.regression import Regression, UnitFit, residuals
from comarca.estimation.unit_level.world import GeneratingModel
from comarca.methods.arrays import Floats, group_sums
from comarca.methods.distributions import rank_model
from comarca.methods.distributions.unit_law import Errors, UnitLaw
from comarca.methods.shrinkage import Shrunken

FEWEST_FOR_A_POOL = 200


@dataclass(frozen=True, repr=False)
class Unevenness:
    tilts: Shrunken  # each domain's slope on x′β
    scales: Shrunken  # of its errors
    pivots: Floats  # (D,) the population's mean of x′β, around which a tilt turns
    errors: Errors


def within_domains(job: Job, regression: Regression) -> rank_model.Within:
    domain, weighting = job.inputs.sample.domain[regression.rows], regression.design.weighting
    precisions = np.ones(len(domain)) if weighting is None else weighting.precisions
    return rank_model.Within(domain, group_sums(precisions, domain, job.domain_count), precisions)


def pool_weights(job: Job, regression: Regression) -> Floats:
    weights = job.inputs.sample.weight[regression.rows]
    return np.ones(len(weights)) if regression.survey.weights is None else weights


def unevenness_of(
    job: Job, regression: Regression, scores: Floats, fit: UnitFit, model: GeneratingModel
) -> Unevenness | None:
    """None where the model is to be taken at its word."""
    if job.estimate.trust_model:
        return None
    sample, rows, within = job.inputs.sample, regression.rows, within_domains(job, regression)
    errors = residuals(job, regression, scores, fit)
    linear = sample.x[rows] @ model.slopes
    kept, law = is_inside(job, sample.y)[rows], Errors()
    if kept.sum() >= FEWEST_FOR_A_POOL or model.error_pool is not None:
        pool = rank_model.error_pool(errors[kept], pool_weights(job, regression)[kept])
        law = Errors(((pool - pool.mean()) / pool.std())[None])
    return Unevenness(
        rank_model.fit_tilts(within, linear, scores, model.total_sd**2),
        rank_model.fit_scales(within, errors),
        np.asarray(job.inputs.means) @ model.slopes,
        law,
    )


def draw_law(
    model: GeneratingModel, uneven: Unevenness | None, stream: np.random.Generator
) -> UnitLaw:
    """New area effects. Under the fixed model an unsampled domain gets the mean level."""
    levels = model.draw_levels(stream)
    levels = np.where(np.isnan(levels), np.nanmean(levels), levels)
    known, count = np.zeros_like(levels), len(levels)
    if uneven is None:
        errors = Errors() if model.error_pool is None else Errors(np.sort(model.error_pool)[None])
        return UnitLaw(levels, known, np.full(count, model.unit_sd), errors)
    tilts = stream.normal(1, np.sqrt(uneven.tilts.spread.credible), count)
    spread = np.log1p(uneven.scales.spread.credible / uneven.scales.mean**2)
    scales = rank_model.rounded_scales(stream.lognormal(-spread, np.sqrt(spread), count))
    levels += (1 - tilts) * uneven.pivots
    own = tilts if np.ptp(tilts) else None
    return UnitLaw(levels, known, model.unit_sd * scales, uneven.errors, own)

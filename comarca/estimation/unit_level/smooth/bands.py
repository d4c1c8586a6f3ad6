"""Bootstrap errors of η and of the sweep (Lombardía and Sperlich 2008, sections 2.4 and 4).

The fit sees a sample through its sufficient statistics alone, so those are drawn in place of units.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.regression import (
    Regression,
    UnitFit,
    fit_groups,
    fit_statistics,
    parameter_values,
)
from comarca.estimation.unit_level.world import pilot_trend
from comarca.methods.arrays import Floats
from comarca.methods.unit_level.nested_error import NestedDesign, NestedFit, Statistics
from comarca.methods.unit_level.prasad_rao import least_area_variance

BATCH = 50
MOST_FOR_A_BAND, MOST_FOR_A_STOP = 200, 100


def band_errors(job: Job, regression: Regression, sample: Statistics) -> Floats | None:
    """(T,) the root mean squared error of the centred η̂, the smoother's bias included."""
    if job.estimate.uncertainty == "none" or regression.bandwidth in (0, np.inf):
        return None
    fit, sampled = fit_statistics(regression, sample), regression.design.sampled
    truth = pilot_trend(job, regression, sample, fit)
    refits = _refits(job, replace(regression, refits_index=True), fit, truth, MOST_FOR_A_BAND)
    errors = np.vstack([refit.nested.trend for refit in refits]) - truth
    errors -= errors[:, sampled].mean(axis=1, keepdims=True)
    return np.asarray(np.sqrt(np.nanmean(errors**2, axis=0)))


def parameter_errors(job: Job, regression: Regression, sample: Statistics) -> dict[str, float]:
    """With any index held fixed. Every bandwidth gets the same random numbers."""
    fit = fit_statistics(regression, sample)
    truth = pilot_trend(job, regression, sample, fit)
    refits = _refits(job, regression, fit, truth, MOST_FOR_A_STOP)
    batches = [parameter_values(job, regression, refit) for refit in refits]
    drawn = {name: np.hstack([batch[name] for batch in batches]) for name in batches[0]}
    return {name: float(np.nanstd(values, ddof=1)) for name, values in drawn.items()}


def _refits(
    job: Job, regression: Regression, fit: NestedFit, trend: Floats, most: int
) -> Iterator[UnitFit]:
    design, stream = regression.design, job.stream("bands")
    area, count = 0.0, min(job.estimate.replicates, most)
    if regression.random_effect and regression.bandwidth != 0:
        area = max(fit.area_variance[0], least_area_variance(design, fit.unit_variance[0]))
    for start in range(0, count, BATCH):
        drawn = _draw(design, fit, trend, area, min(BATCH, count - start), stream)
        yield fit_groups(regression, drawn)


def _draw(
    design: NestedDesign,
    fit: NestedFit,
    trend: Floats,
    area: float,
    count: int,
    stream: np.random.Generator,
) -> Statistics:
    slopes, unit = fit.slopes[0] * design.scale, float(fit.unit_variance[0])
    centres = trend[design.sampled] + slopes @ design.means + fit.slopes[0] @ design.centre
    means = stream.normal(centres, np.sqrt(area + unit / design.sizes), (count, len(centres)))
    values, vectors = np.linalg.eigh(design.within)
    noise = stream.normal(0, np.sqrt(unit * values.clip(0)), (count, len(slopes)))
    cross = slopes @ design.within + noise @ vectors.T
    explained = np.vecdot(cross @ design.within_inverse, cross)
    return Statistics(
        means, cross, explained + unit * stream.chisquare(design.within_freedom, count)
    )

"""What a domain's own respondents correct in its prediction, the more as there are more of them.

The correction is their indicator less the one that the model gives for units like them. With all of
it the figure is a model-assisted direct estimate (Särndal, Swensson and Wretman 1992, chapter 6),
so no fault of the model outlasts a large sample.
"""

from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.indicators import indicators_by_area
from comarca.estimation.chain.job import Job
from comarca.estimation.distributions.expected_indicators import Predictive
from comarca.estimation.distributions.population import Population, measured_names, on_grid
from comarca.estimation.unit_level.regression import Regression
from comarca.methods.arrays import Floats, divide, group_sums
from comarca.methods.distributions.lattice import bins_of, convolved, grid_for

HALFWAY = 200.0  # effective respondents, with whom half of the correction is made


@dataclass(frozen=True, repr=False)
class Reliance:
    """(A,) each."""

    correction: Floats  # the share of the correction that is made
    exposure: Floats  # the share of the figure that is left to the model


def sampled_shares(job: Job) -> Floats:
    """(D,)"""
    sample, sizes = job.inputs.sample, np.asarray(job.inputs.domains.sizes)
    return divide(group_sums(sample.persons, sample.domain, len(sizes)), sizes, 0.0).clip(max=1)


def reliance_of(job: Job, population: Population, regression: Regression) -> Reliance:
    sample, design, count = job.inputs.sample, regression.design, job.domain_count
    weights, sizes = sample.weight, np.asarray(job.inputs.domains.sizes)
    sums, squares = (group_sums(w, sample.domain, count) for w in (weights, weights**2))
    in_the_fit = design.spread(design.sizes)[regression.group_of_domain]
    effective = job.areas.sums(np.minimum(divide(sums**2, squares, 0.0), in_the_fit))
    share = effective**2 / (effective**2 + HALFWAY**2)
    share = np.maximum(share, job.areas.means(sampled_shares(job)) ** 4)
    known = population.known
    predicted = 1 - divide(
        group_sums(sample.persons[known], sample.domain[known], count), sizes, 0.0
    )
    predicted = job.areas.means(np.where(job.is_census, 0.0, predicted.clip(0)))
    return Reliance(share * predicted, job.areas.means((1 - share[:count]) * predicted[:count]))


def corrected(job: Job, fit: Predictive, reliance: Reliance, is_rough: bool = False) -> Predictive:
    sample, law = job.inputs.sample, replace(fit.law, level_sd=np.zeros(job.domain_count))
    centres = law.centres(sample.x @ fit.slopes, sample.domain)
    grid = grid_for(law, centres, is_rough=is_rough)
    histograms = next(convolved(grid, law, centres, sample.weight, sample.domain))
    histograms[job.sample_sizes == 0] = histograms.sum(axis=0) * 1e-12  # a row must have weight
    bins = bins_of(grid, fit.scale)
    modelled = on_grid(job, bins, bins.with_floor(histograms), fit.line)
    names = measured_names(job)
    weights = sample.weight if np.ptp(sample.weight) else None
    own = indicators_by_area(job, fit.y, weights, sample.domain, fit.line, names=names)
    moves = {
        name: reliance.correction * np.nan_to_num(own[name] - modelled[name]) for name in names
    }
    return replace(fit, corrections=moves)

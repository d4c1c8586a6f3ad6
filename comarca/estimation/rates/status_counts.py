"""A survey as counts by domain and by the register's status.

Those with and without the status share clusters, so their errors add up. Each domain therefore has
one design effect, that of what the status leaves unexplained.
"""

from dataclasses import dataclass

import numpy as np

from comarca.estimation.binomial.counts import Counts, answers_of, respondent_weights
from comarca.estimation.chain.inputs import RegisterStatus
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.information import Information, information_of
from comarca.estimation.design_based.variances import sampling_of, variance_terms, weight_shares
from comarca.methods.arrays import Floats, divide, group_sums
from comarca.methods.direct.sampling_variances import clear_ratio


@dataclass(frozen=True, repr=False)
class StatusCounts:
    """Of each pair, the first is without the status."""

    labels: tuple[str, str]
    shares: Floats  # (2, D) of the population
    parts: tuple[Counts, ...]
    whole: Counts  # with all of a domain unseen, since the parts allow for what was seen


def count_by_status(job: Job) -> StatusCounts:
    status, domain, count = job.inputs.status, job.inputs.sample.domain, job.domain_count
    assert status is not None
    answers, weights = _by_status(job, status), respondent_weights(job)
    totals = group_sums(answers * weights, domain, count)  # (2, 2, D)
    fewest = max(job.quality.confidential_respondents, 1)  # whose rate would be published
    if (lacking := answers.sum(axis=(1, 2)) < fewest).any():
        raise job.refusal(
            f"fewer than {fewest} respondents have {status.labels[lacking.argmax()]}, so there is "
            "no rate to weigh. Check its coding, or remove `register_status`."
        )
    trials, sums = answers.sum(axis=1), totals.sum(axis=1)
    residuals = (answers[:, 0] - trials * (totals[:, 0].sum(1) / sums.sum(1))[:, None]).sum(axis=0)
    found = information_of(job, residuals[:, None])
    squares = group_sums(trials * weights**2, domain, count)
    # Kish's sizes, as shares of the domain's.
    relative = divide(sums**2, squares, 0.0) * divide(squares.sum(0), sums.sum(0) ** 2, 0.0)
    sizes = found.sizes / _further_design_effect(job, residuals, found.sizes)
    shares = np.stack([1 - status.rates, status.rates])
    parts = tuple(
        _part(divide(totals[k], sums[k]), relative[k] * sizes, relative[k], shares[k], found)
        for k in (0, 1)
    )
    direct = divide(totals.sum(axis=0), sums.sum(axis=0))
    whole = Counts(direct, sizes, np.ones(count), None, found.correlation)
    return StatusCounts(status.labels, shares, parts, whole)


def _by_status(job: Job, status: RegisterStatus) -> Floats:
    """(2, 2, rows) the successes and the failures of each status."""
    answers, given = answers_of(job).T, status.of_respondent.T
    having = answers * given if given.ndim == 1 else np.stack([given[1], given[0] - given[1]])
    return np.stack([answers - having, having]).clip(0)


def _part(
    direct: Floats, trials: Floats, of_sample: Floats, of_population: Floats, whole: Information
) -> Counts:
    seen, units = divide(whole.seen * of_sample, of_population, 0.0).clip(max=1), None
    if whole.independent_units is not None:
        unseen = whole.independent_units * of_population * (1 - seen)
        units = np.maximum(unseen.round(), 1).astype(np.int64)
    return Counts(direct, trials, 1 - seen, units, whole.correlation)


def _further_design_effect(job: Job, residuals: Floats, sizes: Floats) -> float:
    """What Kish's sizes miss: strata, calibration, and weights that go with the answers."""
    if job.estimate.is_area_level:
        return 1.0
    grouping, domain, count = job.areas.groupings[0], job.inputs.sample.domain, job.domain_count
    shares, design = weight_shares(job, grouping), variance_terms(job, grouping)
    centred = residuals - group_sums(shares * residuals, domain, count)[domain]
    used = (design.freedom > 0) & (sizes > 1.5) & ~job.is_census
    variance = (sampling_of(job, grouping).variance(shares * centred) / design.captured)[used]
    simple = group_sums(shares * centred**2, domain, count)[used] / (sizes[used] - 1)
    weights = design.freedom[used] * sizes[used]
    return clear_ratio(weights * variance, weights * simple)

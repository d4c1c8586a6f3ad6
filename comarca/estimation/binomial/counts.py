"""A survey as counts by domain, and the part of each domain that it did not see.

There are K categories: for a binary response, the successes and then the failures.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.errors import listing
from comarca.estimation.chain.findings import Check, Findings
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.information import hidden_clusters, information_of
from comarca.estimation.design_based.register_rate import register_rate
from comarca.estimation.design_based.variances import sampling_of, variance_terms, weight_shares
from comarca.methods.arrays import Bools, Floats, Ints, divide, group_sums
from comarca.methods.direct.sampling_variances import clear_ratio
from comarca.methods.ensembles.spreading import members_of
from comarca.methods.model_error.uneven_effects import unevenness_of


@dataclass(frozen=True, repr=False)
class Counts:
    """Where the domains' sizes are unknown, a domain is taken as infinite and all of it unseen."""

    direct: Floats  # (K, D) weighted shares; NaN without respondents
    trials: Floats  # (D,) effective sample sizes
    unseen: Floats  # (D,) share of the population
    unseen_units: Ints | None  # (D,) that answer independently; at least one
    cluster_correlation: float | None = None

    @property
    def sampled(self) -> Ints:
        return np.flatnonzero(self.trials)

    @property
    def members(self) -> Bools:
        """(D,) the domains that an ensemble spreads."""
        return members_of(self.trials > 0)

    @property
    def by_category(self) -> Floats:
        """(K, D) effective counts."""
        return np.nan_to_num(self.direct) * self.trials

    @property
    def successes(self) -> Floats:
        """(D,)"""
        return np.asarray(self.by_category[0])

    def whole(self, rest: Floats) -> Floats:
        """(..., D) a domain's rate, from the rate of its unseen units."""
        return np.asarray((1 - self.unseen) * np.nan_to_num(self.direct[0]) + self.unseen * rest)

    def whole_shares(self, rest: Floats) -> Floats:
        """(..., K, D) the same for every category."""
        return (1 - self.unseen) * np.nan_to_num(self.direct) + self.unseen * rest

    def draw_whole(self, chances: Floats, stream: np.random.Generator) -> Floats:
        """(..., D) a domain's rate, when each unseen unit succeeds with the domain's chance."""
        if self.unseen_units is None:
            return chances
        return self.whole(stream.binomial(self.unseen_units, chances) / self.unseen_units)

    def draw_unseen(self, chances: Floats, stream: np.random.Generator) -> Floats:
        """(S, K, D) the shares among the unseen units, from (S, K, D) chances."""
        if (units := self.unseen_units) is None:
            return chances
        return np.asarray(stream.multinomial(units, chances.mT).mT / units)

    def with_direct(self, rates: Floats) -> "Counts":
        """The counts of a bootstrap sample with these (D,) direct rates."""
        if not 0 < np.nanmean(rates) < 1:
            raise ArithmeticError("the replicate has one outcome only")
        return replace(self, direct=np.stack([rates, 1 - rates]))


def count_answers(job: Job) -> Counts:
    return given_register([job], [as_sampled(job)])[0]


def as_sampled(job: Job) -> Counts:
    sample, domains = job.inputs.sample, job.domain_count
    answers = answers_of(job)
    totals = group_sums(answers.T * respondent_weights(job), sample.domain, domains)
    direct, found = divide(totals, totals.sum(axis=0)), information_of(job, answers)
    trials = found.sizes / _further_design_effect(job, answers, direct, found.sizes)
    units = None
    if found.independent_units is not None:
        units = np.maximum(np.round(found.independent_units * (1 - found.seen)), 1).astype(np.int64)
    return Counts(direct, trials, 1 - found.seen, units, found.correlation)


def given_register(jobs: Sequence[Job], counts: Sequence[Counts]) -> list[Counts]:
    """By period. One survey can hardly measure what the register leaves, so they share a value."""
    shares = (_chance_left(*pair) for pair in zip(jobs, counts, strict=True))
    found = [share for share in shares if share is not None]
    if 2 * len(found) <= len(counts):
        return list(counts)
    return [_as_larger_population(own, float(np.mean(found))) for own in counts]


def _chance_left(job: Job, counts: Counts) -> float | None:
    """The part of a small population's chance variation that a register's rate does not hold."""
    offer = job.estimate.offer
    if counts.unseen_units is None or offer.fits_units or offer.has_categories:
        return None
    if (register := register_rate(job, counts.direct[0], counts.trials)) is None:
        return None
    used, seen = counts.sampled, 1 - counts.unseen
    variance = (register.fitted * (1 - register.fitted))[used] / counts.trials[used]
    residuals, known = counts.direct[0, used] - register.fitted[used], variance * seen[used]
    given = (residuals, variance - 0.99 * known, known, np.ones(len(used)))
    return min(unevenness_of(*given, coefficients=2, held=register.held).share, 1.0)


def _as_larger_population(counts: Counts, left: float) -> Counts:
    """One that varies by the chance that the register leaves."""
    if counts.unseen_units is None:
        return counts
    noise = counts.unseen + left * (1 - counts.unseen)
    return replace(
        counts,
        trials=counts.trials / noise,
        unseen=counts.unseen / noise,
        unseen_units=np.round(counts.unseen_units / (left * noise)).astype(np.int64),
    )


def _further_design_effect(job: Job, answers: Floats, direct: Floats, sizes: Floats) -> float:
    """What Kish's sizes miss: strata, calibration, and weights that go with the answers."""
    if job.estimate.is_area_level:
        return 1.0
    grouping, domain = job.areas.groupings[0], job.inputs.sample.domain
    sampling, shares = sampling_of(job, grouping), weight_shares(job, grouping)
    design = variance_terms(job, grouping)
    variance = sum(sampling.variance(shares * z) for z in (answers - direct.T[domain]).T)
    used = (design.freedom > 0) & (sizes > 1.5) & ~job.is_census
    binomial = (direct * (1 - direct)).sum(axis=0)[used] / (sizes[used] - 1)
    weights = design.freedom[used] * sizes[used]
    return clear_ratio(weights * (variance / design.captured)[used], weights * binomial)


def answers_of(job: Job) -> Floats:
    """(rows, K) counts. Refuses a survey from which no rate can be estimated."""
    sample = job.inputs.sample
    if sample.y.ndim == 2:
        _require_every_category(job, sample.y)
        return sample.y
    trials = np.ones(len(sample.y)) if sample.trials is None else sample.trials
    answers = np.column_stack([sample.y, trials - sample.y])
    _require_binomial(job, answers)
    return answers


def respondent_weights(job: Job) -> Floats:
    """(rows,) with a largest weight of one. A domain observed in full needs no survey weights."""
    sample = job.inputs.sample
    if job.estimate.is_area_level:
        return np.ones(len(sample.y))
    weights = np.where(job.is_census[sample.domain], sample.persons, sample.weight)
    return np.asarray(weights / weights.max())


def require_areas(job: Job, counts: Counts, more_than: int) -> None:
    if len(counts.sampled) <= more_than:
        raise job.refusal(
            f"the variation between areas needs more than {more_than} sampled areas, and there "
            f'are {len(counts.sampled)}. Use finer areas, fewer covariates, or model = "direct".',
        )


def describe_counts(job: Job, counts: Counts) -> Findings:
    shares = counts.direct[:, counts.sampled]
    lacking = int((shares == 0).any(axis=0).sum())
    verdict = (
        f"In {lacking:,} of the {shares.shape[1]:,} sampled domains the sample lacks one of the "
        "outcomes, so a direct estimate of its rate would be 0."
    )
    checks = [Check("degenerate_samples", lacking, verdict)]
    effective, respondents = float(counts.trials.sum()), float(job.sample_sizes.sum())
    if not np.isclose(effective, respondents):
        verdict = f"Under the design, {respondents:,.0f} respondents count as {effective:,.0f}."
        if counts.cluster_correlation:
            verdict += f" Answers from one cluster correlate by {counts.cluster_correlation:.2f}."
        checks.append(Check("effective_sample_size", effective, verdict))
    if not job.estimate.offer.fits_units:
        rates = (register_rate(job, rates, counts.trials) for rates in counts.direct)
        checks += next((rate.findings.checks for rate in rates if rate), ())
    return Findings(checks=tuple(checks)) + hidden_clusters(job)


def _require_binomial(job: Job, answers: Floats) -> None:
    estimate, sample = job.estimate, job.inputs.sample
    if sample.trials is None and (others := int(((sample.y != 0) & (sample.y != 1)).sum())):
        raise job.refusal(
            f"the response `{estimate.response}` is not binary: {others:,} answers are neither 0 "
            "nor 1. Name the value that counts with `success`, or, if the rows are counts by "
            "area, the column of sample sizes with `trials`.",
        )
    if (impossible := (answers < 0).any(axis=1)).any():
        codes = listing(job.inputs.domains.codes[d] for d in sample.domain[impossible])
        raise job.refusal(
            f"`{estimate.response}` has more successes than `{estimate.trials}` has trials, or "
            f"fewer than none, in domain {codes}. Check that the two columns are not swapped.",
        )
    for outcome, total in zip(("success", "failure"), answers.sum(axis=0), strict=True):
        if total == 0 and estimate.time == "none":  # else one period may lack it
            raise job.refusal(
                f"the survey has not a single {outcome} in `{estimate.response}`, so no rate can "
                "be fitted. Check the coding and `success`, or pool several periods.",
            )


def _require_every_category(job: Job, answers: Floats) -> None:
    names = job.inputs.categories
    if len(names) < 2:
        raise job.refusal("the response has one category only. Check the column and its coding.")
    absent = [name for name, total in zip(names, answers.sum(axis=0), strict=True) if total == 0]
    if absent and job.estimate.time == "none":
        raise job.refusal(
            f"the survey has not a single respondent in the category {listing(absent)}. "
            "Merge it with another, or remove it from `response`.",
        )

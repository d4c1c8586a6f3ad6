"""A survey as counts by domain, and the part of each domain that it did not see.

There are K categories: for a binary response, the successes and then the failures.
"""

from dataclasses import dataclass, replace

import numpy as np

from comarca.errors import listing
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.direct.effective_counts import cluster_correlation, effective_sizes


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

    def with_direct(self, rates: Floats) -> "Counts":
        """The counts of a bootstrap sample with these (D,) direct rates."""
        if not 0 < np.nanmean(rates) < 1:
            raise ArithmeticError("the replicate has one outcome only")
        return replace(self, direct=np.stack([rates, 1 - rates]))


def count_answers(job: Job) -> Counts:
    sample, domains = job.inputs.sample, job.domain_count
    answers = answers_of(job)
    weights, trials, correlation = respondent_weights(job), job.sample_sizes, None
    if not job.estimate.is_area_level:
        design = sample.design
        if design.is_clustered:
            correlation = cluster_correlation(answers, sample.domain, design.cluster)
        if correlation or np.ptp(weights) > 0:
            trials = effective_sizes(
                weights, sample.domain, domains, design.cluster, correlation or 0.0
            )
    totals = group_sums(answers.T * weights, sample.domain, domains)
    direct = divide(totals, totals.sum(axis=0))
    return Counts(direct, trials, *_unseen(job), correlation)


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
    if job.inputs.sample.design.is_clustered and counts.cluster_correlation is None:
        verdict = (
            "No domain has two clusters, so a cluster's effect cannot be told from its domain's, "
            "and the errors may be too small. Use larger domains."
        )
        checks.append(Check("cluster_effect", None, verdict, attention=True))
        note = Note("the MSE ignores the survey's clusters", status="caution")
        return Findings(checks=tuple(checks), notes=(note,))
    return Findings(checks=tuple(checks))


def _unseen(job: Job) -> tuple[Floats, Ints | None]:
    sample, sizes = job.inputs.sample, job.inputs.domains.sizes
    if sizes is None:
        return np.ones(job.domain_count), None
    seen, household = job.sample_sizes, 1.0
    if not job.estimate.is_area_level:
        seen = group_sums(sample.persons, sample.domain, job.domain_count)
        # A household's members share one answer, so it counts with the square of their number.
        household = float(sample.persons @ sample.persons / sample.persons.sum())
    rest = np.where(job.is_census, 0.0, sizes - seen)
    return divide(rest, sizes, 1.0), np.maximum(np.round(rest / household), 1).astype(np.int64)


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
        if total == 0:
            raise job.refusal(
                f"the survey has not a single {outcome} in `{estimate.response}`, so no rate can "
                "be fitted. Check the coding and `success`, or pool several periods.",
            )


def _require_every_category(job: Job, answers: Floats) -> None:
    names = job.inputs.categories
    if len(names) < 2:
        raise job.refusal("the response has one category only. Check the column and its coding.")
    absent = [name for name, total in zip(names, answers.sum(axis=0), strict=True) if total == 0]
    if absent:
        raise job.refusal(
            f"the survey has not a single respondent in the category {listing(absent)}. "
            "Merge it with another, or remove it from `response`.",
        )

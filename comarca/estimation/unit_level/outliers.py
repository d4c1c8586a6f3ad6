"""`robust` for the mixed model: gross errors are set aside, and outlying areas stand alone."""

from dataclasses import replace

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.regression import prepare_regression, resist
from comarca.methods.arrays import Floats, group_means, group_sums
from comarca.methods.unit_level.robust_nested import GROSS_FROM, pulled_in

LARGEST_HEAP = 0.5


def without_gross_errors(job: Job) -> tuple[Floats, Findings]:
    """(n,) the responses that a robust fit keeps. A domain observed in full keeps them all."""
    sample = job.inputs.sample
    if not job.estimate.robust:
        return sample.y, Findings()
    if np.unique_counts(sample.y).counts.max() >= LARGEST_HEAP * len(sample.y):
        raise job.refusal(
            "half the respondents or more have the same response, so a robust fit would take all "
            "others for errors. Remove `robust`."
        )
    found = resist(prepare_regression(job, pulled_in(sample.y)), sample.y[None])
    kept, is_gross = found.kept[0], found.gross[0] > 0
    error = np.sqrt(found.nested.effect_variance[0].mean())
    return kept, _describe(job, kept, 1.0 * is_gross, float(error))


def with_response(job: Job, y: Floats) -> Job:
    if y is job.inputs.sample.y:
        return job
    return replace(job, inputs=replace(job.inputs, sample=replace(job.inputs.sample, y=y)))


def with_censuses(job: Job, means: Floats) -> Floats:
    """(D,) The mean of a domain observed in full is no estimate, so nothing is set aside in it."""
    if not job.estimate.robust:
        return means
    sample = job.inputs.sample
    observed = group_means(sample.y, sample.persons, sample.domain, job.domain_count)
    return np.where(job.is_census, observed, means)


def _describe(job: Job, kept: Floats, is_gross: Floats, typical_error: float) -> Findings:
    sample, count = job.inputs.sample, int(is_gross.sum())
    if not count:
        verdict = f"No response lies {GROSS_FROM:g} standard deviations from its prediction."
        return Findings(checks=(Check("gross_errors", 0, verdict),))
    verdict = (
        f"Responses over {GROSS_FROM:g} standard deviations from their prediction were taken for "
        f"errors and set aside: {count:,}. Check them."
    )
    has_own = (group_sums(is_gross, sample.domain, job.domain_count) > 0) & ~job.is_census
    notes = [Note("a response far from its prediction was set aside", has_own, "caution")]
    # One or two are slips. Many on one side are a tail that the population has too.
    sides = float(np.sign(sample.y - kept).sum())
    lost = np.average(sample.y - kept, weights=sample.weight)
    if abs(sides) > max(2, 2 * count**0.5) and abs(lost) > typical_error / 2:
        side = "low" if lost > 0 else "high"
        verdict += f" If they are real, every figure is too {side}: remove `robust`."
        notes.append(Note(f"too {side} if the outliers set aside are real", status="caution"))
    return Findings(checks=(Check("gross_errors", count, verdict, True),), notes=tuple(notes))

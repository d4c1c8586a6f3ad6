"""The ensemble stage of the normal models, and what it says about over-shrinkage."""

from collections.abc import Sequence

import numpy as np

from comarca.estimation.chain.ensembles.student_law import StudentEffects
from comarca.estimation.chain.findings import Check, Findings, Note, Series
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Bools, Floats, Ints
from comarca.methods.ensembles import spreading


def spread_ensemble(
    job: Job,
    means: Floats,
    effects: Floats,
    area_variance: Floats,
    posterior_variances: Floats,
    streams: Sequence[np.random.Generator],
    exposure: Floats | float = 1.0,
    has_data: Bools | None = None,
    student: StudentEffects | None = None,
    group_of_domain: Ints | slice = slice(None),
) -> Floats:
    """(B, D) means after the job's ensemble. An effect moves the share `exposure` of its mean.

    `effects` and `has_data` run over the groups that have an effect, by default the domains.
    """
    has_data = job.sample_sizes != 0 if has_data is None else has_data
    # A domain without a sample may share its effect with domains that have one.
    members = spreading.members_of(has_data | (effects != 0).any(axis=0))
    is_expected = job.estimate.expects_order_statistics
    match job.estimate.ensemble:
        case "simultaneous" if student is not None:
            adjusted = student.simultaneous(streams, members, is_expected)
        case "simultaneous":
            adjusted = spreading.simultaneous(effects, area_variance, streams, members, is_expected)
        case "rescaled":
            adjusted = spreading.rescaled(effects, area_variance, members)
        case "constrained":
            stretched = spreading.constrained(means, posterior_variances, members[group_of_domain])
            return np.where(job.is_census, means, stretched)
        case _:
            return means
    return means + exposure * (adjusted - effects)[:, group_of_domain]


def describe_spread(job: Job, synthetic: Floats, effects: Floats, area_variance: float) -> Findings:
    """From the (D,) regression part and predicted effects (Zhang 2004, section 2)."""
    explained = float(np.var(synthetic, ddof=1))
    total = explained + area_variance
    share = explained / total if total > 0 else 0.0
    verdict = f"The covariates explain {share:.0%} of the variation between areas."
    checks = [Check("explained_between_areas", share, verdict)]
    if area_variance > 0:
        lost = 1 - float(np.var(effects, ddof=1)) / area_variance
        verdict = (
            f"Shrinkage takes {lost:.0%} of the area effects' variance out of the best predictions."
        )
        if job.estimate.ensemble != "none":
            verdict += f" The {job.estimate.ensemble} ensemble puts it back."
        elif lost * (1 - share) > 0.2:
            verdict += " To compare areas or count those past a threshold, set `ensemble`."
        checks.append(Check("over_shrinkage", lost, verdict))
    return Findings(checks=tuple(checks))


def ensemble_series(job: Job, indicator: str, before: Floats, after: Floats) -> Findings:
    """The (D,) estimates before and after the ensemble, for the report."""
    if job.estimate.ensemble == "none":
        return Findings()
    domains = np.arange(job.domain_count)
    series = Series("before_ensemble", before, after, indicator, domain=domains)
    is_unsampled = job.sample_sizes == 0
    left = is_unsampled & ~spreading.members_of(~is_unsampled)
    left &= np.isclose(before, after, rtol=1e-9)  # unless a larger area's effect moved it
    if not left.any():
        return Findings(series=(series,))
    verdict = (
        f"{left.sum():,} domains have no respondents, so the ensemble leaves them out. Only the "
        "sampled domains have the truth's spread: count areas past a threshold among those."
    )
    return Findings(
        checks=(Check(f"outside_ensemble:{indicator}", int(left.sum()), verdict, True),),
        notes=(Note("not spread by the ensemble", left, indicator=indicator),),
        series=(series,),
    )

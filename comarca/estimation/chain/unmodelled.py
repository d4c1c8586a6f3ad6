"""The error that a predictor's own bootstrap cannot see: that of a model which is not true.

The gap between an area's direct estimate and its prediction has a known mean and variance in the
bootstrap's worlds. What the real gaps have beyond those is error that the worlds leave out.
"""

from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.indicators import indicators_by_area
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Values
from comarca.methods.arrays import Floats, divide
from comarca.methods.outlier_fence import within_fence
from comarca.methods.shrinkage import spread_of

FEWEST_RESPONDENTS = 5
FEWEST_REPLICATES = 10
CLEAR_EVIDENCE = 5.41  # a likelihood ratio test of a variance, at 1%


def gaps_to_direct(job: Job, y: Floats, estimates: Values, line: float) -> dict[str, Floats]:
    """(A,) by indicator. The direct estimates leave out outliers, which are no model's fault."""
    sample, kept = job.inputs.sample, within_fence(y)
    source = {"total": "mean", "s80_s20": "s20_s80"}
    names = tuple(dict.fromkeys(source.get(name, name) for name in estimates))
    weights = sample.weight[kept] if np.ptp(sample.weight) else None
    direct = indicators_by_area(job, y[kept], weights, sample.domain[kept], line, names=names)
    gaps = {name: direct[source.get(name, name)] - values for name, values in estimates.items()}
    if "total" in gaps and job.inputs.domains.sizes is not None:
        gaps["total"] = (
            direct["mean"] * job.areas.sums(job.inputs.domains.sizes) - estimates["total"]
        )
    if "s80_s20" in gaps:  # to first order, since the direct ratio itself can be infinite
        ratio = estimates["s80_s20"]
        gaps["s80_s20"] = ratio * (1 - ratio * direct["s20_s80"])
    return gaps


def gap_moments(gaps: Floats) -> Floats:
    """(B, A) to (3, A): the count, the sum and the sum of squares of those that exist."""
    known = np.isfinite(gaps)
    return np.stack([np.sum(gaps**power, axis=0, where=known) for power in range(3)])


@dataclass(frozen=True, repr=False)
class Unmodelled:
    mse: Floats  # (A,)
    is_clear: bool  # among the domains


def unmodelled(job: Job, name: str, value: Floats, gap: Floats, moments: Floats) -> Unmodelled:
    """One variance per level of areas, relative to the size of each figure."""
    count, sums, squares = moments
    mean, scale = divide(sums, count), _scale(name, value)
    # The gap's own variance, that of its estimated mean, and the bias of dividing by an estimate.
    noise = divide((squares - sums * mean) * (count + 1), count * (count - 3).clip(0))
    is_open = ~job.is_fully_observed
    usable = is_open & (job.areas.sums(job.sample_sizes) >= FEWEST_RESPONDENTS)
    usable &= (count >= FEWEST_REPLICATES) & (noise > 0) & (scale > 0) & np.isfinite(gap)
    levels, mse, evidence = np.array(job.areas.level_of_area), np.zeros(len(value)), []
    for level in job.areas.levels:
        rows = usable & (levels == level)
        spread = spread_of((gap - mean)[rows] / scale[rows], noise[rows] / scale[rows] ** 2)
        mse += np.where(is_open & (levels == level), spread.likeliest * scale**2, 0)
        evidence.append(spread.evidence)
    return Unmodelled(mse, evidence[0] > CLEAR_EVIDENCE)


def _scale(name: str, value: Floats) -> Floats:
    if name == "poverty_rate":
        return np.asarray(np.sqrt((value * (1 - value)).clip(0)))
    return np.sqrt(np.abs(value)) if name in ("fgt1", "fgt2") else np.abs(value)


def with_unmodelled(
    job: Job, name: str, mse: Floats, missed: Unmodelled
) -> tuple[Floats, Findings]:
    """`empirical_best` keeps its published MSE, and is flagged where that is far too small."""
    domains = slice(job.domain_count)
    shares = divide(missed.mse, mse + missed.mse, 0.0)[domains]
    share = float(np.nanmedian(shares)) if np.isfinite(shares).any() else 0.0
    check = f"unmodelled_error:{name}"
    if job.estimate.predictor != "empirical_best":
        verdict = (
            f"Judged against the direct estimates, what the model misses is {share:.0%} of the "
            f"MSE of {name}. It is included."
        )
        return mse + missed.mse, Findings(checks=(Check(check, share, verdict),))
    if not missed.is_clear or share < 0.5:
        verdict = f"The direct estimates of {name} show no large error that its MSE leaves out."
        return mse, Findings(checks=(Check(check, share, verdict),))
    verdict = (
        f"The direct estimates of {name} contradict the model: the true MSE is about "
        f"{1 / max(1 - share, 1e-6):.0f} times the one given. Try another `transform`, or "
        "quantile_mapped."
    )
    note = Note("the model does not fit, so the MSE is too small", None, "unreliable", name)
    return mse, Findings(checks=(Check(check, share, verdict, True),), notes=(note,))

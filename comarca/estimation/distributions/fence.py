"""The responses that lie beyond the tail of the others, and what is said of setting them aside."""

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Bools, Floats, Ints, divide, group_sums
from comarca.methods.extremes.outlier_fence import within_own_fence
from comarca.methods.indicators import distribution, gini

NOTABLE_EXCESS = 0.02  # of an area's total
# A real tail runs on from the other values. Only this many times the largest is clearly apart.
CLEAR_GAP = 2.5


def is_inside(job: Job, y: Floats) -> Bools:
    sample = job.inputs.sample
    return within_own_fence(y, sample.domain, sample.design.household)


def describe_fence(job: Job, rows: Ints, screened: Floats) -> Findings:
    """`rows` were kept, and `screened` are all responses as they count."""
    sample = job.inputs.sample
    aside = np.ones(len(sample.y), dtype=bool)
    aside[rows] = False
    if not aside.any():
        verdict = "No response lies beyond the tail of the others."
        return Findings(checks=(Check("outliers", 0, verdict),))
    whole, kept = (distribution(sample.y[r], sample.weight[r]) for r in (slice(None), rows))
    lower = float(divide(whole.mean - kept.mean, np.abs(whole.mean), 0.0)[0])
    verdict = (
        f"{aside.sum():,} of {len(aside):,} responses lie far beyond the tail of the others, and "
        f"were set aside. That lowers the national mean by {lower:.0%}, and the Gini coefficient "
        f"from {gini(whole)[0]:.2f} to {gini(kept)[0]:.2f}. If they are genuine, set "
        "`outlier_fence = false`."
    )
    may_be_tail = sample.y[aside].min() < CLEAR_GAP * sample.y[rows].max()
    notes = _notes(job, aside, screened, may_be_tail and lower > NOTABLE_EXCESS)
    return Findings((), (Check("outliers", int(aside.sum()), verdict, True),), notes)


def _notes(job: Job, aside: Bools, screened: Floats, moves_all: bool) -> tuple[Note, ...]:
    """On the figures that depend on the top, where counting each such response once would show."""
    sample, sizes = job.inputs.sample, np.asarray(job.inputs.domains.sizes)
    excess = group_sums(sample.y * sample.persons * aside, sample.domain, job.domain_count)
    typical = abs(float(np.average(screened, weights=sample.weight)))
    matters = job.areas.sums(excess) > NOTABLE_EXCESS * typical * job.areas.sums(sizes)
    texts = {
        "a response was set aside: if it is genuine, set `outlier_fence = false`": (
            matters & ~job.is_fully_observed
        ),
        "biased if the responses set aside are a real tail: then set `outlier_fence = false`": (
            moves_all & ~matters & ~job.is_fully_observed
        ),
        "holds a response far beyond all others: check it": matters & job.is_fully_observed,
    }
    return tuple(
        Note(text, rows, "caution", name)
        for text, rows in texts.items()
        for name in job.estimate.indicators
        if name in ("mean", "total", "gini", "s20_s80", "s80_s20", *job.own_indicators)
    )

"""Rows of a survey that carry no weight, and so are no part of the sample."""

import numpy as np

from comarca.deliveries.raw_table import Places, counted
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools, Floats

_NOISE = 1e-10  # of the largest weight
_MANY = 0.05  # of the rows
_MOST_NEGATIVE = 0.2  # of the sum of the positive weights


def has_weight(weights: Floats) -> Bools:
    """False where a weight is missing, zero, or zero but for rounding."""
    size = np.abs(weights)
    return np.asarray(size > _NOISE * size[size < 1e100].max(initial=0))


def beyond_calibration(weights: Floats) -> Bools:
    """Linear calibration gives a few small negative weights. Many or large ones are a fault."""
    positive, is_negative = weights[weights > 0], (weights < 0) & has_weight(weights)
    if -weights[is_negative].sum() > _MOST_NEGATIVE * positive.sum():
        return is_negative
    return np.asarray(weights < -positive.max(initial=0))


def weightless(
    column: str, counts: Bools, has_answer: Bools, lost_domains: int, places: Places
) -> Check:
    """Non-respondents are expected. Many answers without a weight suggest a failed merge."""
    rows, answered = int((~counts).sum()), int((~counts & has_answer).sum())
    verdict = (
        f"{places.at(column, ~counts)}: {counted(rows, 'row')} left out for a weight that is "
        f"missing, zero, or zero but for rounding; {answered:,} of them with a response."
    )
    if lost_domains:
        verdict += f" That leaves {counted(lost_domains, 'domain')} without a respondent."
    is_many = answered > _MANY * len(counts) or lost_domains > 0
    return Check("rows_without_weight", rows, verdict, is_many)

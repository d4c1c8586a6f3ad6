"""The regression over all periods: its columns, on the scale that priors and ridge assume."""

from dataclasses import dataclass

import numpy as np

from comarca.estimation.borrowing.periods import period_jobs, period_labels
from comarca.estimation.chain.job import Job
from comarca.methods.area_level.fay_herriot import redundant_column
from comarca.methods.arrays import Bools, Floats
from comarca.methods.rates.priors import standardise

MOST_VALUES = 150_000_000  # in one array of the fit, which holds about six of that size


@dataclass(frozen=True, repr=False)
class Regression:
    names: tuple[str, ...]  # the intercept, the covariates, then the periods after the first
    x: Floats  # (D, T, q)
    to_own_units: Floats  # (q, q)
    penalised: Bools  # (q,)


def regression_of(job: Job, seen: Bools, figures: int = 1) -> Regression:
    """`seen` is (D, T): which domains have a sample in which periods."""
    columns, (domains, periods) = job.inputs.columns, seen.shape
    dummies = np.eye(periods)[:, 1 : periods if job.estimate.period_effects else 1]
    _require_room(job, periods * figures, (1 + len(columns) + dummies.shape[1]) * figures)
    if columns and job.inputs.means is None:
        raise job.refusal("its covariates need a value for each domain. Add [totals] with them.")
    means = np.zeros((domains, periods, len(columns)))
    for period, own in enumerate(period_jobs(job) if columns else ()):
        means[:, period] = own.inputs.means
    labels = [f"period={label}" for label in period_labels(job)[1 : 1 + dummies.shape[1]]]
    dummies = np.broadcast_to(dummies, (domains, *dummies.shape))
    _require_estimable(job, seen, means[seen], bool(labels))
    change = np.eye(1 + len(columns) + len(labels))
    change[: 1 + len(columns), : 1 + len(columns)] = standardise(means[seen])
    x = np.dstack([np.ones(seen.shape), means, dummies]) @ change
    is_slope = np.isin(np.arange(len(change)), 1 + np.arange(len(columns)))
    penalised = is_slope & (job.estimate.penalty == "ridge")
    return Regression(("intercept", *columns, *labels), x, change, penalised)


def _require_room(job: Job, cells: int, columns: int) -> None:
    if job.domain_count * cells * max(cells, columns) > MOST_VALUES:
        raise job.refusal(
            f"{job.domain_count:,} domains with {cells:,} figures over time and {columns:,} "
            "coefficients are too many to fit in memory. Lower `periods`, or use fewer covariates."
        )


def _require_estimable(job: Job, seen: Bools, means: Floats, by_period: bool) -> None:
    columns, count = job.inputs.columns, int(seen.any(axis=1).sum())
    if (flat := np.ptp(means, axis=0) == 0).any():
        raise job.refusal(
            f"`{columns[flat.argmax()]}` is the same in every sampled domain. Remove it."
        )
    free = 0 if job.estimate.penalty == "ridge" else len(columns)
    if count < free + 4:
        remedy = 'Use fewer covariates, or penalty = "ridge".' if free else "Use finer domains."
        raise job.refusal(
            f"{count} domains have a sample, and the coefficients and the variances of the "
            f"effects need at least {free + 4}. {remedy}"
        )
    if by_period:  # differences within a period are free of its intercept
        _, first, period = np.unique(seen.nonzero()[1], return_index=True, return_inverse=True)
        means = means - means[first][period]
    if free and (column := redundant_column(means)) is not None:
        raise job.refusal(
            f"over the sampled domains, `{columns[column]}` follows from the covariates before it"
            f"{' and the periods' * by_period}. Remove it"
            f"{', or set period_effects = false' * by_period}."
        )

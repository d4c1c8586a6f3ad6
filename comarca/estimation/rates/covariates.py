"""The covariates of the Bayesian regressions for rates, on the scale that their priors assume."""

from dataclasses import dataclass

import numpy as np

from comarca.errors import quoted
from comarca.estimation.binomial.counts import Counts
from comarca.estimation.chain.job import Job
from comarca.estimation.rates.options import RateKeys
from comarca.methods.arrays import Floats
from comarca.methods.rates.priors import standardise
from comarca.methods.rates.separation import separating_columns

LARGEST_OFFSET = 20


@dataclass(frozen=True, repr=False)
class AreaDesign:
    names: tuple[str, ...]  # the intercept first
    rows: Floats  # (D, q)
    to_own_units: Floats  # (q, q)

    def coefficients(self, standardised: Floats) -> dict[str, Floats]:
        """(...) by name, from (..., q)."""
        own = standardised @ self.to_own_units.T
        return {name: own[..., k] for k, name in enumerate(self.names)}


def area_design(job: Job, counts: Counts) -> AreaDesign:
    columns = job.inputs.columns
    means = job.inputs.means if columns else np.empty((job.domain_count, 0))
    if means is None:
        raise job.refusal("its covariates need a value for each domain. Add [totals] with them.")
    sampled = means[counts.sampled]
    if (flat := np.ptp(sampled, axis=0) == 0).any():
        name = columns[flat.argmax()]
        raise job.refusal(f"`{name}` is the same in every sampled domain. Remove it.")
    matrix = standardise(sampled)
    rows = np.column_stack([np.ones(len(means)), means]) @ matrix
    for count, name in enumerate(columns, 2):
        if np.linalg.matrix_rank(rows[counts.sampled, :count], rtol=1e-8) < count:
            raise job.refusal(f"in the sampled domains `{name}` repeats others. Remove it.")
    if job.keys(RateKeys).prior == "gamma":
        _require_overlap(job, counts, rows)
    return AreaDesign(("intercept", *columns), rows, matrix)


def offset_of(job: Job) -> Floats:
    """(D,) in log odds."""
    offset = np.zeros(job.domain_count) if job.inputs.offset is None else job.inputs.offset
    if np.abs(offset).max() > LARGEST_OFFSET:
        raise job.refusal(
            f"the offset `{job.estimate.offset}` is added to the log odds, and goes beyond "
            f"±{LARGEST_OFFSET}. Give a rate as a fraction, and name it in `logit` too.",
        )
    return offset


def _require_overlap(job: Job, counts: Counts, rows: Floats) -> None:
    """A flat prior gives no posterior where covariates separate the outcomes."""
    for shares in counts.direct[:, counts.sampled]:
        separating = separating_columns(rows[counts.sampled], shares > 0, shares < 1)[1:]
        if separating.any():
            raise job.refusal(
                f"{quoted(job.inputs.columns, separating)} separates the domains with a case from "
                "those without, so under the flat prior its coefficient has no bound. Merge "
                'levels, or use prior = "weak".',
            )

"""A covariate that is the register's own rate, and nearly settles the response.

It is a mean over the domain's own units, so it already holds much of their chance variation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from comarca.estimation.chain.findings import Check, Findings
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats

# A slope that implies more than all of a unit's variance is the effect of a context, not of a unit.
LEAST_HELD, MOST_HELD = 0.4, 1.2


@dataclass(frozen=True, repr=False)
class RegisterRate:
    name: str
    held: float  # of a unit's variance, were the slope between domains that between units
    fitted: Floats  # (D,) the response's rate by this covariate alone

    @property
    def findings(self) -> Findings:
        verdict = (
            f"`{self.name}` nearly settles the response, so it holds much of the chance variation "
            "of a small population. A small survey can hardly measure what is left, and its "
            'intervals then err on the wide side. With the variable by person, use link = "logit".'
        )
        return Findings(checks=(Check("settled_response", min(self.held, 1.0), verdict),))


def register_rate(job: Job, direct: Floats, sizes: Floats) -> RegisterRate | None:
    """From (D,) direct rates and their effective sample sizes."""
    used = np.isfinite(direct) & (sizes > 0)
    if job.inputs.domains.sizes is None or used.sum() < 3:
        return None
    y, weights, found = direct[used], sizes[used] / sizes[used].sum(), []
    overall = float(weights @ y)
    for name, rates in _rates(job).items():
        centred = rates - weights @ rates[used]
        if (spread := float(weights @ centred[used] ** 2)) < 1e-12:
            continue
        slope = float(weights @ (centred[used] * y)) / spread
        fitted = overall + slope * centred
        within = max(overall * (1 - overall) - slope**2 * spread, 1e-12)
        held = slope**2 * float(weights @ (rates * (1 - rates))[used]) / within
        z = np.sqrt(slope**2 * spread * sizes[used].sum() / within)
        # A slope that may be chance settles nothing, and one may be too steep by its own error.
        if z > 3 and held > LEAST_HELD and held * (1 - 1 / z) ** 2 < MOST_HELD:
            found.append(
                RegisterRate(name, held, fitted.clip(0.01 * overall, 1 - 0.01 * (1 - overall)))
            )
    return max(found, key=lambda rate: rate.held, default=None)


def _rates(job: Job) -> dict[str, Floats]:
    inputs, estimate = job.inputs, job.estimate
    columns = {} if inputs.means is None else dict(zip(inputs.columns, inputs.means.T, strict=True))
    if inputs.offset is not None and estimate.offset:
        columns[estimate.offset] = inputs.offset
    rates = {
        name: expit(values) if name.partition("=")[0] in estimate.logit else values
        for name, values in columns.items()
    }
    return {name: r for name, r in rates.items() if r.min() >= 0 and r.max() <= 1}

"""Whether what a model leaves unexplained is alike in neighbouring domains."""

from collections.abc import Iterator

import numpy as np

from comarca.estimation.chain.findings import Check
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats, Ints
from comarca.methods.borrowing.moran import morans_i

CLEAR_Z = 2.75  # one-sided 0.3%, as for the other checks against the direct estimates
LEAST_SHARE = 0.05


def morans_check(
    job: Job, indicator: str, domain: Ints, gaps: Floats, variances: Floats, mse: Floats | None
) -> Iterator[Check]:
    """`gaps` are direct less model estimates, whose variance is the direct one less the MSE.

    Standardised, those of a shrinkage estimator are its regression's standardised residuals.
    """
    if job.inputs.neighbours is None:
        return
    residuals = np.full(job.domain_count, np.nan)
    spread = variances if mse is None else np.maximum(variances - mse, LEAST_SHARE * variances)
    residuals[domain] = gaps / np.sqrt(spread)
    name, found = f"morans_i:{indicator}", morans_i(residuals, job.inputs.neighbours)
    if found is None:
        yield Check(name, None, "Too few sampled domains are neighbours to show a pattern.")
        return
    statistic, z = found
    is_clear = z > CLEAR_Z
    verdict = (
        f"Neighbours' residuals of the {indicator} are {'' if is_clear else 'not clearly '}alike "
        f"(Moran's I {statistic:z.2f}, z {z:z.1f})."
    )
    if is_clear and job.estimate.space == "none":
        verdict += ' With fay_herriot or logit_normal, space = "bym2" would use that.'
    yield Check(name, statistic, verdict, is_clear)

"""What a robust fit says of the areas that it lets stand alone."""

import numpy as np

from comarca.errors import listing
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats


def describe_outlying(job: Job, probabilities: Floats) -> Findings:
    """From the (D,) probability that each domain is an outlier."""
    is_outlier = (probabilities > 0.5) & ~job.is_census
    verdict = "No domain lies so far from the regression that it stands alone."
    if is_outlier.any():
        codes = listing(job.inputs.domains.codes[d] for d in np.flatnonzero(is_outlier))
        subject = f"Domain {codes}" if is_outlier.sum() == 1 else f"Each of the domains {codes}"
        verdict = (
            f"{subject} lies far from the regression, and keeps about its own figure. No model "
            "can tell a real extreme from an error in its data: check them."
        )
    return Findings(
        checks=(Check("outlying_areas", int(is_outlier.sum()), verdict, bool(is_outlier.any())),),
        notes=(Note("an outlier that rests on its own data: check them", is_outlier, "caution"),),
    )

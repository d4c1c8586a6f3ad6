"""The (n, k) rule: areas in which n respondents give over the share k of the weighted sum."""

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Bools, Floats, Ints, group_sums


def is_dominated(job: Job) -> Bools:
    """(A,). Amounts count by their size, and a household is one respondent."""
    sample = job.inputs.sample
    if job.quality.dominance is None or job.estimate.is_area_level or job.has_binary_response:
        return np.zeros(len(job.areas), dtype=bool)
    if sample.y.ndim == 2:
        return np.zeros(len(job.areas), dtype=bool)
    domain, owner = contributors(job)
    amounts = group_sums(np.abs(sample.y * sample.weight), owner, len(domain))
    return np.concatenate(
        [
            _dominated(amounts, g.of_domain[domain], len(g.labels), *job.quality.dominance)
            for g in job.areas.groupings
        ]
    )


def contributors(job: Job) -> tuple[Ints, Ints]:
    """The domain of each household or lone respondent, and (n,) each row's index into those."""
    sample = job.inputs.sample
    if sample.design.household is None:
        return sample.domain, np.arange(len(sample.domain))
    pairs = sample.design.household * job.domain_count + sample.domain
    found, owner = np.unique(pairs, return_inverse=True)
    return found % job.domain_count, owner


def _dominated(amounts: Floats, area: Ints, areas: int, count: int, share: float) -> Bools:
    order = np.lexsort((-amounts, area))
    amounts, area = amounts[order], area[order]
    is_top = np.arange(len(area)) - np.searchsorted(area, area) < count
    top, whole = (group_sums(part, area, areas) for part in (amounts * is_top, amounts))
    return np.asarray(top > share * whole)

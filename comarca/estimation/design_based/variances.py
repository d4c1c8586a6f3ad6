"""The design's variance of any sum over respondents: by strata and clusters, or by replicates."""

from dataclasses import replace

import numpy as np

from comarca.estimation.chain.inputs import Grouping
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats, group_sums
from comarca.methods.direct.design_variance import Crossing, cross
from comarca.methods.direct.replicates import ReplicatedGroups
from comarca.methods.direct.sampling_variances import VarianceTerms, from_design


def sampling_of(job: Job, grouping: Grouping) -> Crossing | ReplicatedGroups:
    sample, count = job.inputs.sample, len(grouping.labels)
    group, design = grouping.of_domain[sample.domain], sample.design
    if design.replication is not None:
        return ReplicatedGroups(design.replication, group, count, design.cluster)
    return cross(group, count, design.cluster, design.stratum_of_cluster)


def variance_terms(job: Job, grouping: Grouping) -> VarianceTerms:
    sample = job.inputs.sample
    group, design = grouping.of_domain[sample.domain], sample.design
    terms = from_design(
        sample.weight, group, len(grouping.labels), design.cluster, design.stratum_of_cluster
    )
    if design.replication is None:
        return terms
    replicated = ReplicatedGroups(design.replication, group, len(grouping.labels), design.cluster)
    freedom, captured = replicated.freedom, replicated.captured(weight_shares(job, grouping))
    return replace(terms, freedom=freedom, captured=np.where(freedom > 0, captured, 1.0))


def area_weights(job: Job, grouping: Grouping) -> Floats:
    """(n,) An area that was observed in full needs no survey weights."""
    sample = job.inputs.sample
    sampled = np.bincount(grouping.of_domain, ~job.is_census)[grouping.of_domain]
    return np.where(sampled[sample.domain] > 0, sample.weight, sample.persons)


def weight_shares(job: Job, grouping: Grouping) -> Floats:
    """(n,) each respondent's share of its area's weight."""
    group, weights = grouping.of_domain[job.inputs.sample.domain], area_weights(job, grouping)
    return weights / group_sums(weights, group, len(grouping.labels))[group]

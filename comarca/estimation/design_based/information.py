"""How much a domain's sample says: its effective size, and the share of the domain that it shows.

A weighted, clustered sample says as much about the mean of the domain's own N units as a simple
random one of the effective size does. With weights alone the share seen is that size over N, so
the finite-population correction is Σw(w − 1)/Σw², and not 1 − n/N.
"""

from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.variances import area_weights, weight_shares
from comarca.methods.arrays import Floats, divide
from comarca.methods.direct.effective_counts import (
    cluster_correlation,
    effective_sizes,
    persons_alike,
)

# With fewer degrees of freedom between clusters, their effect is as good as unknown.
LEAST_CLUSTER_FREEDOM = 5


@dataclass(frozen=True, repr=False)
class Information:
    sizes: Floats  # (D,) effective
    seen: Floats  # (D,) zero where the population's size is unknown
    independent_units: Floats | None  # (D,) the population, less what households share
    correlation: float | None = None  # within clusters


def information_of(job: Job, answers: Floats) -> Information:
    """From (n, K) answers, which give the correlation within clusters."""
    sample, population = job.inputs.sample, job.inputs.domains.sizes
    sizes, alike, correlation = job.sample_sizes, np.ones(job.domain_count), None
    if not job.estimate.is_area_level:
        weights = area_weights(job, job.areas.groupings[0])
        weights = weights / weights.max()
        if sample.design.is_clustered:
            centred = answers - answers.mean(axis=0)
            correlation = cluster_correlation(centred, sample.domain, sample.design.cluster)
        design = (sample.domain, job.domain_count, sample.design.cluster, correlation or 0.0)
        if correlation or np.ptp(weights) > 0:
            sizes = effective_sizes(weights, *design)
        if population is not None:
            weights = weight_shares(job, job.areas.groupings[0]) * population[sample.domain]
            # A model of units gives the register's clusters effects of their own.
            clusters = None if job.estimate.offer.fits_units else job.inputs.cluster_sizes
            known = None if clusters is None else clusters.of_respondent
            alike = persons_alike(weights, sample.persons, *design, known)
            household = sample.persons @ sample.persons / sample.persons.sum()
            in_one_cluster = household + (correlation or 0.0) * (population - household).clip(0)
            alike = np.where(np.isnan(alike), np.minimum(np.nanmean(alike), in_one_cluster), alike)
    if population is None:
        return Information(sizes, np.zeros(job.domain_count), None, correlation)
    seen = np.where(job.is_census, 1.0, divide(sizes * alike, population, 0.0).clip(0, 1 - 1e-6))
    return Information(sizes, seen, population / alike, correlation)


def cluster_freedom(job: Job) -> int:
    """The clusters that domains have beyond their first."""
    sample = job.inputs.sample
    pairs = sample.domain * len(sample.design.stratum_of_cluster) + sample.design.cluster
    return len(np.unique(pairs)) - len(np.unique(sample.domain))


def hidden_clusters(job: Job) -> Findings:
    """For a model of domains' figures: whether the clusters' effect passes for the domains'."""
    sample = job.inputs.sample
    if job.estimate.is_area_level or not sample.design.is_clustered:
        return Findings()
    freedom = cluster_freedom(job)
    is_shared = freedom + len(np.unique(sample.domain)) < len(sample.domain)
    if freedom >= LEAST_CLUSTER_FREEDOM or not is_shared:
        return Findings()
    verdict = (
        f"{'Hardly any' if freedom else 'No'} domain has two clusters, so a cluster's effect "
        "cannot be told from its domain's, and the errors may be far too small. Use larger domains."
    )
    text = "the MSE ignores the survey's clusters, of which a domain has one: use larger domains"
    return Findings(
        checks=(Check("cluster_effect", None, verdict, attention=True),),
        notes=(Note(text, ~job.is_fully_observed, "caution"),),
    )

"""Counts that carry as much information as a weighted, clustered sample (Kish 1965, section 8.2).

`answers` is (n, K): one for the respondent's category and zero for the others, or an amount.
"""

import numpy as np

from comarca.methods.arrays import Floats, Ints, divide, group_means, group_sums

FEWEST_IN_A_SUBSAMPLE = 4  # respondents in the average cluster


def effective_sizes(
    weights: Floats, domain: Ints, domains: int, cluster: Ints, correlation: float
) -> Floats:
    """(D,): (Σw)² / Var(Σw·y), for y of variance one with that correlation within clusters."""
    part, domain_of_part = _parts(domain, cluster)
    alone = group_sums(weights**2, domain, domains)
    together = group_sums(
        group_sums(weights, part, len(domain_of_part)) ** 2, domain_of_part, domains
    )
    variance = (1 - correlation) * alone + correlation * together
    return divide(group_sums(weights, domain, domains) ** 2, variance, 0.0)


def persons_alike(
    weights: Floats,
    persons: Floats,
    domain: Ints,
    domains: int,
    cluster: Ints,
    correlation: float,
    cluster_sizes: Floats | None = None,
) -> Floats:
    """(D,) for how many persons an answer speaks: N·Cov(direct, true mean) for a variance of one.

    The weights add up to each domain's N. Without (n,) `cluster_sizes`, a cluster's size lies
    between its respondents and their weight, and is taken as the geometric mean. Clusters as small
    as households are taken as seen in full.
    """
    part, domain_of_part = _parts(domain, cluster)
    seen, weight = (group_sums(values, part, len(domain_of_part)) for values in (persons, weights))
    is_subsampled = len(part) >= FEWEST_IN_A_SUBSAMPLE * len(seen)
    size = np.sqrt(seen * np.maximum(weight, seen)) if is_subsampled else seen
    fellows = size[part] if cluster_sizes is None else cluster_sizes
    alike = (1 - correlation) * persons + correlation * fellows
    return group_means(alike, weights, domain, domains)


def cluster_correlation(answers: Floats, domain: Ints, cluster: Ints) -> float | None:
    """The correlation of two answers from one cluster, given their domain, by analysis of variance.

    None if no domain has two clusters: then the area effect holds the cluster's.
    """
    part, domain_of_part = _parts(domain, cluster)
    part_sizes, domain_sizes = np.bincount(part).astype(float), np.bincount(domain)
    if len(part_sizes) == np.count_nonzero(domain_sizes):
        return None
    if len(part_sizes) == len(part):
        return 0.0
    within = _squares_within(answers, part) / (len(part) - len(part_sizes))
    excess = _squares_within(answers, domain) - within * (
        len(part) - np.count_nonzero(domain_sizes)
    )
    between = excess / (len(part) - (part_sizes**2 / domain_sizes[domain_of_part]).sum())
    return float(between / (between + within)) if between > 0 else 0.0


def _parts(domain: Ints, cluster: Ints) -> tuple[Ints, Ints]:
    """Clusters cut at domain borders: each respondent's part, and each part's domain."""
    clusters = int(cluster.max()) + 1
    keys, part = np.unique(domain * clusters + cluster, return_inverse=True)
    return part, keys // clusters


def _squares_within(answers: Floats, group: Ints) -> float:
    sizes = np.bincount(group)
    sums = group_sums(answers.T, group, len(sizes))
    return float((answers**2).sum() - divide(sums**2, sizes, 0.0).sum())

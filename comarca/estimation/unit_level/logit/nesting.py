"""What the logit link makes of the survey's clusters, households and weights.

Clusters get a random effect. Households do not, since their members may all give one answer, which
no finite variance describes: they count as fewer respondents, as unequal weights do.
"""

from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.binomial.counts import Counts, answers_of, count_answers, respondent_weights
from comarca.estimation.chain.inputs import SurveyDesign
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.survey_design import FEWEST_CONTRASTS, clusters_and_households
from comarca.methods.arrays import Floats, Ints, divide, group_means, group_sums
from comarca.methods.direct.effective_counts import cluster_correlation, effective_sizes
from comarca.methods.unit_level.weighting import nested_in, parents


@dataclass(frozen=True, repr=False)
class Nesting:
    counts: Counts  # its sizes and its correlation are for all that gets no effect
    weights: Floats  # (rows,) without the tilt
    fellows: Ints  # (rows,) the group within which that correlation holds
    tilt: float = 0.0  # the log of a success's weight over a failure's
    cluster: Ints | None = None  # (rows,) in order of the domains, if clusters get an effect
    cluster_trials: Floats | None = None  # (C,) effective sizes
    level_biases: Floats | None = None  # (D,) in log odds, of a weighted mean of few clusters


def nesting_of(job: Job) -> Nesting:
    sample, weights = job.inputs.sample, respondent_weights(job)
    if job.estimate.is_area_level:
        return Nesting(count_answers(job), weights, sample.design.cluster)
    cluster, fellows = _levels(job)
    if cluster is None:
        counts = count_answers(job)
        correlation = counts.cluster_correlation or 0.0
    else:
        counts = count_answers(_clustered_by(job, fellows))
        correlation = cluster_correlation(answers_of(job), cluster, fellows) or 0.0
    tilt = _tilt(weights, sample.y, sample.domain if cluster is None else cluster)
    weights = weights * np.exp(-tilt * sample.y)
    trials = effective_sizes(weights, sample.domain, job.domain_count, fellows, correlation)
    counts = replace(counts, trials=trials, cluster_correlation=correlation)
    if cluster is None:
        return Nesting(counts, weights, fellows, tilt)
    own = effective_sizes(weights, cluster, int(cluster.max()) + 1, fellows, correlation)
    return Nesting(
        counts, weights, fellows, tilt, cluster, own, _ratio_biases(job, weights, cluster)
    )


def _levels(job: Job) -> tuple[Ints | None, Ints]:
    """The clusters if they get an effect, and the groups that are left to count as fewer."""
    sample, wanted = job.inputs.sample, job.keys(UnitKeys).cluster_effect
    if wanted and not sample.design.is_clustered:
        raise job.refusal("`cluster_effect` needs the clusters. Set `cluster` in [survey].")
    cluster, household = clusters_and_households(job)
    if cluster is not None and wanted is not False:
        fellows = np.arange(len(cluster)) if household is None else household
        counts = [len(np.unique(level)) for level in (sample.domain, cluster, fellows)]
        if np.diff(counts).min() >= FEWEST_CONTRASTS:
            return cluster, fellows
    return None, sample.design.cluster


def _clustered_by(job: Job, groups: Ints) -> Job:
    strata = np.zeros(groups.max() + 1, dtype=np.int64)
    sample = replace(
        job.inputs.sample, design=SurveyDesign(groups, strata, len(strata) < len(groups))
    )
    return replace(job, inputs=replace(job.inputs, sample=sample))


def _tilt(weights: Floats, y: Floats, group: Ints) -> float:
    """The slope of the log weight on the answer, within groups.

    Dividing the successes' weights by any factor divides every odds by it, as in a case-control
    study, so an offset undoes it exactly. With this factor what is left of the weights says nothing
    of the answer, and a small sample is free of a weighted mean's bias and of its further noise.
    """
    deviations = y - group_means(y, np.ones(len(y)), group, int(group.max()) + 1)[group]
    squares = deviations @ deviations
    return float(deviations @ np.log(weights) / squares) if squares > 0 else 0.0


def _ratio_biases(job: Job, weights: Floats, cluster: Ints) -> Floats:
    """Weights only count against those of the domain's other clusters: a lone one's does nothing.

    To first order the weighted rate is off by −Cov(log weight, rate) times the sum of the clusters'
    squared shares. The covariance is taken within strata, whose shares the design fixes.
    """
    sample, design, count = job.inputs.sample, job.inputs.sample.design, int(cluster.max()) + 1
    domain, totals = parents(cluster, sample.domain), group_sums(weights, cluster, count)
    part = nested_in(domain, parents(cluster, design.stratum_of_cluster[design.cluster]))
    rates, parts = group_means(sample.y, weights, cluster, count), int(part.max()) + 1
    if count - parts < FEWEST_CONTRASTS:
        return np.zeros(job.domain_count)
    logs = np.log(totals / np.bincount(cluster))
    logs -= group_means(logs, np.ones(count), part, parts)[part]
    # A rate moves with the log odds by the variance of answers within a cluster.
    slope = np.sum((sample.y - rates[cluster]) ** 2) / (len(cluster) - count)
    squares, sums = (group_sums(totals**k, domain, job.domain_count) for k in (2, 1))
    return np.asarray(-(logs @ rates) / (count - parts) / slope * divide(squares, sums**2, 0.0))

"""What a unit-level fit takes from the survey's design: clusters, households and weights."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.options import UnitKeys
from comarca.methods.arrays import Floats, Ints, group_sums
from comarca.methods.unit_level import twofold
from comarca.methods.unit_level.nested_error import (
    Method,
    NestedDesign,
    UnidentifiedError,
    nested_design,
    statistics,
)
from comarca.methods.unit_level.twofold import ClusterShares
from comarca.methods.unit_level.weighting import (
    Households,
    Weighting,
    household_correlation,
    nested_in,
    parents,
    weighting_of,
    weights_effect,
)

# Clusters beyond the first of each domain, and respondents beyond the first of each cluster.
FEWEST_CONTRASTS = 5
INFORMATIVE_Z = 2.8
LEAST_UNSEEN = 0.02  # of a respondent's weight


@dataclass(frozen=True, repr=False)
class Survey:
    """What was found in the sample. Replicates hold it fixed. Arrays run over all respondents."""

    cluster: Ints | None = None  # within domains; None without a cluster effect
    cluster_ratio: float = 0.0
    shares: ClusterShares | None = None
    households: Households | None = None
    weights: Floats | None = None  # if the fit is to use them
    weights_z: float | None = None  # of the test whether they matter
    design_effect: float | None = None  # of the clusters, where it can be estimated
    is_confounded: bool = False  # clusters cannot be told from domains

    def weighting(self, rows: Ints, member: Ints) -> Weighting | None:
        """For the respondents `rows`, whose sampled groups are `member`."""
        if self.cluster is None and self.households is None and self.weights is None:
            return None
        cluster = member if self.cluster is None else _renumbered(self.cluster[rows])
        households = self.households
        if households is not None:
            households = replace(households, of_respondent=households.of_respondent[rows])
        weights = None if self.weights is None else self.weights[rows]
        found = weighting_of(cluster, member, weights, households)
        return replace(found, ratio=self.cluster_ratio)

    def shares_among(self, rows: Ints) -> ClusterShares | None:
        """With the clusters that these respondents leave out counted as unsampled."""
        if self.shares is None or self.cluster is None:
            return None
        whole, kept = self.shares, np.zeros(len(self.shares.domain), dtype=bool)
        kept[self.cluster[rows]] = True
        squares = whole.other_squares + whole.sums(whole.sampled * ~kept)
        return ClusterShares(whole.domain[kept], whole.sampled[kept], squares)


def household_factor(survey: Survey) -> float:
    """By how much households multiply the variance of a mean of many persons' errors."""
    if survey.households is None:
        return 1.0
    sizes = np.bincount(survey.households.of_respondent)
    return float(1 + survey.households.correlation * (sizes @ sizes / sizes.sum() - 1))


def household_heads(survey: Survey, units: int, stream: np.random.Generator) -> Ints | None:
    """(units,) whose error each unit shares, in runs as long and as alike as the households."""
    if survey.households is None:
        return None
    sizes = stream.permutation(np.bincount(survey.households.of_respondent))
    is_alone = (stream.random(len(sizes)) >= survey.households.correlation).repeat(sizes)
    is_alone[(sizes.cumsum() - sizes)[sizes > 0]] = True
    return np.maximum.accumulate(np.arange(units) * np.resize(is_alone, units))


def study_survey(job: Job, rows: Ints, plain: NestedDesign, response: Floats) -> Survey:
    """From the respondents in the fit, and their design as if they were independent."""
    keys, sample = job.keys(UnitKeys), job.inputs.sample
    if keys.cluster_effect and not sample.design.is_clustered:
        raise job.refusal("`cluster_effect` needs the clusters. Set `cluster` in [survey].")
    slopes = (statistics(plain, response[None]).cross @ plain.within_inverse)[0] / plain.scale
    residuals = response - sample.x[rows] @ slopes
    cluster, household = clusters_and_households(job)
    survey = Survey()
    if household is not None:
        within = sample.domain if cluster is None else cluster
        correlation = household_correlation(residuals, household[rows], within[rows])
        survey = Survey(households=Households(household, correlation))
    if cluster is not None:
        survey = _with_clusters(job, replace(survey, cluster=cluster), rows, plain, response)
    unit = next((k for k in (survey.cluster, household) if k is not None), np.arange(len(sample.y)))
    return _with_weights(job, survey, rows, plain, _renumbered(unit[rows]), residuals)


def clusters_and_households(job: Job) -> tuple[Ints | None, Ints | None]:
    """Clusters whose members all give one answer are households, whatever the spec calls them."""
    sample, design = job.inputs.sample, job.inputs.sample.design
    if not design.is_clustered:
        return None, None
    cluster = nested_in(sample.domain, design.cluster)
    household = None if design.household is None else nested_in(cluster, design.household)
    if cluster.max() + 1 == len(cluster):
        return None, None
    answers = nested_in(cluster, np.unique(sample.y, return_inverse=True)[1])
    if design.clusters_are_households or cluster.max() == answers.max():
        return None, cluster
    return cluster, None if household is None or household.max() + 1 == len(cluster) else household


def _with_clusters(
    job: Job, survey: Survey, rows: Ints, plain: NestedDesign, response: Floats
) -> Survey:
    keys, sample = job.keys(UnitKeys), job.inputs.sample
    weighting, without = survey.weighting(rows, plain.member), replace(survey, cluster=None)
    assert weighting is not None and survey.cluster is not None
    clusters = len(weighting.group)
    if weighting.sizes.sum() - clusters < FEWEST_CONTRASTS + plain.within_rank:
        return without
    if clusters - len(np.unique(sample.domain[rows])) < FEWEST_CONTRASTS:
        return replace(without, is_confounded=True)
    x, group = sample.x[rows], plain.sampled[plain.member]
    is_joint = keys.model == "mixed" and keys.method != "moments"
    try:
        ratio = twofold.fit_cluster_ratio(
            weighting,
            lambda candidate: nested_design(x, group, plain.groups, candidate),
            response,
            cast(Method, keys.method) if is_joint else None,
        )
    except UnidentifiedError:  # which the fit itself reports
        return without
    effect = twofold.design_effect(replace(weighting, ratio=ratio))
    if keys.cluster_effect is False:
        return replace(without, design_effect=effect)
    shares = shares_of_clusters(job, survey.cluster)
    return replace(survey, cluster_ratio=ratio, shares=shares, design_effect=effect)


def shares_of_clusters(job: Job, cluster: Ints) -> ClusterShares | None:
    """For (n,) clusters that lie within domains. None without population sizes."""
    sample, known, sizes = job.inputs.sample, job.inputs.cluster_sizes, job.inputs.domains.sizes
    if sizes is None:
        return None
    domain = parents(cluster, sample.domain)
    seen, weights = (group_sums(w, cluster, len(domain)) for w in (sample.persons, sample.weight))
    if known is None:
        whole, squares = twofold.assumed_sizes(domain, seen, weights, sizes)
    else:
        whole, squares = np.zeros(len(domain)), known.squares
        whole[cluster] = known.of_respondent
    return twofold.cluster_shares(domain, seen, whole, sizes, squares)


def _with_weights(
    job: Job, survey: Survey, rows: Ints, plain: NestedDesign, unit: Ints, residuals: Floats
) -> Survey:
    keys, weights = job.keys(UnitKeys), _weights_of_the_unseen(job)
    if np.ptp(job.inputs.sample.weight) == 0:
        return survey
    member = plain.member
    unweighted = survey.weighting(rows, member) or weighting_of(member, member, None, None)
    # Where clusters differ in size, the model's own weights differ from equal ones harmlessly.
    unweighted = replace(unweighted, ratio=0.0)
    tested = [residuals]
    if keys.offer.gives_any_indicator:
        tested.append(np.abs(plain.split(residuals)[1]))
    own = job.inputs.sample.weight[rows]
    z = max((weights_effect(unweighted, own, unit, values) for values in tested), key=abs)
    is_used = abs(z) > INFORMATIVE_Z if keys.weighted is None else keys.weighted
    return replace(survey, weights=weights if is_used else None, weights_z=z)


def _weights_of_the_unseen(job: Job) -> Floats:
    """Where respondents count for themselves, the model stands for the others alone."""
    sample, sizes, cells = job.inputs.sample, job.inputs.domains.sizes, job.inputs.cells
    is_linked = cells is not None and cells.of_respondent is not None
    if sizes is None or (job.estimate.offer.gives_any_indicator and not is_linked):
        return sample.weight
    weights = sample.weight * sizes.sum() / sample.weight.sum()
    return np.asarray(np.maximum(weights - sample.persons, LEAST_UNSEEN * weights))


def _renumbered(codes: Ints) -> Ints:
    return np.asarray((np.cumsum(np.bincount(codes) > 0) - 1)[codes])

"""From the spec's `[evaluation]` to the number of units to draw from each stratum."""

from collections.abc import Callable

import numpy as np
import polars as pl

from comarca.deliveries.arrays.respondents.sample import households_of, strata_and_clusters
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.linking.sums import by_domain
from comarca.deliveries.named_columns import responses
from comarca.errors import InputError
from comarca.evaluation.sampling import SamplingPlan, allocate
from comarca.evaluation.study_spec import CLUSTER, HOUSEHOLD, STRATUM, nesting_columns
from comarca.evaluation.two_stage import TwoStagePlan
from comarca.methods.arrays import Floats, Ints
from comarca.spec import Spec

Plan = SamplingPlan | TwoStagePlan

USUAL_TAKE = 10


def plan_for(census: Linked, surveyed: Callable[[], Floats]) -> tuple[SamplingPlan, str]:
    """The plan, and the plan in words. `surveyed` reads the real survey's size in each domain."""
    keys = census.spec.evaluation
    stratum = _strata(census)
    units = np.bincount(stratum[stratum >= 0])
    shares: Floats | Ints = np.ones(len(units)) if keys.allocation == "equal" else units
    if keys.sampling == "domain_sizes":
        shares = surveyed()
    total = keys.sample_size or round(surveyed().sum())
    if total > units.sum():
        raise InputError(
            f"[evaluation]: a sample of {total:,} is more than the register's {units.sum():,} "
            "rows. Lower `sample_size`."
        )
    # A stratum that gets nobody would be missing from every national figure.
    sizes = np.minimum(np.maximum(allocate(total, shares), shares > 0), units)
    plan = SamplingPlan(np.where(stratum < 0, len(sizes), stratum), np.r_[sizes, 0])
    return plan, f"{sizes.sum():,} rows each, {_manner(census)}, without replacement"


def staged(
    spec: Spec, plan: SamplingPlan, manner: str, units: pl.DataFrame, per_cluster: float
) -> tuple[Plan, str]:
    """The plan with the spec's clusters, households and unequal chances, if it has any."""
    keys, (cluster, household) = spec.evaluation, nesting_columns(spec)
    if not (cluster or household or keys.weight_spread or keys.informative):
        return plan, manner
    households = _within(plan.stratum, units[HOUSEHOLD])
    two_stage = TwoStagePlan(
        plan.stratum,
        _within(plan.stratum, units[CLUSTER]) if cluster else households,
        households,
        plan.sizes,
        per_cluster if cluster else 1,
        _propensities(spec, units),
        keys.weight_spread,
    )
    drawn = f"whole households (`{household}`)" if household else "rows"
    words = [f"about {manner}"]
    if cluster:
        words.append(f"clusters (`{cluster}`) by size, then about {per_cluster:g} {drawn} in each")
    elif household:
        words.append(drawn)
    if keys.weight_spread:
        words.append(f"chances vary at random by {keys.weight_spread:g} on the log scale")
    if low := keys.informative:
        words.append(f"the half lower in `{low.column}` has {low.rate:g} times the chance")
    return two_stage, "; ".join(words)


def _within(stratum: Ints, code: pl.Series) -> Ints:
    return np.unique(stratum * (len(code) + 1) + code.to_numpy(), return_inverse=True)[1]


def _propensities(spec: Spec, units: pl.DataFrame) -> Floats:
    """Values at the median count as lower only where none is below it, as for a rare 0/1."""
    keys = spec.evaluation.informative
    if keys is None:
        return np.ones(units.height)
    values = units[keys.column]
    if not values.dtype.is_numeric() or values.drop_nulls().n_unique() < 2:
        raise InputError(
            f"[evaluation]: `informative` needs numbers that vary, and `{keys.column}` has none. "
            "Name another column."
        )
    middle = values.median()
    is_lower = values < middle if (values < middle).any() else values <= middle
    return np.where(is_lower.fill_null(False).to_numpy(), keys.rate, 1.0)


def _strata(census: Linked) -> Ints:
    """Of each unit; -1 for one without a domain."""
    keys, domain = census.spec.evaluation, census.domain["survey"].astype(np.int64)
    if keys.sampling == "simple":
        return np.minimum(domain, 0)
    if keys.strata is None:
        return domain
    return np.where(domain < 0, -1, census.sources["survey"].labels[STRATUM].index)


def _manner(census: Linked) -> str:
    keys = census.spec.evaluation
    if keys.sampling == "simple":
        is_plain = not (any(nesting_columns(census.spec)) or keys.weight_spread or keys.informative)
        return "by simple random sampling" if is_plain else "without strata"
    if keys.sampling == "stratified":
        strata = f"`{keys.strata}`" if keys.strata else "domain"
        return f"stratified by {strata} with {keys.allocation} allocation"
    return "spread over the domains as the survey is"


def survey_take(linked: Linked) -> int:
    """The real survey's households in a cluster, on average."""
    stratum, cluster = strata_and_clusters(linked)
    if cluster is None:
        return USUAL_TAKE
    household = households_of(linked, stratum, cluster)
    households = len(cluster) if household is None else int(household.max()) + 1
    return max(1, round(households / (cluster.max() + 1)))


def survey_sizes(linked: Linked) -> Floats:
    """(D,) respondents of the real survey, also where it has one row for each domain."""
    survey, estimates = linked.sources["survey"], linked.spec.estimates
    domain, count = linked.domain["survey"], len(linked.codes)
    if not any(estimate.is_area_level for estimate in estimates):
        return by_domain(None, domain, count)
    for estimate in estimates:
        column = estimate.trials or estimate.sample_size
        if column or isinstance(estimate.response, tuple):
            columns = (column,) if column else responses(estimate)
            return by_domain(np.nansum([survey.numbers[c] for c in columns], axis=0), domain, count)
    raise InputError(
        f"{survey.name} does not say how many responded in each domain. Name that column as an "
        "estimate's `sample_size`, or give [evaluation] another `sampling` and a `sample_size`."
    )

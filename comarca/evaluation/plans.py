"""From the spec's `[evaluation]` to the number of units to draw from each stratum."""

from collections.abc import Callable

import numpy as np

from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.linking.sums import by_domain
from comarca.deliveries.named_columns import responses
from comarca.errors import InputError
from comarca.evaluation.sampling import SamplingPlan, allocate
from comarca.evaluation.study_spec import STRATUM
from comarca.methods.arrays import Floats, Ints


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
        return "by simple random sampling"
    if keys.sampling == "stratified":
        strata = f"`{keys.strata}`" if keys.strata else "domain"
        return f"stratified by {strata} with {keys.allocation} allocation"
    return "spread over the domains as the survey is"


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

"""A survey of counts or direct estimates has a row for each old domain. A merger joins them."""

from dataclasses import replace

import numpy as np

from comarca.deliveries.linking.domains import reference_of
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.matching import respell
from comarca.deliveries.named_columns import responses
from comarca.errors import listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats, Ints
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.indicators import ADDITIVE


def with_merged_rows(linked: Linked, estimate: EstimateSpec) -> tuple[Linked, tuple[Check, ...]]:
    """Counts add up. Estimates are weighted by the old domains' populations, or left out."""
    survey, domain = linked.sources["survey"], linked.domain["survey"].copy()
    if not (estimate.is_area_level and linked.spec.boundaries):
        return linked, ()
    old, sizes = survey.labels[survey.wanted.domain[0]].index, _old_sizes(linked)
    numbers = {name: values.copy() for name, values in survey.numbers.items()}
    joined, lost = list[str](), list[str]()
    for merged in np.flatnonzero(np.bincount(domain[domain >= 0]) > 1).tolist():
        rows = np.flatnonzero(domain == merged)
        if len(set(old[rows].tolist())) < len(rows):
            continue  # a row that comes twice, which is refused later
        rows = rows[np.argsort(old[rows])]
        is_whole = linked.sizes is not None and np.isclose(sizes[rows].sum(), linked.sizes[merged])
        _join(numbers, rows, sizes[rows] if is_whole else None, estimate)
        domain[rows[1:]] = -1
        is_lost = np.isnan(numbers[responses(estimate)[0]][rows[0]])
        (lost if is_lost else joined).append(linked.codes[merged])
    checks = []
    if joined:
        verdict = (
            f"{survey.name}: the rows of the domains that became {listing(joined)} were joined."
        )
        checks.append(Check("merged_rows", len(joined), verdict))
    if lost:
        verdict = (
            f"{survey.name}: the estimates of the domains that became {listing(lost)} were left "
            "out. Joining them needs a value and a population for each, and an indicator that "
            "adds up. Give the old domains' sizes in that period's [totals], or join the rows."
        )
        checks.append(Check("merged_rows_left_out", len(lost), verdict, attention=True))
    sources = {**linked.sources, "survey": replace(survey, numbers=numbers)}
    return replace(linked, sources=sources, domain={**linked.domain, "survey": domain}), (*checks,)


def _join(
    numbers: dict[str, Floats], rows: Ints, sizes: Floats | None, estimate: EstimateSpec
) -> None:
    """Into the first of the rows."""
    count = estimate.trials or estimate.sample_size
    weights = sizes if sizes is not None else numbers[count][rows] if count else np.ones(len(rows))
    shares = weights / weights.sum() if weights.sum() > 0 else np.full(len(rows), 1 / len(rows))
    factors = dict.fromkeys(numbers, shares)  # for covariates
    factors |= {name: np.ones(len(rows)) for name in (*responses(estimate), count) if name}
    if estimate.variance:
        can_join = sizes is not None and estimate.indicators[0] in ADDITIVE
        of_estimate = shares if can_join else shares * np.nan
        if estimate.indicators == ("total",):
            of_estimate = np.ones(len(rows))
        factors |= {responses(estimate)[0]: of_estimate, estimate.variance: of_estimate**2}
    for name, factor in factors.items():
        numbers[name][rows[0]] = factor @ numbers[name][rows]


def _old_sizes(linked: Linked) -> Floats:
    """Of each row of the survey, the population that had its code; NaN where that is unknown."""
    survey, reference = linked.sources["survey"], reference_of(linked.sources)
    own, theirs = (source.labels[source.wanted.domain[0]] for source in (survey, reference))
    if linked.sizes is None:
        return np.full(len(own.index), np.nan)
    persons = reference.numbers[reference.size] if reference.size else reference.persons
    placed, width = linked.domain[reference.role] >= 0, len(theirs.levels) + 1
    keys = linked.domain[reference.role][placed].astype(np.int64) * width + theirs.index[placed]
    known, index = np.unique(keys, return_inverse=True)
    sizes = np.bincount(index, None if persons is None else persons[placed])
    spelt = own.onto(respell(own.levels, theirs.levels, survey.name, reference.name), theirs.levels)
    sought = linked.domain["survey"].astype(np.int64) * width + spelt.index
    at = known.searchsorted(sought).clip(max=len(known) - 1)
    return np.where(known[at] == sought, sizes[at], np.nan)

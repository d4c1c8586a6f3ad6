"""Columns that have one value for each domain: area covariates, larger areas and names."""

import numpy as np

from comarca.deliveries.arrays.design_matrix import Values
from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import Coded, Index, fewest_to_quote, spelt
from comarca.deliveries.linking.linked import Linked
from comarca.errors import InputError, suggestion
from comarca.estimation.chain.inputs import Domains, Grouping
from comarca.methods.arrays import Bools, Floats, group_means
from comarca.schemas.estimate import EstimateSpec

_MOST_NAMES = 30


def column_of(source: Source, name: str, as_category: bool) -> Values:
    if name in source.labels and (as_category or name not in source.numbers):
        return source.labels[name]
    numbers = source.numbers[name]
    if not as_category:
        return numbers
    distinct, index = np.unique(numbers, return_inverse=True)
    labels = [None if np.isnan(value) else spelt(value) for value in distinct.tolist()]
    return Coded((), index.astype(np.int32)).relabelled(labels)


def is_missing(values: Values) -> Bools:
    return values.is_missing if isinstance(values, Coded) else np.isnan(values)


def nowhere(linked: Linked, name: str, use: str) -> InputError:
    files = " or ".join(source.name for source in linked.sources.values())
    known = [column for source in linked.sources.values() for column in source.header]
    return InputError(
        f"there is no column `{name}` in {files}, for {use}.{suggestion(name, known)} "
        "Correct the name, or map theirs to it with `rename`."
    )


def domain_values(linked: Linked, name: str, as_category: bool, use: str) -> Values:
    """From the totals, the register or the survey: the first that has it for every domain."""
    roles = [r for r in ("totals", "register", "survey") if r in linked.sources]
    gaps = None
    for role in (role for role in roles if linked.sources[role].has(name)):
        values = _constant(linked, role, name, as_category, use)
        if not is_missing(values).any():
            return values
        gaps = gaps or InputError(
            f"{linked.sources[role].name} has no `{name}` for "
            f"{linked.quoted(np.flatnonzero(is_missing(values)))}, and {use} needs it for every "
            "domain. Add the values there, or give the column in [totals]."
        )
    raise gaps or nowhere(linked, name, use)


def _constant(linked: Linked, role: str, name: str, as_category: bool, use: str) -> Values:
    source, domain = linked.sources[role], linked.domain[role]
    column = column_of(source, name, as_category)
    values = _as_numbers(column)
    first, differs = _first(values, domain, len(linked.codes))
    size = source.size
    if differs.any() and size and not isinstance(column, Coded):
        # Rows of the totals share a domain only where a boundary change has merged them.
        rows = domain >= 0
        merged = group_means(
            values[rows], source.numbers[size][rows], domain[rows].astype(np.int64), len(first)
        )
        return np.where(np.isin(np.arange(len(first)), domain[differs]), merged, first)
    if differs.any():
        raise InputError(
            f"{source.places.at(name, differs)}: {use} needs one value for each domain, and it "
            f"varies within {linked.quoted(np.unique(domain[differs]))}. Give it by domain in "
            "[totals], with `size` if domains merge."
        )
    if isinstance(column, Coded):
        return Coded(column.levels, np.nan_to_num(first, nan=-1).astype(np.int32)).trimmed()
    return first


def _as_numbers(column: Values) -> Floats:
    if isinstance(column, Coded):
        return np.where(column.is_missing, np.nan, column.index)
    return column


def _first(values: Floats, domain: Index, domains: int) -> tuple[Floats, Bools]:
    """One known value of each domain, and the rows that have another."""
    known = ~np.isnan(values) & (domain >= 0)
    first = np.full(domains, np.nan)
    first[domain[known][::-1]] = values[known][::-1]
    return first, known & (values != first[domain])


def domains_for(linked: Linked, estimate: EstimateSpec) -> Domains:
    groupings = {}
    for name in estimate.grouping_columns:
        groups = domain_values(linked, name, True, "a larger area")
        assert isinstance(groups, Coded)
        groupings[name] = Grouping(groups.levels, groups.index.astype(np.int64))
    return Domains(linked.codes, linked.sizes, _names(linked), groupings, linked.empty)


def _names(linked: Linked) -> tuple[str | None, ...] | None:
    """A domain that has several names, as after a merger, shows them all."""
    for role in ("totals", "register", "survey"):
        source = linked.sources.get(role)
        column = getattr(source.wanted.section, "domain_name", None) if source else None
        if source and column:
            names, domain = source.labels[column], linked.domain[role].astype(np.int64)
            is_named = (domain >= 0) & ~names.is_missing
            pairs = (domain * len(names.levels) + names.index)[is_named]
            found: list[list[str]] = [[] for _ in linked.codes]
            distinct, counts = np.unique(pairs, return_counts=True)
            if source.count is not None:
                counts = np.bincount(distinct.searchsorted(pairs), source.count[is_named])
            owners = distinct // len(names.levels)
            per_domain = np.bincount(owners, minlength=len(found))
            fewest = fewest_to_quote(linked.spec, role)
            for pair, owner, count in zip(distinct.tolist(), owners, counts, strict=True):
                name = names.levels[pair % len(names.levels)]
                # A stray name of few units may be a value of theirs, from a column out of place.
                if count >= fewest or (per_domain[owner] == 1 and any(map(str.isalpha, name))):
                    found[owner].append(name)
            if per_domain.max() > _MOST_NAMES:
                raise InputError(
                    f"{source.name}, column `{column}`: one domain has over {_MOST_NAMES} names. "
                    "Set `domain_name` to a column that names the domain."
                )
            return tuple(" + ".join(own) or None for own in found)
    return None

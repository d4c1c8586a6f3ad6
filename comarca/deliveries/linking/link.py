"""The sources joined by domain and by id, with a summary of what matched and what did not."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.linking.boundaries import Changes, changes_from
from comarca.deliveries.linking.domains import Placement, place, reference_of
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.linking.summary import summary
from comarca.deliveries.linking.sums import by_domain
from comarca.deliveries.linking.total_rows import without_total_rows
from comarca.deliveries.linking.units import completed, link_checks, register_rows
from comarca.errors import InputError
from comarca.methods.arrays import Floats, Ints
from comarca.spec import Spec


def link(spec: Spec, sources: Mapping[str, Source]) -> Linked:
    checks = [check for source in sources.values() for check in source.checks]
    tables = {role: source for role, source in sources.items() if role != "boundaries"}
    _require_alike(tables)
    if "totals" in tables:
        others = [source for role, source in tables.items() if role != "totals"]
        totals, set_aside = without_total_rows(tables["totals"], others)
        tables["totals"] = _by_code(totals)
        checks += set_aside
    changes = None
    if spec.boundaries:
        changes = changes_from(sources["boundaries"], spec.boundaries, reference_of(tables))
    placement, unit = _place_and_identify(spec, tables, changes)
    domain, found, in_both = placement.of_row, unit, frozenset[str]()
    if unit is not None:
        survey, register = tables["survey"], tables["register"]
        moved = (unit >= 0) & (domain["register"][unit] != domain["survey"])
        checks += link_checks(survey, register, unit, int((moved & (domain["survey"] >= 0)).sum()))
        in_both = frozenset(filter(survey.has, (*register.numbers, *register.labels)))
        tables["survey"] = completed(survey, register, unit)
        unit = np.where(moved, -1, unit)
    sizes = _sizes(tables, placement)
    linked = Linked(spec, tables, placement.codes, placement.empty, domain, sizes, unit, ())
    linked = replace(linked, register_row=found, in_both=in_both)
    if problems := list(_more_than_everyone(linked)):
        raise InputError(*problems)
    return replace(linked, checks=(*checks, *placement.checks, *summary(linked)))


def _require_alike(sources: Mapping[str, Source]) -> None:
    if "survey" not in sources:
        raise InputError("[survey] has no `path`. Add one, or pass a frame as `survey`.")
    columns = len(sources["survey"].wanted.domain)
    for role, source in sources.items():
        if len(source.wanted.domain) != columns:
            raise InputError(
                f"`domain` in [{role}] and in [survey] name different numbers of columns. "
                "Name the same ones, in the same order."
            )
    if "register" in sources and sources["register"].wanted.id and not sources["survey"].wanted.id:
        raise InputError("[register] has an `id` and [survey] has none. Add it, or remove both.")


def _by_code(totals: Source) -> Source:
    """So that the rows of merging domains add up in one order."""
    keys = [totals.labels[column].index for column in reversed(totals.wanted.domain)]
    return totals.subset(np.lexsort(keys))


def _place_and_identify(
    spec: Spec, sources: Mapping[str, Source], changes: Changes | None
) -> tuple[Placement, Ints | None]:
    unit, problems = None, tuple[str, ...]()
    if "register" in sources and sources["survey"].wanted.id:
        try:
            unit = register_rows(sources["survey"], sources["register"])
        except InputError as error:
            problems = error.problems
    try:
        placement = place(spec, sources, changes)
    except InputError as error:
        problems = (*error.problems, *problems)
    if problems:
        raise InputError(*problems)
    return placement, unit


def _sizes(sources: Mapping[str, Source], placement: Placement) -> Floats | None:
    reference = reference_of(sources)
    if reference.role == "register":
        return by_domain(reference.persons, placement.of_row["register"], len(placement.codes))
    if reference.size is None:
        return None
    sizes = reference.numbers[reference.size]
    if np.isnan(sizes).any():
        raise InputError(
            f"{reference.places.at(reference.size, np.isnan(sizes))}: no population size. "
            "Fill it in, or list the domain in `ignore_domains`."
        )
    return by_domain(sizes, placement.of_row["totals"], len(placement.codes))


def _more_than_everyone(linked: Linked) -> Iterator[str]:
    if linked.sizes is None:
        return
    survey = linked.sources["survey"]
    observed = by_domain(survey.persons, linked.domain["survey"], len(linked.codes))
    if len(crowded := np.flatnonzero(observed > linked.sizes * (1 + 1e-9))):
        yield (
            f"{survey.name} has more respondents in {linked.quoted(crowded)} than "
            f"{reference_of(linked.sources).name} has population. Check that the population is "
            "complete and counted in units, not thousands, and that no respondent comes twice."
        )

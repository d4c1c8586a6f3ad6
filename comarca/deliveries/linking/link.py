"""The sources joined by domain and by id, with a summary of what matched and what did not."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.cleaning.streamed import with_units
from comarca.deliveries.labels import in_order
from comarca.deliveries.linking.boundaries import Changes, changes_from
from comarca.deliveries.linking.domains import Placement, place, reference_of
from comarca.deliveries.linking.linked import Linked, Neighbours
from comarca.deliveries.linking.summary import summary
from comarca.deliveries.linking.sums import by_domain
from comarca.deliveries.linking.total_rows import without_total_rows
from comarca.deliveries.linking.units import completed, link_checks, register_rows
from comarca.deliveries.locate import PERIOD, patterns
from comarca.deliveries.periods import EARLIER
from comarca.errors import InputError
from comarca.methods.arrays import Floats, Ints
from comarca.schemas.sources import NeighboursSpec
from comarca.spec import Spec


def link(spec: Spec, sources: Mapping[str, Source]) -> Linked:
    """The published period, with the earlier ones. Its boundary changes apply to them all."""
    own = {role: source for role, source in sources.items() if EARLIER not in role}
    linked, changes = _link_period(spec, own, None)
    survey, is_dated = own["survey"], {r: PERIOD in path for r, path in patterns(spec).items()}
    by_role = {role: dict(own[role].earlier) for role in linked.sources}
    for key in sources.keys() - own.keys():
        role, _, period = key.partition(EARLIER)
        by_role[role][period] = sources[key]
    shared = {
        r: own[r] for r in by_role if not (own[r].period or (is_dated.get(r) and own[r].is_file))
    }
    earlier, incomplete, problems = {}, {}, list[str]()
    for period in sorted(by_role["survey"]):
        found = {role: shared.get(role) or _of_period(by_role[role], period) for role in by_role}
        if lacking := [role for role, source in found.items() if source is None]:
            incomplete[period] = " or ".join(lacking)
            continue
        tables = {role: source for role, source in found.items() if source}
        try:
            earlier[period] = _link_period(spec.for_earlier(period), tables, changes, linked)[0]
        except InputError as error:
            problems += [f"In {period}: {problem}" for problem in error.problems]
    if problems:
        raise InputError(*problems)
    return replace(
        linked,
        neighbours=_neighbours(own["neighbours"], changes) if "neighbours" in own else None,
        period=survey.period or (None if "survey" in shared else spec.period),
        earlier=earlier,
        incomplete=incomplete,
    )


def _of_period(sources: Mapping[str, Source], period: str) -> Source | None:
    return next(
        (own for label, own in sources.items() if label.casefold() == period.casefold()), None
    )


def _neighbours(source: Source, changes: Changes | None) -> Neighbours:
    """A row with one code names a domain without a neighbour."""
    section = source.wanted.section
    assert isinstance(section, NeighboursSpec)
    sides = [source.labels[column] for column in section.pair]
    if changes:
        sides = [changes.applied(side, source)[0] for side in sides]
    codes = in_order(code for side in sides for code in side.levels)
    pairs = np.column_stack([side.onto(side.levels, codes).index for side in sides])
    return Neighbours(
        source.name, codes, pairs[(pairs >= 0).all(axis=1)].astype(np.int64), source.is_map
    )


def _link_period(
    spec: Spec,
    sources: Mapping[str, Source],
    changes: Changes | None,
    published: Linked | None = None,
) -> tuple[Linked, Changes | None]:
    checks = [check for source in sources.values() for check in source.checks]
    tables = {r: source for r, source in sources.items() if r not in ("boundaries", "neighbours")}
    _require_alike(tables)
    if "totals" in tables:
        others = [source for role, source in tables.items() if role != "totals"]
        totals, set_aside = without_total_rows(tables["totals"], others)
        tables["totals"] = _by_code(totals)
        checks += set_aside
    if spec.boundaries and changes is None:
        changes = changes_from(sources["boundaries"], spec.boundaries, reference_of(tables))
    if "register" in tables and tables["register"].stream and (ids := tables["survey"].wanted.id):
        tables["register"] = with_units(tables["register"], tables["survey"].ids[ids])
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
    return replace(
        linked, checks=(*checks, *placement.checks, *summary(linked, published))
    ), changes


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

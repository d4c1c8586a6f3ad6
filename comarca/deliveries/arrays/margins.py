"""Population means of a term from a totals file, with columns such as `age` and `sex=female`."""

import numpy as np

from comarca.deliveries.arrays.design_matrix import Term
from comarca.deliveries.cleaning.long_totals import level_columns
from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import in_order
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.matching import respell
from comarca.deliveries.named_columns import margin_parts
from comarca.errors import InputError, listing
from comarca.methods.arrays import Floats, divide, group_sums
from comarca.schemas.sources import TotalsSpec

# Published counts are rounded or perturbed, so the levels need not add up to the size exactly.
_SHARE_OFF = 0.01
_UNITS_OFF_BY_LEVEL = 3


def margin_levels(totals: Source, variable: str) -> tuple[str, ...]:
    if columns := level_columns(totals.numbers, totals.wanted, variable):
        return in_order(column.partition("=")[2] for column in columns)
    parts = (part for column in totals.numbers for part in margin_parts(column, totals.wanted))
    return in_order(part.partition("=")[2] for part in parts if part.startswith(f"{variable}="))


def inhabited_levels(linked: Linked, variable: str) -> list[str]:
    totals, rows = linked.sources["totals"], linked.domain["totals"] >= 0
    columns = {level: f"{variable}={level}" for level in margin_levels(totals, variable)}
    return [
        level
        for level, column in columns.items()
        if column not in totals.numbers or totals.numbers[column][rows].any()
    ]


def has_margins(totals: Source, name: str) -> bool:
    variables = sorted(name.split(":"))
    return any(_variables(totals, column) == variables for column in totals.numbers)


def _variables(totals: Source, column: str) -> list[str]:
    return sorted(part.partition("=")[0] for part in margin_parts(column, totals.wanted))


def margin_means(linked: Linked, term: Term, levels: dict[str, tuple[str, ...]]) -> Floats:
    """(D, every level of the term). One level of a factor may be left out: it is the remainder."""
    totals = linked.sources["totals"]
    columns = _columns(totals, term, levels)
    absent = [k for k, label in enumerate(term.labels) if label not in columns]
    means = np.zeros((len(linked.codes), len(term.labels)))
    for k, label in enumerate(term.labels):
        if label in columns:
            means[:, k] = _means(linked, totals, columns[label])
    if term.numbers or len(term.factors) > 1:
        if needed := [term.labels[k] for k in absent if k in term.kept]:
            raise InputError(
                f"{totals.name} has no column {listing(f'`{n}`' for n in needed)}. Add it, "
                "or give a [register]."
            )
        return means
    return _adding_up(linked, term, means, absent)


def _columns(totals: Source, term: Term, levels: dict[str, tuple[str, ...]]) -> dict[str, str]:
    """The file's column for each of the term's labels, whatever its order and spelling."""
    ours: dict[str, str] = {name: name for name in term.numbers}
    for name in term.factors:
        theirs = margin_levels(totals, name)
        spelt = respell(theirs, levels[name], f"{totals.name}, `{name}`", "the survey")
        ours |= {f"{name}={a}": f"{name}={b}" for a, b in zip(theirs, spelt, strict=True)}
    columns: dict[str, str] = {}
    for column in totals.numbers:
        parts = {p.partition("=")[0]: ours.get(p) for p in margin_parts(column, totals.wanted)}
        if sorted(parts) == sorted(term.variables) and None not in parts.values():
            label = ":".join(parts[name] or "" for name in term.variables)
            if columns.setdefault(label, column) != column:
                raise InputError(
                    f"{totals.name}: the columns `{columns[label]}` and `{column}` mean the same. "
                    "Keep one, or add them up."
                )
    return columns


def _means(linked: Linked, totals: Source, column: str) -> Floats:
    section, domain = totals.wanted.section, linked.domain["totals"].astype(np.int64)
    assert isinstance(section, TotalsSpec)
    rows, count = domain >= 0, len(linked.codes)
    values, times = totals.numbers[column], np.bincount(domain[rows], minlength=count)
    if (gaps := np.isnan(values) & rows).any():
        raise InputError(f"{totals.places.at(column, gaps)}: no value. Fill it in; none is 0.")
    if not times.all():
        raise InputError(
            f"{totals.name} has no row for {linked.quoted(np.flatnonzero(times == 0))}, and "
            f"`{column}` is needed for every domain. Add the rows."
        )
    if section.values == "means" and times.max() == 1:
        return group_sums(values[rows], domain[rows], count)
    sizes = linked.sizes if section.values == "totals" else None
    if totals.size:
        own = totals.numbers[totals.size]
        values = values * own if section.values == "means" else values
        sizes = group_sums(own[rows], domain[rows], count)
    if sizes is None or not (sizes > 0).all():
        raise InputError(
            f"{totals.name}, column `{column}`: its mean needs the size of every domain. Set "
            '`size` in [totals]; if the column holds means already, set values = "means".'
        )
    return divide(group_sums(values[rows], domain[rows], count), sizes)


def _adding_up(linked: Linked, term: Term, shares: Floats, absent: list[int]) -> Floats:
    rounding = 0 if linked.sizes is None else _UNITS_OFF_BY_LEVEL * len(term.labels) / linked.sizes
    excess = shares.sum(axis=1) - 1
    is_off = np.abs(excess) > np.maximum(_SHARE_OFF, np.minimum(rounding, 0.5))
    short, over = np.maximum(-excess, 0), np.maximum(excess, 0)
    # Rounding errs both ways; a level that was left out makes every domain fall short.
    if len(absent) == 1 and short.mean() > 3 * over.mean() + 1e-9:
        shares[:, absent[0]] = short
        is_off &= excess > 0
    if is_off.any():
        lacking = listing(f"`{term.labels[k]}`" for k in absent)
        remedy = (
            f"Add the columns {lacking}."
            if len(absent) > 1
            else "Check that no level is left out or counted twice, and `values` in [totals]: "
            '"totals" takes counts, and "means" takes shares between 0 and 1.'
        )
        raise InputError(
            f"{linked.sources['totals'].name}: the levels of `{term.name}` do not add up to the "
            f"population of {linked.quoted(np.flatnonzero(is_off))}. {remedy}"
        )
    return shares

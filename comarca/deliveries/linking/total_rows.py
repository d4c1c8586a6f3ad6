"""Rows of a totals file that are sums of its other rows, and so no domains."""

from collections.abc import Sequence

import numpy as np

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import spelt
from comarca.deliveries.linking.nesting import levels_of, rounding_unit
from comarca.deliveries.matching import respell
from comarca.deliveries.raw_table import counted
from comarca.deliveries.reading.total_words import is_total_word
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools, Floats
from comarca.schemas.sources import TotalsSpec

_ROUNDING = 0.001  # offices round or perturb each count, so that a total is off by a little


def without_total_rows(totals: Source, others: Sequence[Source]) -> tuple[Source, list[Check]]:
    """A code that the survey or the register has is a domain, whatever it is called."""
    section = totals.wanted.section
    assert isinstance(section, TotalsSpec)
    height = len(totals.labels[totals.wanted.domain[0]].index)
    is_total, is_foreign, is_blank = (np.zeros(height, dtype=bool) for _ in range(3))
    known_levels, is_named = {}, {}
    for position, column in enumerate(totals.wanted.domain):
        codes = totals.labels[column]
        known = {
            c for source in others for c in source.labels[source.wanted.domain[position]].levels
        }
        ignored = [spelt(code) for code in section.ignore_domains]
        ignored = respell(ignored, codes.levels, "`ignore_domains`", totals.name)
        named = [c in ignored or (c not in known and is_total_word(c)) for c in codes.levels]
        is_named[column] = np.array(named, dtype=bool)
        is_total |= np.array([*named, False])[codes.index]
        known_levels[column] = ~np.array(_foreign(codes.levels, known), dtype=bool)
        is_foreign |= np.append(~known_levels[column], True)[codes.index]
        is_blank |= codes.is_missing
    checks, has_register = list[Check](), any(source.role == "register" for source in others)
    for column, is_known in known_levels.items():
        is_total |= _other_levels(totals, column, is_known, is_named[column], has_register, checks)
    is_total |= _sums_of_the_rest(totals, ~is_total) & is_foreign
    if (is_blank & ~is_total).any():
        raise InputError(
            f"{totals.name}, {totals.places.of(is_blank & ~is_total)}: a row without a domain. "
            "Fill in its code, or remove it; `footer` in [totals] skips lines at the end."
        )
    if is_total.all():
        raise InputError(f"{totals.name} has only rows of totals. Check `domain` in [totals].")
    if not is_total.any():
        return totals, checks
    verdict = (
        f"{totals.name}: {counted(is_total.sum(), 'row')} set aside as totals or other levels, "
        f"not domains ({totals.places.of(is_total)})."
    )
    check = Check("total_rows", int(is_total.sum()), verdict)
    return totals.subset(np.flatnonzero(~is_total)), [check, *checks]


def _other_levels(
    totals: Source,
    column: str,
    is_known: Bools,  # by level, as is the next
    is_named: Bools,
    has_register: bool,
    checks: list[Check],
) -> Bools:
    """A register says which domains exist, so that a sum which is left does no harm beside it."""
    coded = totals.labels[column]
    among = ~coded.is_missing
    present, first = np.unique(coded.index[among], return_index=True)
    order = present[np.argsort(first)]
    if len(order) < 2:
        return np.zeros(len(among), dtype=bool)
    codes = [coded.levels[k] for k in order]
    persons = sum((np.nan_to_num(own) for own in _counts(totals)[:1]), np.zeros(len(among)))
    sizes = np.bincount(coded.index[among], persons[among]).astype(np.float64)[order]
    found = levels_of(codes, sizes, is_known[order], is_named[order], rounding_unit(persons))
    largest = np.argsort(-sizes, kind="stable")
    if found.is_unresolved and not has_register:
        suspects = [f"`{codes[k]}`" for k in largest if not is_known[order[k]]]
        raise InputError(
            f"{totals.name} mixes geographic levels, and would count people several times. The "
            f"largest rows that the survey lacks are {listing(suspects, 20)}. List those that are "
            "sums in `ignore_domains` of [totals], or choose one level with `keep`."
        )
    if found.is_doubtful.any() and not has_register:
        suspects = [f"`{codes[k]}`" for k in largest if found.is_doubtful[k]]
        verdict = (
            f"{totals.name}: {listing(suspects)} may be sums of other rows, and count as domains. "
            "If they are sums, list them in `ignore_domains` of [totals]."
        )
        checks.append(Check("totals_doubtful_sums", len(suspects), verdict, attention=True))
    return np.isin(coded.index, order[found.is_other])


def _counts(totals: Source) -> list[Floats]:
    """The columns that count people, the size first."""
    section = totals.wanted.section
    are_means = isinstance(section, TotalsSpec) and section.values == "means"
    levels = [own for name, own in totals.numbers.items() if "=" in name and not are_means]
    return [totals.numbers[totals.size], *levels] if totals.size else levels


def _foreign(codes: Sequence[str], known: set[str]) -> list[bool]:
    bare = {code.casefold().lstrip("0") for code in known}
    return [code.casefold().lstrip("0") not in bare for code in codes]


def _sums_of_the_rest(totals: Source, among: Bools) -> Bools:
    """Rows that hold half of each column of counts. The table must be long enough to tell."""
    counts = _counts(totals)
    is_sum = among & (bool(counts) and among.sum() > 3)
    for values in counts:
        half = np.nansum(values[among]) / 2
        is_sum &= np.abs(values - half) <= _ROUNDING * half
    return is_sum

"""Rows of a totals file that are sums of its other rows, and so no domains."""

from collections.abc import Sequence

import numpy as np

from comarca.deliveries.cleaning.long_totals import is_total_word
from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import spelt
from comarca.deliveries.matching import respell
from comarca.deliveries.raw_table import counted
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools
from comarca.schemas.sources import TotalsSpec

_ROUNDING = 0.001  # offices round or perturb each count, so that a total is off by a little


def without_total_rows(totals: Source, others: Sequence[Source]) -> tuple[Source, list[Check]]:
    """A code that the survey or the register has is a domain, whatever it is called."""
    section = totals.wanted.section
    assert isinstance(section, TotalsSpec)
    height = len(totals.labels[totals.wanted.domain[0]].index)
    is_total, is_foreign, is_blank = (np.zeros(height, dtype=bool) for _ in range(3))
    for position, column in enumerate(totals.wanted.domain):
        codes = totals.labels[column]
        known = {
            c for source in others for c in source.labels[source.wanted.domain[position]].levels
        }
        ignored = [spelt(code) for code in section.ignore_domains]
        ignored = respell(ignored, codes.levels, "`ignore_domains`", totals.name)
        named = [c in ignored or (c not in known and is_total_word(c)) for c in codes.levels]
        is_total |= np.array([*named, False])[codes.index]
        is_foreign |= np.array([*_foreign(codes.levels, known), True])[codes.index]
        is_blank |= codes.is_missing
    is_total |= _sums_of_the_rest(totals, ~is_total) & is_foreign
    if (is_blank & ~is_total).any():
        raise InputError(
            f"{totals.name}, {totals.places.of(is_blank & ~is_total)}: a row without a domain. "
            "Fill in its code, or remove it; `footer` in [totals] skips lines at the end."
        )
    if is_total.all():
        raise InputError(f"{totals.name} has only rows of totals. Check `domain` in [totals].")
    if not is_total.any():
        return totals, []
    verdict = (
        f"{totals.name}: {counted(is_total.sum(), 'row')} set aside as totals, not domains "
        f"({totals.places.of(is_total)})."
    )
    check = Check("total_rows", int(is_total.sum()), verdict)
    return totals.subset(np.flatnonzero(~is_total)), [check]


def _foreign(codes: Sequence[str], known: set[str]) -> list[bool]:
    bare = {code.casefold().lstrip("0") for code in known}
    return [code.casefold().lstrip("0") not in bare for code in codes]


def _sums_of_the_rest(totals: Source, among: Bools) -> Bools:
    """Rows that hold half of each column of counts. The table must be long enough to tell."""
    size = totals.size
    counts = [v for name, v in totals.numbers.items() if name == size or "=" in name]
    section = totals.wanted.section
    if isinstance(section, TotalsSpec) and section.values == "means":
        counts = [totals.numbers[size]] if size else []
    is_sum = among & (bool(counts) and among.sum() > 3)
    for values in counts:
        half = np.nansum(values[among]) / 2
        is_sum &= np.abs(values - half) <= _ROUNDING * half
    return is_sum

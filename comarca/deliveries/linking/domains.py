"""Puts every row of every source in its domain. The register says which domains exist and how
they are spelt; without one the totals do, and without those the survey."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import NA, Coded, Index, fewest_to_quote, quoted_if_shared
from comarca.deliveries.linking.boundaries import Changes
from comarca.deliveries.matching import respell
from comarca.deliveries.raw_table import counted
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check
from comarca.spec import Spec

CROSSING = "/"
_MANY_ALONE, _NEARLY_ALL = 30, 0.8


@dataclass(frozen=True, repr=False)
class Placement:
    codes: tuple[str, ...]
    empty: tuple[str, ...]  # domains of the totals in which nobody lives
    of_row: Mapping[str, Index]  # by role; -1 for a row without a domain
    checks: tuple[Check, ...]


def reference_of(sources: Mapping[str, Source]) -> Source:
    return next(sources[role] for role in ("register", "totals", "survey") if role in sources)


def place(spec: Spec, sources: Mapping[str, Source], changes: Changes | None) -> Placement:
    reference = reference_of(sources)
    checks = list[Check]()
    parts = {role: _parts(source, changes, checks) for role, source in sources.items()}
    for role, source in sources.items():
        if source is not reference:
            parts[role] = _spelt_as(source, parts[role], reference, parts[reference.role], checks)
    if reference.role == "survey":
        parts["survey"] = [_without_na(part) for part in parts["survey"]]
    coded = {role: _crossed(sources[role], part) for role, part in parts.items()}
    codes = coded[reference.role].levels
    if "totals" in sources:
        _refuse_repeats(sources["totals"], None if changes else coded["totals"])
    if reference.role == "totals":
        codes = _inhabited(reference, coded["totals"])
    if not codes:
        raise InputError(f"{reference.name}: no row has a domain and a population. Check `domain`.")
    _refuse_values_as_codes(spec, reference, coded[reference.role])
    known = set(codes)
    empty = (
        [code for code in coded["totals"].levels if code not in known] if "totals" in coded else []
    )
    checks += _unknown(spec, sources["survey"], coded["survey"], reference, known)
    of_row = {role: c.onto(c.levels, codes).index for role, c in coded.items()}
    return Placement(codes, tuple(empty), of_row, tuple(checks))


def _parts(source: Source, changes: Changes | None, checks: list[Check]) -> list[Coded]:
    parts = [source.labels[column] for column in source.wanted.domain]
    if changes:
        parts[0], changed = changes.applied(parts[0], source)
        verdict = f"{source.name}: {changes.name} changed {counted(changed, 'domain code')}."
        checks.append(Check(f"{source.role}_boundary_changes", changed, verdict))
    return parts


def _spelt_as(
    source: Source, parts: list[Coded], reference: Source, known: list[Coded], checks: list[Check]
) -> list[Coded]:
    respelt, changed = [], 0
    for column, part, theirs in zip(source.wanted.domain, parts, known, strict=True):
        where = f"{source.name}, column `{column}`"
        labels = respell(part.levels, theirs.levels, where, reference.name)
        changed += sum(a != b for a, b in zip(labels, part.levels, strict=True))
        is_mark = source.role == "survey" and NA not in theirs.levels
        respelt.append(part.relabelled([None if is_mark and c == NA else c for c in labels]))
    if changed:
        verdict = (
            f"{source.name}: {counted(changed, 'domain code')} linked to {reference.name} despite "
            "a difference in zeros, spaces or letter case."
        )
        checks.append(Check(f"{source.role}_codes_respelt", changed, verdict))
    return respelt


def _without_na(part: Coded) -> Coded:
    """Among numbers, and with no register to say otherwise, NA marks a missing code."""
    if NA in part.levels and all(code.isdigit() or code == NA for code in part.levels):
        return part.relabelled([None if code == NA else code for code in part.levels])
    return part


def _crossed(source: Source, parts: Sequence[Coded]) -> Coded:
    crossed = parts[0]
    for part in parts[1:]:
        width = len(part.levels)
        pair = crossed.index.astype(np.int64) * width + part.index
        present, index = np.unique(
            np.where(crossed.is_missing | part.is_missing, -1, pair), return_inverse=True
        )
        labels = [
            None if k < 0 else crossed.levels[k // width] + CROSSING + part.levels[k % width]
            for k in present.tolist()
        ]
        if len(set(labels)) < len(labels):
            raise InputError(
                f"{source.name}: two domains get the same code when their columns are joined by "
                f"`{CROSSING}`. Remove that character from the codes with the column's `recode`."
            )
        crossed = Coded((), index.astype(np.int32)).relabelled(labels)
    return crossed


def _refuse_repeats(totals: Source, coded: Coded | None) -> None:
    """Only a boundary change may bring two rows together."""
    coded = coded or _crossed(totals, [totals.labels[column] for column in totals.wanted.domain])
    repeated = coded.counts() > 1
    if repeated.any():
        codes = listing(f"`{coded.levels[k]}`" for k in np.flatnonzero(repeated))
        raise InputError(
            f"{totals.places.at(totals.wanted.domain[0], repeated[coded.index])}: more than one "
            f"row for {codes}. Keep one row for each domain; if the file is in long form, name "
            "its columns in [totals.long]."
        )


def _refuse_values_as_codes(spec: Spec, source: Source, coded: Coded) -> None:
    """With a survey alone, a domain of one or two is common. Hardly any larger is not."""
    counts = coded.counts(source.count)
    alone = counts[counts < fewest_to_quote(spec, source.role)]
    if len(alone) > _MANY_ALONE and alone.sum() > _NEARLY_ALL * counts.sum():
        raise InputError(
            f"{source.name}, column `{source.wanted.domain[0]}`: {len(counts):,} codes in "
            f"{counts.sum():,} rows look like the units' own values, not like domains. Check "
            "`domain`, and that no columns are swapped. If they are domains, add [totals]."
        )


def _inhabited(totals: Source, coded: Coded) -> tuple[str, ...]:
    if totals.size is None:
        return coded.levels
    sizes = np.bincount(coded.index, totals.numbers[totals.size], len(coded.levels))
    return tuple(code for code, size in zip(coded.levels, sizes, strict=True) if size != 0)


def _unknown(
    spec: Spec, survey: Source, coded: Coded, reference: Source, known: set[str]
) -> Iterator[Check]:
    is_unknown = np.array([*(code not in known for code in coded.levels), False])
    rows = is_unknown[coded.index]
    if rows.any():
        unknown = np.flatnonzero(is_unknown)
        labels = [coded.levels[k] for k in unknown]
        codes = quoted_if_shared(labels, coded.counts()[unknown], fewest_to_quote(spec, "survey"))
        if spec.survey.unknown_domains == "stop":
            raise InputError(
                f"{survey.places.at(survey.wanted.domain[0], rows)}: {reference.name} has no "
                f"population for {codes}. Correct the codes, map them in [boundaries], or set "
                'unknown_domains = "drop" in [survey].'
            )
        left_out = counted(rows.sum(), "respondent")
        verdict = f"{left_out} left out: {reference.name} has no population for {codes}."
        yield Check("respondents_in_unknown_domains", int(rows.sum()), verdict, attention=True)
    if lost := int(coded.is_missing.sum()):
        verdict = (
            f"{counted(lost, 'respondent')} without a domain left out "
            f"({survey.name}, {survey.places.of(coded.is_missing)})."
        )
        yield Check("respondents_without_domain", lost, verdict, attention=True)

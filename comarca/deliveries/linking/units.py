"""Links respondents to the register by id, and brings over the covariates that the survey lacks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import Coded
from comarca.deliveries.matching import match_codes
from comarca.deliveries.raw_table import counted
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Ints

_GOOD_LINK_RATE = 0.95
_FEWEST_IDS = 30  # at most half of all ids pass by chance


def register_rows(survey: Source, register: Source) -> Ints:
    """The register's row for each respondent, or -1."""
    assert survey.wanted.id and register.wanted.id
    column, sought = survey.wanted.id, survey.ids[survey.wanted.id]
    candidates = register.find_units(sought) if register.find_units else None
    known = register.ids[register.wanted.id] if candidates is None else candidates["code"]
    _refuse_rounded(survey, sought, known if candidates is None else None)
    match = match_codes(sought, known)
    linked = match.found >= 0
    if match.is_ambiguous.any():
        raise InputError(
            f"{survey.places.at(column, match.is_ambiguous)}: each of these ids could mean several "
            f"in {register.name} that differ only in zeros, spaces or letter case. Deliver the ids "
            "as text in one spelling."
        )
    if not linked.any():
        raise InputError(
            f"No id in {survey.name}, column `{column}`, is in {register.name}, column "
            f"`{register.wanted.id}`. Check `id` in both, and that both use the same pseudonyms."
        )
    _, unit, times = np.unique(match.found, return_inverse=True, return_counts=True)
    if (repeated := linked & (times[unit] > 1)).any():
        raise InputError(
            f"{survey.places.at(column, repeated)}: duplicate ids, spelt in different ways. "
            "Keep one row for each unit."
        )
    if candidates is None:
        return match.found
    return np.where(linked, candidates["cell"].to_numpy().astype(np.int64)[match.found], -1)


def _refuse_rounded(survey: Source, sought: pl.Series, known: pl.Series | None) -> None:
    """Ids that were once 4-byte floats keep those gaps in any format, and hit other units."""
    assert survey.wanted.id
    large = _large(sought)
    if len(large) < _FEWEST_IDS or (large.astype(np.float32) != large).any():
        return
    theirs = large[:0] if known is None else _large(known)
    are_spaced_alike = len(theirs) and (theirs.astype(np.float32) == theirs).mean() > 0.9
    if not (are_spaced_alike or (large % 5 == 0).all()):
        raise InputError(
            f"{survey.name}, column `{survey.wanted.id}`: every id from 16,777,216 is one that a "
            "4-byte float can hold, so they have been rounded and would link to other units. Make "
            "the column again from its source, as long, double or text."
        )


def _large(ids: pl.Series) -> Ints:
    numbers: Ints = ids.cast(pl.Int64, strict=False).drop_nulls().to_numpy()
    return numbers[numbers >= 2**24]


def completed(survey: Source, register: Source, rows: Ints) -> Source:
    lacking = [
        name
        for name in (*register.numbers, *register.labels)
        if not survey.has(name) and survey.wanted.uses.get(name, set()) & {"covariate", "category"}
    ]
    numbers = {
        name: np.where(rows < 0, np.nan, register.numbers[name][rows])
        for name in lacking
        if name in register.numbers
    }
    labels: dict[str, Coded] = {
        name: register.labels[name].take(rows) for name in lacking if name in register.labels
    }
    return replace(
        survey, numbers={**survey.numbers, **numbers}, labels={**survey.labels, **labels}
    )


def link_checks(survey: Source, register: Source, rows: Ints, moved: int) -> Iterator[Check]:
    linked = rows >= 0
    verdict = f"{linked.sum():,} of {counted(len(rows), 'respondent')} found in {register.name}."
    if not linked.all():
        verdict += f" Not found: {survey.name}, {survey.places.of(~linked)}."
    yield Check("link_rate", float(linked.mean()), verdict, linked.mean() < _GOOD_LINK_RATE)
    if moved:
        verdict = (
            f"The register has {counted(moved, 'respondent')} in another domain than the survey "
            "has. The survey's domain is used."
        )
        is_many = moved > (1 - _GOOD_LINK_RATE) * linked.sum()
        yield Check("respondents_in_other_domain", moved, verdict, is_many)

"""Guesses the covariates: what is known of respondents, perhaps by id, and of the population."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from comarca.drafting.profiles import AREA, Column, Profile
from comarca.drafting.sources import Sources

Kind = Literal["number", "category", "codes", "area"]  # `codes` are categories written as numbers

_IDENTIFIER = r"id|no|nr|\w*num|number|code"
_MOST_CATEGORIES = 30
_MOST_CODES = 10
_ROWS_FOR_A_COVARIATE = 10
_SAME = 0.995  # a correlation


@dataclass(frozen=True)
class Covariate:
    name: str
    kind: Kind


def covariates_of(found: Sources, response: Column) -> list[Covariate]:
    """No more than the respondents, and for those of areas the sampled domains, can bear."""
    by_unit = {
        c.name: c for c in (*_from_totals(found, response), *_from_register(found, response))
    }
    domains = found.keys["survey"]["domain"].column.levels
    by_area = [c for c in _of_areas(found, response) if c.name not in by_unit]
    return [
        *list(by_unit.values())[: found.survey.rows // _ROWS_FOR_A_COVARIATE],
        *by_area[: domains // _ROWS_FOR_A_COVARIATE],
    ]


def _from_register(found: Sources, response: Column) -> Iterator[Covariate]:
    register, domain = found.register, found.column("register", "domain")
    if register is None or domain is None:
        return
    design = [g.column for key, g in found.keys["survey"].items() if key != "strata"]
    for column in register:
        ours = found.survey.get(column.name)
        is_known = ours is not None or found.column("survey", "id") is not None
        if not is_known or column in found.taken("register") or ours in (response, *design):
            continue
        if column.levels < 2 or column.text.has_nulls() or domain.lies_within(column):
            continue
        groups = column.is_unique or column.is_called(f"{_IDENTIFIER}|{AREA}")
        if column.is_code and (groups or column.lies_within(domain)):
            continue
        if column.numbers is None and column.levels <= _MOST_CATEGORIES:
            yield Covariate(column.name, "category")
        elif column.numbers is not None and not _is_the_response(found, column, response):
            are_codes = column.is_code and 2 < column.levels <= _MOST_CODES
            is_common = are_codes and _all_are_common(found, column)
            yield Covariate(column.name, "codes" if is_common else "number")


def _all_are_common(found: Sources, column: Column) -> bool:
    """A long tail of rare values belongs to a count, and not to categories."""
    rarest = column.keys.unique_counts().to_numpy().min() / len(column.keys)
    return bool(rarest * found.survey.rows >= _ROWS_FOR_A_COVARIATE)


def _is_the_response(found: Sources, column: Column, response: Column) -> bool:
    """A register made for trials holds the true response under another name."""
    ours, theirs = found.column("survey", "id"), found.column("register", "id")
    if ours is None or theirs is None or response.numbers is None:
        return False
    sample = pl.DataFrame({"id": ours.keys, "y": response.numbers})
    pairs = sample.join(
        pl.DataFrame({"id": theirs.keys, "x": column.numbers}), on="id"
    ).drop_nulls()
    return bool(_SAME < (pairs.select(pl.corr("x", "y")).item() or 0) < np.inf)


def _from_totals(found: Sources, response: Column) -> Iterator[Covariate]:
    if found.totals is None:
        return
    listed = found.totals.get("variable")
    names = [*(c.name for c in found.totals), *(listed.text.drop_nulls() if listed else ())]
    for name in dict.fromkeys(names):
        ours = found.survey.get(name.partition("=")[0])
        if ours is None or ours is response or ours in found.taken("survey"):
            continue
        theirs = found.totals.get(name)
        if "=" in name or (listed and ours.is_code and ours.levels <= _MOST_CODES):
            yield Covariate(ours.name, "category" if ours.numbers is None else "codes")
        elif ours.numbers is not None and (
            theirs is None or _is_measure(theirs, found.totals, found)
        ):
            yield Covariate(ours.name, "number")


def _is_measure(column: Column, file: Profile, found: Sources) -> bool:
    """A number that differs from row to row, in a file with one row for each domain."""
    role = "totals" if file is found.totals else "survey"
    is_by_domain = found.keys[role]["domain"].column.is_unique
    is_number = column.numbers is not None and not column.text.has_nulls()
    is_code = column.is_code and (
        column.levels <= _MOST_CODES < file.rows / 2 or column.is_called(_IDENTIFIER)
    )
    return is_by_domain and is_number and column.levels > 1 and not is_code


def _of_areas(found: Sources, response: Column) -> Iterator[Covariate]:
    for column in found.totals or ():
        is_free = column not in found.taken("totals") and not found.survey.get(column.name)
        is_plain = "=" not in column.name and not column.name[:1].isdigit()  # no level, no year
        if is_free and is_plain and found.totals and _is_measure(column, found.totals, found):
            yield Covariate(column.name, "area")


def are_means(found: Sources, covariates: list[Covariate]) -> bool:
    """Whether the totals' figures are nearer to the survey's means as they are than per head."""
    if found.totals is None:
        return False
    size, votes = found.column("totals", "size"), []
    for name in (c.name for c in covariates if c.kind == "number"):
        ours, theirs = found.survey.get(name), found.totals.get(name)
        if ours and theirs and ours.numbers is not None and theirs.numbers is not None:
            mean, given = (np.nanmean(np.abs(c.to_numpy())) for c in (ours.numbers, theirs.numbers))
            heads = (
                np.nanmean(size.numbers.to_numpy()) if size and size.numbers is not None else 100
            )
            votes.append(given < mean * np.sqrt(heads))
    votes += [
        (c.numbers <= 1).all() for c in found.totals if "=" in c.name and c.numbers is not None
    ]
    return bool(votes) and 2 * sum(votes) > len(votes)

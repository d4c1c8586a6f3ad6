"""Equivalised income: a household's income over its size on the modified OECD scale.

The first adult counts 1, each further person aged 14 or over 0.5, and each younger child 0.3
(Hagenaars, de Vos and Zaidi 1994).
"""

import numpy as np
import polars as pl

from comarca.deliveries.cleaning.convert import Columns
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Places, counted
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools, Floats
from comarca.schemas.sources import EquivalisedSpec, UnitsSpec

ADULT_AGE = 14
_YOUNGEST = -1  # EU-SILC's age for a child born after the income year


def oecd_scale(members: Floats, children: Floats) -> Floats:
    """In a household without an adult, the first child counts 1."""
    adults = members - children
    return 0.5 * adults + 0.3 * children + np.where(adults > 0, 0.5, 0.7)


def add_equivalised(columns: Columns, places: Places, wanted: Wanted) -> list[Check]:
    keys = wanted.section.equivalised if isinstance(wanted.section, UnitsSpec) else None
    if keys is None:
        return []
    if bool(keys.children) != bool(wanted.household_size):
        raise InputError(
            f"[{wanted.role}.equivalised]: a file of households needs `children` here and "
            f"`household_size` in [{wanted.role}]; a file of persons needs neither."
        )
    if keys.children and wanted.household_size:
        members, children = columns.numbers[wanted.household_size], columns.numbers[keys.children]
        if (impossible := (children < 0) | (children > members)).any():
            raise InputError(
                f"{places.at(keys.children, impossible)}: the number of children is negative or "
                f"above `{wanted.household_size}`. Correct it, or list the code in `missing`."
            )
        income = columns.numbers[keys.income]
    else:
        income, members, children = _by_member(columns, places, keys)
    columns.numbers[keys.name] = income / oecd_scale(members, children)
    gaps = int(np.isnan(columns.numbers[keys.name]).sum())
    verdict = f"{places.name}: `{keys.name}` is `{keys.income}` over the modified OECD scale."
    if gaps:
        verdict += f" It is missing in {counted(gaps, 'row')}, for want of an income or an age."
    return [Check(f"{wanted.role}_not_equivalised", gaps, verdict)]


def _by_member(
    columns: Columns, places: Places, keys: EquivalisedSpec
) -> tuple[Floats, Floats, Floats]:
    """The household's income, members and children. The income may stand on one member's row."""
    assert keys.household and keys.age
    household, age = columns.ids[keys.household], columns.numbers[keys.age]
    persons = pl.DataFrame({"household": household, "income": columns.numbers[keys.income]})
    income = pl.col("income").fill_nan(None)
    is_child = pl.lit(pl.Series(np.where(np.isnan(age), np.nan, age < ADULT_AGE)))
    sums = persons.with_columns(child=is_child).select(
        lowest=income.min().over("household"),
        highest=income.max().over("household"),
        members=pl.len().over("household").cast(pl.Float64),
        children=pl.col("child").sum().over("household"),
    )
    faults: dict[str, tuple[Bools | pl.Series, str]] = {
        keys.household: (household.is_null().to_numpy(), "no household. Fill it in."),
        keys.age: (age < _YOUNGEST, "a negative age. List the code in `missing`."),
        keys.income: (
            ((sums["lowest"] != sums["highest"]) & household.is_not_null()).fill_null(False),
            "members of one household have different incomes. Give the household's income on "
            f"each row or on one, and check that `{keys.household}` is unique across the file.",
        ),
    }
    problems = [f"{places.at(c, rows)}: {text}" for c, (rows, text) in faults.items() if rows.any()]
    if problems:
        raise InputError(*problems)
    return sums["lowest"].to_numpy(), sums["members"].to_numpy(), sums["children"].to_numpy()

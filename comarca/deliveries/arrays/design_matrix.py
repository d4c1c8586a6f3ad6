"""From the terms of a model to its design columns, as R's treatment contrasts have them."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod

import numpy as np

from comarca.deliveries.labels import Coded, Index
from comarca.deliveries.limits import MOST_DESIGN_COLUMNS, MOST_DESIGN_VALUES
from comarca.errors import InputError, listing
from comarca.machine import cores
from comarca.methods.arrays import Floats, Ints

Values = Floats | Coded
Levels = Mapping[str, tuple[str, ...]]  # of the categorical variables

_ROWS_FOR_THREADS = 500_000
_REDUNDANT = 1e-11  # the share of a column's variance that earlier columns leave unexplained


@dataclass(frozen=True, repr=False)
class Term:
    """`a`, or an interaction `a:b`. Its level runs over all combinations of its factors' levels."""

    name: str
    numbers: tuple[str, ...]
    factors: tuple[str, ...]
    labels: tuple[str, ...]  # of every level
    kept: tuple[int, ...]  # the levels that get a column

    @property
    def variables(self) -> list[str]:
        return self.name.split(":")

    @property
    def columns(self) -> list[str]:
        return [self.labels[level] for level in self.kept]

    def level(self, values: Mapping[str, Values]) -> Index | None:
        level = None
        for coded in (values[name] for name in self.factors):
            assert isinstance(coded, Coded)
            level = coded.index if level is None else level * len(coded.levels) + coded.index
        return level

    def value(self, values: Mapping[str, Values]) -> Floats | None:
        value = None
        for numbers in (values[name] for name in self.numbers):
            assert not isinstance(numbers, Coded)
            value = numbers if value is None else value * numbers
        return value


def terms_of(names: Sequence[str], levels: Levels, beside: Sequence[str] = ()) -> list[Term]:
    """A factor loses its first level where the term without it is in the model too."""
    present = {frozenset[str](), *(frozenset(name.split(":")) for name in (*names, *beside))}
    terms = [_term(name, levels, present) for name in names]
    _require_narrow(sum(len(term.kept) for term in terms), names)
    return terms


def _term(name: str, levels: Levels, present: set[frozenset[str]]) -> Term:
    parts = name.split(":")
    factors = tuple(part for part in parts if part in levels)
    _require_narrow(prod(len(levels[factor]) for factor in factors) - 1, [name])
    choices = [[f"{p}={level}" for level in levels[p]] if p in levels else [p] for p in parts]
    first = [int(p in levels and frozenset(parts) - {p} in present) for p in parts]
    combinations = list(product(*(range(len(choice)) for choice in choices)))
    kept = [k for k, c in enumerate(combinations) if all(map(int.__ge__, c, first))]
    if len(factors) == len(parts) and len(kept) == len(combinations):
        kept = kept[1:]  # together they would repeat the intercept
    labels = tuple(":".join(choice) for choice in product(*choices))
    return Term(name, tuple(p for p in parts if p not in levels), factors, labels, tuple(kept))


def _require_narrow(columns: int, names: Sequence[str]) -> None:
    if columns > MOST_DESIGN_COLUMNS:
        raise InputError(
            f"{listing(f'`{name}`' for name in names)} would give {columns:,} design columns, and "
            f"the limit is {MOST_DESIGN_COLUMNS:,}. Group the categories, or drop an interaction."
        )


def matrix(
    terms: Sequence[Term], values: Mapping[str, Values], rows: Ints, spare: int = 0
) -> Floats:
    """The design of those rows, stored by column, with spare columns for the caller to fill."""
    width = sum(len(term.kept) for term in terms) + spare
    if len(rows) * width > MOST_DESIGN_VALUES:
        raise InputError(
            f"{len(rows):,} different units with {width:,} design columns are more than the limit "
            f"of {MOST_DESIGN_VALUES:,} values. Round the numeric covariates, or use fewer levels."
        )
    x = np.empty((len(rows), width), order="F")
    blocks = np.split(x.T, np.cumsum([len(term.kept) for term in terms]))
    if len(rows) < _ROWS_FOR_THREADS:
        list(map(partial(_fill, values, rows), terms, blocks))
    else:
        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(partial(_fill, values, rows), terms, blocks))
    return x


def _fill(values: Mapping[str, Values], rows: Ints, term: Term, columns: Floats) -> None:
    level, value = term.level(values), term.value(values)
    if level is None:
        assert value is not None
        np.take(value, rows, out=columns[0], mode="clip")  # "raise" would make a copy
        return
    level, factor = level[rows], 1.0 if value is None else value[rows]
    for kept, column in zip(term.kept, columns, strict=True):
        np.multiply(level == kept, factor, out=column)


def redundancies(x: Floats, columns: Sequence[str], among: str) -> list[str]:
    """Why a column adds nothing to the intercept and the columns before it, for each that does."""
    if len(columns) >= len(x) and columns:
        return [f"{len(x):,} {among} cannot fit {len(columns) + 1:,} coefficients. Use fewer."]
    centred = x - x.mean(axis=0)
    centred /= np.maximum(np.abs(x).max(axis=0, initial=0), 1e-300)
    gram = centred.T @ centred
    spread = np.sqrt(np.diag(gram))
    is_flat = spread <= 1e-13 * np.sqrt(len(x))
    reasons = [
        f"`{columns[k]}` is the same for all {among}. Remove it, or merge that category."
        for k in np.flatnonzero(is_flat).tolist()
    ]
    varying = np.flatnonzero(~is_flat)
    correlation = gram[np.ix_(varying, varying)] / np.outer(spread[varying], spread[varying])
    for column, others in _dependent(correlation).items():
        names = listing(f"`{columns[varying[k]]}`" for k in others)
        reasons.append(
            f"`{columns[varying[column]]}` is collinear with {names} among the {among}, and so "
            "adds nothing. Remove it."
        )
    return reasons


def _dependent(correlation: Floats) -> dict[int, list[int]]:
    """A Cholesky factorisation that passes over the columns which it finds to be redundant."""
    factor, basis, found = np.zeros_like(correlation), list[int](), dict[int, list[int]]()
    for k in range(len(correlation)):
        rest = correlation[k:, k] - factor[k:, :k] @ factor[k, :k]
        if rest[0] > _REDUNDANT:
            factor[k:, k] = rest / np.sqrt(rest[0])
            basis.append(k)
        elif len(found) < 10:
            slopes = np.linalg.solve(correlation[np.ix_(basis, basis)], correlation[basis, k])
            found[k] = [j for j, slope in zip(basis, slopes, strict=True) if abs(slope) > 1e-5]
    return found

"""Numbers from text, with a decimal point or comma and any thousands separator.

Every value of a column is tried under both conventions. Where both fit and disagree, as for 1.234,
the file's other columns decide; if they cannot, the user does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from comarca.deliveries.labels import MISSING_MARKS, SPACES
from comarca.deliveries.raw_table import Places

POINT, COMMA = ".", ","
LONG_NINES = tuple(10.0**digits - 1 for digits in range(5, 13))  # often codes for no answer
_GAP = "[ \u00a0\u2007\u2009\u202f'’]"
_SPECIAL_MISSING = r"^\.[A-Za-z_]$"  # of SAS and Stata
_GROUPED_BY_POINT = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"
_TRUTH = {"true": "1", "false": "0"}


@dataclass(frozen=True, repr=False)
class Reading:
    """A column of text as numbers, under each decimal mark that fits most of it."""

    text: pl.Series  # null where missing
    by_mark: Mapping[str, pl.Series]  # null also where the text is no number
    is_ambiguous: bool = False

    @property
    def failures(self) -> int:
        return next(iter(self.by_mark.values())).null_count() - self.text.null_count()

    @property
    def proven_mark(self) -> str | None:
        return next(iter(self.by_mark)) if len(self.by_mark) == 1 and not self.failures else None

    def ambiguity(self, column: str, places: Places, role: str) -> str:
        return (
            f"{places.at(column, self.by_mark[POINT] != self.by_mark[COMMA])}: a point or comma "
            "before three digits can mark decimals or thousands, and the file does not show "
            f'which. Set decimal = "." or decimal = "," in [{role}].'
        )


def read_numbers(column: pl.Series, missing: Sequence[str], decimal: str | None) -> Reading:
    text = column.alias("")  # polars would take a name such as ^a$ for a pattern
    plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() > text.null_count() or plain.is_nan().any():
        text = _without_missing(text, missing)
        plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() == text.null_count() and decimal != COMMA:
        if decimal == POINT or _proves_point(text.head(1000)) or _proves_point(text):
            return Reading(text, {POINT: plain})
        if not text.str.contains(POINT, literal=True).any():
            return Reading(text, {POINT: plain, COMMA: plain})
    tried = {mark: _parsed(text, mark) for mark in ((decimal,) if decimal else (POINT, COMMA))}
    fewest = min(numbers.null_count() for numbers in tried.values())
    best = {mark: numbers for mark, numbers in tried.items() if numbers.null_count() == fewest}
    return Reading(text, best, len(best) == 2 and bool((best[POINT] != best[COMMA]).any()))


def _without_missing(column: pl.Series, missing: Sequence[str]) -> pl.Series:
    text = column.str.strip_chars(SPACES)
    absent = text.is_in([*MISSING_MARKS, *missing])
    if text.str.starts_with(POINT).any():
        absent |= text.str.contains(_SPECIAL_MISSING)
    return text.set(absent.fill_null(False), None)


def _proves_point(text: pl.Series) -> bool:
    with_point = text.filter(text.str.contains(POINT, literal=True))
    return not with_point.str.contains(_GROUPED_BY_POINT).all()


def _parsed(text: pl.Series, mark: str) -> pl.Series:
    other = f"[{COMMA if mark == POINT else POINT}]"
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+" for gap in (other, _GAP))
    form = rf"^[+-]?(?:[0-9]*|{grouped})(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?$"
    signed = pl.first().str.replace("−", "-", literal=True)
    digits = signed.str.replace_all(f"{other}|{_GAP}", "").str.replace(COMMA, POINT, literal=True)
    truth = pl.first().str.to_lowercase().replace_strict(_TRUTH, default=None)
    number = pl.when(signed.str.contains(form)).then(digits).otherwise(truth)
    return text.to_frame().select(number.cast(pl.Float64, strict=False)).to_series()

"""Codes, categories and ids: text that keeps its zeros and every digit."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from comarca.deliveries.limits import MOST_DOMAINS
from comarca.deliveries.locate import natural_key
from comarca.deliveries.raw_table import Places, counted
from comarca.errors import InputError, listing
from comarca.methods.arrays import Bools, Ints
from comarca.schemas.sources import Value
from comarca.spec import Spec

Index = NDArray[np.int32]

NA = "NA"
_MOST_RARE = 30
MISSING_MARKS = (
    *("", NA, "N/A", "n/a", "n.a.", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", r"\N"),
    *(".", "..", "...", "…", ":"),
)
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
SPACES = "\0 \t\r\n\u00a0\u2007\u2009\u202f" + INVISIBLE
_WIDE_DIGITS = {chr(0xFF10 + k): str(k) for k in range(10)}  # as East Asian keyboards type them
_WHOLE = r"^(-?[0-9]+)[.,](?:00?|0000+)$"  # not three zeros: 1.000 may be a thousand
_AS_R_WRITES = r"^([1-9]e\+(?:0[5-9]|1[0-4]))$"  # 100000 as 1e+05
_ROUNDED = r"^[0-9][.,][0-9]+[Ee]\+[0-9]+$"  # as a spreadsheet shows a long number


@dataclass(frozen=True, repr=False)
class Coded:
    levels: tuple[str, ...]
    index: Index  # into levels; -1 where the value is missing

    @property
    def is_missing(self) -> Bools:
        return self.index < 0

    def take(self, rows: Ints | Index) -> "Coded":
        """Row -1 gives a missing value."""
        return Coded(self.levels, np.where(rows < 0, np.int32(-1), self.index[rows]))

    def through(self, by_level: Ints | Index | Sequence[int]) -> Index:
        """Each row's entry in a table by level; -1 stays."""
        table: Index = np.append(by_level, -1).astype(np.int32)
        return self.index if (table[:-1] == np.arange(len(table) - 1)).all() else table[self.index]

    def relabelled(self, labels: Sequence[str | None]) -> "Coded":
        """With a new label for each level, in natural order. Equal ones merge; None is missing."""
        if self.levels and tuple(labels) == self.levels:
            return self
        return self.onto(labels, in_order(label for label in labels if label is not None))

    def onto(self, labels: Sequence[str | None], levels: tuple[str, ...]) -> "Coded":
        if tuple(labels) == levels:
            return Coded(levels, self.index)
        position: dict[str | None, int] = {level: k for k, level in enumerate(levels)}
        return Coded(levels, self.through([position.get(label, -1) for label in labels]))

    def counts(self, units: Ints | None = None) -> Ints:
        """Of rows, or of the `units` behind each."""
        return np.bincount(self.index + 1, units, len(self.levels) + 1)[1:].astype(np.int64)

    def trimmed(self) -> "Coded":
        """Without the levels that no row has."""
        pairs = zip(self.levels, self.counts(), strict=True)
        labels = [level if count else None for level, count in pairs]
        return self.onto(labels, tuple(label for label in labels if label is not None))

    def as_series(self, name: str = "") -> pl.Series:
        levels = pl.Series(name, [*self.levels, None], dtype=pl.String)
        return levels.gather(np.where(self.is_missing, len(self.levels), self.index))


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    distinct = set(labels)
    if (digits := "".join(distinct)).isascii() and digits.isdigit():
        return tuple(sorted(distinct, key=_by_value))
    return tuple(sorted(distinct, key=natural_key))


def _by_value(digits: str) -> tuple[int, str, str]:
    """The order of `natural_key`, several times sooner."""
    significant = digits.lstrip("0")
    return len(significant), significant, digits


def fewest_to_quote(spec: Spec, role: str) -> int:
    """How many of a source's rows must share a code for it to be quoted: none, unless units."""
    is_by_area = all(estimate.is_area_level for estimate in spec.estimates)
    has_units = role == "register" or (role == "survey" and not is_by_area)
    return spec.quality.confidential_respondents if has_units else 0


def quoted_if_shared(labels: Sequence[str], counts: Iterable[int], fewest: int) -> str:
    """A label that few units have may be a unit's own value, from a column out of place."""
    shared = [f"`{label}`" for label, n in zip(labels, counts, strict=True) if n >= fewest]
    rare = len(labels) - len(shared)
    if rare > _MOST_RARE:  # a column of amounts, whose round values are no codes either
        return f"{len(labels):,} codes that look like the units' own values, and are not shown"
    unnamed = f"{counted(rare, 'code')} (not shown: under {fewest} units have each)"
    return " and ".join(filter(None, [listing(shared), unnamed if rare else ""]))


def disguised(labels: Sequence[str], is_private: Iterable[bool]) -> list[str]:
    """With a number in the place of each label that may be a unit's own value."""
    numbers = itertools.count(1)
    pairs = zip(labels, is_private, strict=True)
    return [f"(rare {next(numbers)})" if private else label for label, private in pairs]


def spelt(value: Value) -> str:
    """A value from the spec, as a label."""
    if isinstance(value, bool):
        return str(value).lower()
    return (
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
    )


def read_labels(
    column: pl.Series, places: Places, missing: Sequence[str], recode: Mapping[str, str]
) -> Coded:
    """Only the distinct values are cleaned, which is what makes a large register cheap."""
    name, column = column.name, column.alias("")
    if column.dtype.is_float():
        column = _without_codes(column, missing)
    elif not (column.dtype.is_integer() or column.dtype == pl.String):
        column = column.cast(pl.String)
    if column.dtype.is_integer() and (coded := _small_integers(column)):
        return coded.relabelled([None if c in missing else recode.get(c, c) for c in coded.levels])
    distinct, index = _dictionary(column)
    if len(distinct) > MOST_DOMAINS:
        raise InputError(
            f"{places.name}, column `{name}`: {len(distinct):,} different codes, and the "
            f"limit is {MOST_DOMAINS:,}. Check that this is the right column."
        )
    _refuse_lost_digits(name, column, distinct, places)
    labels = [None if text in missing else recode.get(text, text) for text in _cleaned(distinct)]
    return Coded((), index.cast(pl.Int32).fill_null(-1).to_numpy()).relabelled(labels)


def _without_codes(floats: pl.Series, missing: Sequence[str]) -> pl.Series:
    """A missing code is matched as it is stored: 99999999 is 100000000 in four bytes."""
    codes = pl.Series(missing, dtype=pl.String).cast(floats.dtype, strict=False).drop_nulls()
    return floats.set(floats.is_in(codes.implode()).fill_null(False), None).fill_nan(None)


def _dictionary(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct values, and each row's position among them. A sample often has them all."""
    for rows in (column.gather_every(max(1, len(column) // 50_000)), column):
        distinct = rows.unique().drop_nulls()
        if column.dtype == pl.String:
            index = column.cast(pl.Enum(distinct), strict=False).to_physical()
        else:
            index = column.replace_strict(distinct, range(len(distinct)), default=None)
        if index.null_count() == column.null_count():
            break
    return distinct, index


def has_zeros(codes: pl.Series) -> bool:
    """Whether any has a leading zero."""
    return bool(codes.filter(codes.str.starts_with("0")).str.contains("^0[0-9]").any())


def _small_integers(column: pl.Series) -> Coded | None:
    """The usual codes of a large register, found by a table in place of a hash."""
    numbers = column.cast(pl.Int64, strict=False)
    if numbers.has_nulls() or not numbers.is_between(0, MOST_DOMAINS - 1).all():
        return None
    codes = numbers.to_numpy()
    is_used = np.bincount(codes) > 0
    levels = tuple(map(str, np.flatnonzero(is_used).tolist()))
    return Coded(levels, (np.cumsum(is_used, dtype=np.int32) - 1)[codes])


def read_ids(column: pl.Series, places: Places, missing: Sequence[str]) -> pl.Series:
    """Whole numbers where that loses nothing, since they link fastest; else text."""
    name, column = column.name, column.alias("")
    if column.dtype.is_float():
        column = _without_codes(column, missing)
    elif not column.dtype.is_integer():
        column = column.cast(pl.String)
    if (numbers := _plain_integers(column)) is None:
        _refuse_lost_digits(name, column, column, places)
        column = _cleaned(column)
        column = column.set(column.is_in(missing).fill_null(False), None)
        if (numbers := _plain_integers(column)) is None:
            return column
    codes = pl.Series(missing, dtype=pl.String).cast(pl.Int64, strict=False).drop_nulls().to_list()
    return numbers.set(numbers.is_in(codes).fill_null(False), None) if codes else numbers


def _plain_integers(column: pl.Series) -> pl.Series | None:
    numbers = column.cast(pl.Int64, strict=False)
    is_lossy = numbers.null_count() > column.null_count()
    if column.dtype.is_float():
        is_lossy = is_lossy or (column != column.round()).any() or _is_rounded(column).any()
    elif column.dtype == pl.String and not is_lossy:
        padded = column.str.starts_with("0") & (column.str.len_bytes() > 1)
        is_lossy = padded.any() or column.str.starts_with("+").any()
    return None if is_lossy else numbers


def _cleaned(values: pl.Series) -> pl.Series:
    text = values.cast(pl.String).str.strip_chars(SPACES)
    if text.str.contains(r"[^ -~]|[=.,'+]|  ").any():
        text = text.str.normalize("NFC").str.replace_all(r"\s+", " ")
        text = text.str.replace_many(_WIDE_DIGITS)
        # Spreadsheets guard a code's zeros by writing ="0301" or '0301.
        text = text.str.replace(r"""^(?:="(.*)"|'([0-9]+))$""", "${1}${2}")
        in_full = text.str.extract(_AS_R_WRITES).cast(pl.Float64).cast(pl.Int64).cast(pl.String)
        text = in_full.fill_null(text)
        if values.dtype.is_float() or not text.str.contains(r"^[0-9]+[.,][0-9]*[1-9]").any():
            text = text.str.replace(_WHOLE, "${1}")
    return text


def _is_rounded(values: pl.Series) -> pl.Series:
    if values.dtype.is_float():
        return values.abs() >= (2**24 if values.dtype == pl.Float32 else 2**53)
    return values.cast(pl.String).str.contains(_ROUNDED)


def _refuse_lost_digits(name: str, column: pl.Series, distinct: pl.Series, places: Places) -> None:
    if column.dtype == pl.Float32 and _is_rounded(distinct).any():
        raise InputError(
            f"{places.at(name, _is_rounded(column))}: a 4-byte float cannot hold codes from "
            "16,777,216, so these have lost digits. Make the column again from its source, as "
            "long, double or text."
        )
    if _is_rounded(distinct).any():
        raise InputError(
            f"{places.at(name, _is_rounded(column))}: these codes were stored as rounded "
            "numbers and have lost digits. Export the column again as text."
        )

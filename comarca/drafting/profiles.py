"""Files with all their columns, each described by what a guess can go on."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import polars as pl

from comarca.deliveries.labels import MISSING_MARKS, SPACES, has_zeros
from comarca.deliveries.locate import delivery_at
from comarca.deliveries.named_columns import every_column, folded
from comarca.deliveries.numbers import read_numbers
from comarca.deliveries.reading.formats import read_table
from comarca.deliveries.reading.frames import scan
from comarca.schemas.sources import FileSpec

_MOST_ROWS = 2_000_000  # of a Parquet file; of a larger one every kth row is looked at
# As in 0301 Oslo, Oslo (0301), and the US Census Bureau's 0500000US01001.
_CODE_IN_A_CELL = (r"^(\w*\d\w*):? ", r"\((\w*\d\w*)\)$", r"US(\d+)$")
MOST_OF_THEM = 0.8
AREA = (
    r"domain|areas?|municipal\w*|municipio|county|district|distrito|regi[oó]n|prov|provinc\w+|state"
    r"|kommune?|kunta|gemeinde|gemeente|kreis|comune|commune|concelho|town|geo|nuts\d?|lau|db040"
)


@dataclass(frozen=True, repr=False, eq=False)
class Column:
    name: str
    text: pl.Series  # null where missing
    numbers: pl.Series | None  # if every value is one, and none has a leading zero
    extract: str | None = None  # the pattern that took these values out of their cells

    @cached_property
    def keys(self) -> pl.Series:
        """The values as they would link."""
        plain = self.text.str.to_lowercase().str.replace(r"^0*(\d+?)(?:\.0+)?$", "${1}")
        return plain.alias("key")

    @cached_property
    def distinct(self) -> pl.Series:
        return self.keys.unique().drop_nulls()

    @property
    def levels(self) -> int:
        return len(self.distinct)

    @property
    def is_unique(self) -> bool:
        return self.levels == self.text.count() > len(self.text) / 2

    @property
    def is_code(self) -> bool:
        """Text or whole numbers, with more than one value."""
        is_whole = self.numbers is None or bool((self.numbers == self.numbers.round()).all())
        return is_whole and self.levels > 1

    def is_called(self, pattern: str) -> bool:
        """Whether a whole word of its name fits. `CountyName` has two."""
        words = folded(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", self.name))
        return re.search(rf"(^| )({pattern})( |$)", words) is not None

    def share_in(self, other: "Column") -> float:
        """Of its different values."""
        return int(self.distinct.is_in(other.distinct.implode()).sum()) / max(self.levels, 1)

    def lies_within(self, other: "Column") -> bool:
        """Whether nearly each of its values goes with one value of another column of the file."""
        pairs = pl.DataFrame({"own": self.keys, "other": other.keys}).drop_nulls().n_unique()
        return pairs <= 1.03 * self.levels


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    path: Path
    rows: int
    columns: tuple[Column, ...]

    def __iter__(self) -> Iterator[Column]:
        return iter(self.columns)

    def get(self, name: str) -> Column | None:
        return next((column for column in self if folded(column.name) == folded(name)), None)


def profile_of(path: Path) -> Profile:
    wanted = every_column("survey", FileSpec())
    origin, rows = delivery_at("survey", path), 0
    if path.suffix.lower() == ".parquet" and path.stat().st_size > _MOST_ROWS:
        rows = scan(path).select(pl.len()).collect().item()
    thinned = scan(path).gather_every(rows // _MOST_ROWS + 1) if rows > _MOST_ROWS else None
    table = read_table(origin if thinned is None else thinned, wanted)
    headings = {heading.strip() for heading in table.header}
    columns = (
        _column(own, table.decimal)
        for own in table.frame
        if own.name in headings and not own.dtype.is_nested() and own.dtype != pl.Binary
    )
    return Profile(path, rows or table.frame.height, tuple(c for c in columns if c.levels))


def with_bare_codes(file: Profile, files: Sequence[Profile]) -> Profile:
    """A column whose cells hold another file's codes among other text gives way to those codes."""
    others = [own for other in files if other is not file for own in other if own.is_code]

    def bare(column: Column) -> Column:
        for pattern in _CODE_IN_A_CELL if column.numbers is None else ():
            if column.text.drop_nulls().str.contains(pattern).all():
                codes = Column(column.name, column.text.str.extract(pattern), None, pattern)
                if any(
                    own.share_in(codes) >= MOST_OF_THEM > own.share_in(column)
                    and own.is_called(AREA)
                    for own in others
                ):
                    return codes
        return column

    return replace(file, columns=tuple(map(bare, file)))


def _column(values: pl.Series, decimal: str | None) -> Column:
    text = values.alias("").cast(pl.String).str.strip_chars(SPACES)
    text = text.set(text.is_in(MISSING_MARKS).fill_null(False), None)
    reading = read_numbers(text, (), "." if values.dtype.is_numeric() else decimal)
    is_text = reading.failures or has_zeros(text)
    return Column(
        values.name.strip(SPACES), text, None if is_text else next(iter(reading.by_mark.values()))
    )

"""What every reader gives: the wanted columns as they were written, and where each row stood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from comarca.errors import listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools, Ints

SHOWN = 5


@dataclass(frozen=True, repr=False)
class Part:
    """One file. Its line numbers are a function, since only a message needs them."""

    name: str
    rows: int
    word: str = "row"
    lines: Callable[[Ints], Ints] | None = None


@dataclass(frozen=True, repr=False)
class Places:
    """Says where rows are in a delivery, and never what they hold."""

    name: str
    parts: tuple[Part, ...]
    origin: Ints | None = None  # the delivery's row behind each of ours, if they differ

    def subset(self, rows: Ints) -> "Places":
        return replace(self, origin=rows if self.origin is None else self.origin[rows])

    def at(self, column: str, flagged: Bools | pl.Series) -> str:
        """As in: survey.csv, column `weight`, lines 4, 9."""
        return f"{self.name}, column `{column}`, {self.of(flagged)}"

    def of(self, flagged: Bools | pl.Series) -> str:
        if isinstance(flagged, pl.Series):
            flagged = flagged.fill_null(False).to_numpy()
        rows = np.flatnonzero(flagged)
        rows = rows if self.origin is None else np.sort(self.origin[rows])
        texts, start = [], 0
        for part in self.parts:
            own = rows[:SHOWN][(rows[:SHOWN] >= start) & (rows[:SHOWN] < start + part.rows)] - start
            start += part.rows
            if len(own):
                text = numbered(part.word, (part.lines(own) if part.lines else own + 1).tolist())
                texts.append(text if part.name == self.name else f"{text} of {part.name}")
        return "; ".join(texts) + (f" and {len(rows) - SHOWN:,} more" if len(rows) > SHOWN else "")


@dataclass(frozen=True, repr=False)
class Table:
    frame: pl.DataFrame  # under our names
    header: tuple[str, ...]  # all their names
    places: Places
    is_typed: bool = True  # False where numbers come as text
    presumes_point: bool = True  # whether 1.234 has a decimal point unless the file shows otherwise
    decimal: str | None = None  # where the reader knows it
    checks: tuple[Check, ...] = ()
    was_long: bool = False  # totals that came in long form, and so have every level
    count: Ints | None = None  # units behind each row, in a register that was reduced to cells
    # For such a register: from ids sought to the `code` and `cell` of the units they may mean.
    find_units: Callable[[pl.Series], pl.DataFrame] | None = None

    def subset(self, rows: Ints) -> "Table":
        count = None if self.count is None else self.count[rows]
        return replace(self, frame=self.frame[rows], places=self.places.subset(rows), count=count)


def numbered(word: str, numbers: Sequence[int]) -> str:
    return f"{word}{'s' if len(numbers) > 1 else ''} {listing(numbers, SHOWN)}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def whole_file(name: str, rows: int) -> Places:
    return Places(name, (Part(name, rows),))

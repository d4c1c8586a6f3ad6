"""The different values of some columns, each with its number of units and its first row."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from comarca.deliveries.reading.streamed.batches import Batch, Rows
from comarca.methods.arrays import Bools, Floats

ENDS = 1_000  # different values that are kept at each end of a column of numbers
_FEWEST_TO_MERGE = 100_000


@dataclass(repr=False)
class Tally:
    """It gives up past `most` different values, unless it keeps only a column's ends."""

    names: tuple[str, ...]
    most: int
    # For a column of numbers whose ends suffice: the values between them that are kept too.
    landmarks: Floats | None = None
    units: int = 0  # with those between the ends
    is_overfull: bool = False
    _frames: list[pl.DataFrame] = field(default_factory=list)  # c0, c1, ..., units, first
    _between: tuple[float, float] = (np.inf, -np.inf)

    def add(self, batch: Batch) -> None:
        self.units += len(batch.rows)
        frame = batch.frame(self.names).with_columns(first=batch.rows)
        if self._between[0] < self._between[1]:
            frame = frame.filter(self._is_kept(frame.to_series()))
        counted = frame.group_by(self._keys).agg(
            units=pl.len().cast(pl.Int64), first=pl.min("first")
        )
        self._extend([counted])

    def merge(self, other: "Tally") -> None:
        self.units += other.units
        self.is_overfull |= other.is_overfull
        self._extend(other._frames)

    def counted(self) -> pl.DataFrame:
        """In the order of their first rows. The units between the ends count to an inner value."""
        self._compact()
        frame = self._frames[0]
        if not self.is_overfull and (between := self.units - int(frame["units"].sum())):
            is_inner = frame.to_series().cast(pl.Float64) == self._between[0]
            inner = int(is_inner.arg_true()[0])
            frame[inner, "units"] += between
        return frame.sort("first")

    @property
    def _keys(self) -> list[str]:
        return [f"c{k}" for k in range(len(self.names))]

    def _is_kept(self, column: pl.Series) -> Bools:
        assert self.landmarks is not None
        values, (low, high) = column.cast(pl.Float64).to_numpy(), self._between
        is_kept: Bools = ~((values > low) & (values < high))
        for landmark in self.landmarks[(self.landmarks > low) & (self.landmarks < high)]:
            is_kept |= values == landmark
        return is_kept

    def _extend(self, frames: Sequence[pl.DataFrame]) -> None:
        """Merging only once the rows have doubled keeps the time linear."""
        self._frames += frames
        heights = [frame.height for frame in self._frames]
        if sum(heights[1:]) > max(*heights[:1], 0, _FEWEST_TO_MERGE):
            self._compact()

    def _compact(self) -> None:
        frame = pl.concat(self._frames).group_by(self._keys).agg(pl.sum("units"), pl.min("first"))
        if self.landmarks is None:
            self.is_overfull |= frame.height > self.most
        else:
            values = frame.to_series().cast(pl.Float64).to_numpy()
            ordinary = np.sort(values[np.isfinite(values) & ~np.isin(values, self.landmarks)])
            if len(ordinary) >= 2 * ENDS:
                self._between = ordinary[ENDS - 1], ordinary[-ENDS]
                frame = frame.filter(self._is_kept(frame.to_series()))
        self._frames = [frame.clear() if self.is_overfull else frame]


@dataclass(frozen=True, repr=False)
class Tallies:
    each: list[Tally]

    def merge(self, other: "Tallies") -> None:
        for ours, theirs in zip(self.each, other.each, strict=True):
            ours.merge(theirs)


def tally(wanted: Sequence[Tally], rows: Rows) -> Tallies:
    """New tallies like those wanted. It stops at the first that is overfull."""
    tallies = [Tally(own.names, own.most, own.landmarks) for own in wanted]
    for batch in rows.batches(name for own in tallies for name in own.names):
        for own in tallies:
            own.add(batch)
        if any(own.is_overfull for own in tallies):
            break
    return Tallies(tallies)


def has_few_kinds(rows: Rows, names: Sequence[str], most: int) -> bool:
    """Whether at most so many rows differ. If they are continuous, that takes a few batches."""
    seen = [pl.Series(dtype=pl.UInt64)]
    for batch in rows.batches(names):
        seen.append(batch.frame(names).hash_rows().unique())
        if sum(map(len, seen)) > 2 * most:
            seen = [pl.concat(seen).unique()]
            if len(seen[0]) > most:
                return False
    return pl.concat(seen).n_unique() <= most

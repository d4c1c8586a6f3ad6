"""The rows of Parquet files in batches, and in shares that other machines can read."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from itertools import accumulate
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import polars as pl
import pyarrow.parquet

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Part, Places, Table, whole_file
from comarca.deliveries.reading.folders import joined, refuse_copies, with_folder_columns
from comarca.deliveries.reading.frames import scan
from comarca.deliveries.scratch import ScratchFile
from comarca.methods.arrays import Ints

BATCH_ROWS = 1 << 18
_BUFFER_BYTES = 1 << 20
_END_BYTES = 1 << 16


@dataclass(frozen=True, repr=False)
class Batch:
    columns: Mapping[str, pl.Series]  # as they were written
    rows: Ints  # of the whole delivery

    def frame(self, names: Sequence[str]) -> pl.DataFrame:
        return by_position(self.columns[name] for name in names)

    def subset(self, rows: Ints) -> "Batch":
        return Batch({name: own[rows] for name, own in self.columns.items()}, self.rows[rows])


def by_position(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """As c0, c1, ..., since polars would read a name such as `^a$` as a pattern."""
    return pl.DataFrame({f"c{k}": column for k, column in enumerate(columns)})


@dataclass(frozen=True, repr=False)
class Lookup:
    """Finds a batch's rows in a table, by what they have in some columns."""

    names: tuple[str, ...]
    keys: pl.DataFrame  # different rows of c0, c1, ..., and the table's first `row` with each

    def rows(self, batch: Batch) -> Ints:
        """-1 where the table has no such row."""
        own = batch.frame(self.names)
        found = own.join(self.keys, own.columns, "left", nulls_equal=True, maintain_order="left")
        rows: Ints = found["row"].fill_null(-1).to_numpy()
        return rows


def lookup_in(table: pl.DataFrame, names: Sequence[str]) -> Lookup:
    keys = by_position(table[name] for name in names)
    numbered = keys.with_columns(row=pl.int_range(pl.len()))
    return Lookup(tuple(names), numbered.unique(keys.columns, keep="first"))


@dataclass(frozen=True, repr=False)
class File:
    path: Path
    seal: str  # tells it from another file that a worker may have at that path
    theirs: Mapping[str, str]  # its columns' names, by ours
    of_folders: Mapping[str, str | None]


@dataclass(frozen=True, repr=False)
class RowGroup:
    file: File
    number: int
    start: int  # its first row, in the whole delivery
    rows: int


@dataclass(frozen=True, repr=False)
class Rows:
    """A delivery's rows, or a share of them. Each column has one type in all files."""

    groups: tuple[RowGroup, ...]
    types: Mapping[str, pl.DataType] = field(default_factory=dict)
    kept: Lookup | None = None  # the values that `keep` chose

    @cached_property
    def count(self) -> int:
        """Before `keep`."""
        return sum(group.rows for group in self.groups)

    @property
    def is_private(self) -> bool:
        """Whether it is this process's own copy of what a server or a zip holds."""
        return any(isinstance(group.file.path, ScratchFile) for group in self.groups)

    def is_in_reach(self) -> bool:
        seals = {group.file.path: group.file.seal for group in self.groups}
        try:
            return all(_seal(path) == seal for path, seal in seals.items())
        except OSError:
            return False

    def shares(self, most: int) -> list["Rows"]:
        """Runs of row groups, with about as many rows each."""
        runs: dict[int, list[RowGroup]] = {}
        for group in self.groups:
            runs.setdefault(group.start * most // self.count, []).append(group)
        return [replace(self, groups=tuple(run)) for run in runs.values()]

    def batches(self, names: Iterable[str], most: int | None = None) -> Iterator[Batch]:
        names = list(dict.fromkeys([*names, *(self.kept.names if self.kept else ())]))
        size = min(most or BATCH_ROWS, BATCH_ROWS)
        by_file: dict[Path, list[RowGroup]] = {}
        for group in self.groups:
            by_file.setdefault(group.file.path, []).append(group)
        for groups in by_file.values():
            for batch in self._read(groups, names, size):
                if self.kept is not None:
                    batch = batch.subset(np.flatnonzero(self.kept.rows(batch) >= 0))
                if len(batch.rows):
                    yield batch

    def _read(self, groups: Sequence[RowGroup], names: list[str], size: int) -> Iterator[Batch]:
        file, start = groups[0].file, groups[0].start
        # A batch without a column would not say how many rows it has.
        theirs = [file.theirs[n] for n in names if n in file.theirs] or [*file.theirs.values()][:1]
        with (
            file.path.open("rb") as stream,
            pyarrow.parquet.ParquetFile(
                stream, buffer_size=_BUFFER_BYTES, pre_buffer=False
            ) as reader,
        ):
            numbers = [group.number for group in groups]
            for read in reader.iter_batches(size, numbers, theirs, use_threads=False):
                columns = {
                    name: pl.Series(read.column(file.theirs[name]))
                    if name in file.theirs
                    else pl.repeat(file.of_folders[name], len(read), dtype=pl.String, eager=True)
                    for name in names
                }
                typed = {name: own.cast(self.types[name]) for name, own in columns.items()}
                yield Batch(typed, np.arange(start, start := start + len(read)))


def rows_of(name: str, files: Mapping[str, Path], wanted: Wanted) -> tuple[Rows, Table]:
    """All rows, and a table without rows that has their columns and places."""
    groups, firsts, parts, start = list[RowGroup](), list[Table](), list[Part](), 0
    for part, path in files.items():
        header, metadata = scan(path).collect_schema().names(), pyarrow.parquet.read_metadata(path)
        chosen = wanted.select(header, part)
        # A row of each part settles the columns' types, as the whole parts would.
        own = pl.DataFrame({ours: _a_value(path, k) for ours, k in chosen.items()})
        first = with_folder_columns(Table(own, tuple(header), whole_file(part, own.height)), wanted)
        sizes = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
        if own.height:
            theirs = {ours: header[k] for ours, k in chosen.items()}
            of_folders = {c.name: c[0] for c in first.frame if c.name not in chosen}
            place = path if isinstance(path, ScratchFile) else path.absolute()
            file = File(place, _seal(path), theirs, of_folders)
            starts = accumulate(sizes, initial=start)
            groups += map(RowGroup, [file] * len(sizes), range(len(sizes)), starts, sizes)
        firsts.append(first)
        parts.append(Part(part, sum(sizes)))
        start += sum(sizes)
    refuse_copies(files, firsts)
    table = joined(name, firsts)
    types = {
        column.name: pl.String() if column.dtype in (pl.Categorical, pl.Enum) else column.dtype
        for column in table.frame
    }
    table = replace(table, frame=table.frame.clear(), places=Places(name, tuple(parts)))
    return Rows(tuple(group for group in groups if group.rows), types), table


def _a_value(path: Path, column: int) -> pl.Series:
    """One that is not missing, if the column has any."""
    values = scan(path).select(pl.nth(column))
    first = values.head(1).collect().to_series()
    if not first.has_nulls():
        return first
    given = values.drop_nulls().head(1).collect(engine="streaming").to_series()
    return given if len(given) else first


def _seal(path: Path) -> str:
    """A Parquet file ends with the sizes and the ranges of its columns."""
    with path.open("rb") as stream:
        size = stream.seek(0, 2)
        stream.seek(max(size - _END_BYTES, 0))
        return f"{size} {sha256(stream.read()).hexdigest()}"


class Mergeable(Protocol):
    def merge(self, other: Self) -> None:
        """Add what another share has. The order of the shares must not matter."""


Found = TypeVar("Found", bound=Mergeable)
# Does the work on shares that together are these rows, and gives the results in any order.
Readers = Callable[[Callable[[Rows], Any], Rows], Iterable[Any]]
_readers = ContextVar[Readers | None]("readers", default=None)


@contextmanager
def read_by(readers: Readers | None) -> Iterator[None]:
    token = _readers.set(readers)
    try:
        yield
    finally:
        _readers.reset(token)


def gathered(work: Callable[[Rows], Found], rows: Rows) -> Found:
    """One pass through the rows, here or by the readers in use. `work` must pickle."""
    readers = _readers.get()
    if readers is None or rows.is_private:
        return work(rows)
    results = iter(readers(work, rows))
    found: Found = next(results)
    for other in results:
        found.merge(other)
    return found

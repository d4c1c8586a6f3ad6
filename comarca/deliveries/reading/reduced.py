"""A large Parquet register as cells with counts. DuckDB reduces it; it is never loaded whole."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet

from comarca.deliveries.database import literal_path, session, statement
from comarca.deliveries.limits import MOST_DISTINCT_UNITS
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Table, whole_file
from comarca.deliveries.reading.frames import scan
from comarca.deliveries.reading.ids import NUMERIC_IDS, Ids
from comarca.errors import InputError
from comarca.methods.arrays import Bools

FEWEST_ROWS = 2_000_000  # below this, loading is quicker
_LEAST_GAIN = 4  # units for each cell


@dataclass(frozen=True, repr=False)
class ParquetPart:
    path: Path
    name: str
    rows: int
    header: tuple[str, ...]
    columns: dict[str, int]  # without the id
    id: int | None
    id_type: pl.DataType | None
    kept: pl.DataFrame | None = None  # the values of some of c0, c1, ... that `keep` chose

    @property
    def has_numeric_ids(self) -> bool:
        return self.id_type in NUMERIC_IDS

    @contextmanager
    def units(self, start: int = 0) -> Iterator[duckdb.DuckDBPyConnection]:
        """A connection with the view `units` of position, id, and the columns as c0, c1, ..."""
        listed = [f"#{k + 1} AS c{j}" for j, k in enumerate(self.columns.values())]
        unit = f"#{(self.id or 0) + 1}"
        unit = unit if self.has_numeric_ids else f"trim({unit}::VARCHAR)"
        listed += [f"file_row_number + {start} AS position", f"{unit} AS id"]
        with session() as cursor:
            file = cursor.read_parquet(
                literal_path(self.path), file_row_number=True, hive_partitioning=False
            )
            units = file.project(", ".join(listed))
            if self.kept is not None:
                same = " AND ".join(f"u.{c} IS NOT DISTINCT FROM k.{c}" for c in self.kept.columns)
                chosen = cursor.from_arrow(self.kept.to_arrow()).set_alias("k")
                units = units.set_alias("u").join(chosen, same, "semi")
            cursor.register("units", units)
            yield cursor


def reducible(files: dict[str, Path], wanted: Wanted) -> list[ParquetPart]:
    """The parts of a register that is worth reducing; none if it is better loaded."""
    parts = [_part(path, name, wanted) for name, path in files.items()]
    rows = sum(part.rows for part in parts)
    if rows < FEWEST_ROWS or needs_units(wanted):
        return []
    if not all(part.columns and (part.id is not None or not wanted.id) for part in parts):
        return []
    if len({part.id_type for part in parts}) > 1:
        parts = [replace(part, id_type=None) for part in parts]  # to compare them as text
    cells = 0
    for part in parts:
        with part.units() as cursor:
            cells += cursor.sql(statement("count_cells")).fetchall()[0][0]
    if cells > MOST_DISTINCT_UNITS:
        raise InputError(
            f"{next(iter(files))}: the register has about {cells:,} different units, and the limit "
            f"is {MOST_DISTINCT_UNITS:,}. Set `stream = true` in [register], or give [totals]."
        )
    return parts if cells * _LEAST_GAIN <= rows or rows > MOST_DISTINCT_UNITS else []


def needs_units(wanted: Wanted) -> bool:
    """Whether the spec asks more of an id than to link respondents."""
    has_other_ids = any("id" in uses for name, uses in wanted.uses.items() if name != wanted.id)
    return has_other_ids or wanted.id in (wanted.section.columns | wanted.section.keep)


def _part(path: Path, name: str, wanted: Wanted) -> ParquetPart:
    schema = scan(path).collect_schema()
    columns = wanted.select(schema.names(), name)
    unit = columns.pop(wanted.id, None) if wanted.id else None
    id_type = None if unit is None else schema.dtypes()[unit]
    rows = pyarrow.parquet.read_metadata(path).num_rows
    return ParquetPart(path, name, rows, tuple(schema), columns, unit, id_type)


def reduce(part: ParquetPart) -> Table:
    with part.units() as cursor:
        cells = cursor.sql(statement("cells")).pl()
    frame = cells.drop("first", "units")
    frame.columns = list(part.columns)
    places = whole_file(part.name, part.rows).subset(cells["first"].cast(pl.Int64).to_numpy())
    return Table(frame, part.header, places, count=cells["units"].cast(pl.Int64).to_numpy())


@dataclass(frozen=True, repr=False)
class UnitFinder:
    """Goes back to the files for the few units whose ids the survey has."""

    ids: Ids
    cells: Sequence[pl.DataFrame]  # of each part, as `reduce` gave them

    def __call__(self, sought: pl.Series) -> pl.DataFrame:
        found, start = [], 0
        for units, cells in zip(self.ids.find(sought), self.cells, strict=True):
            keys = [f"c{k}" for k in range(cells.width)]
            known = pl.DataFrame(dict(zip(keys, cells, strict=True))).with_row_index("cell", start)
            found.append(units.join(known, on=keys, nulls_equal=True).select("code", "cell"))
            start += cells.height
        return pl.concat(found)


def _views(parts: Sequence[ParquetPart]) -> Iterator[duckdb.DuckDBPyConnection]:
    start = 0
    for part in parts:
        with part.units(start) as cursor:
            yield cursor
        start += part.rows


def with_ids(
    table: Table,
    parts: Sequence[ParquetPart],
    cells: Sequence[pl.DataFrame],
    is_kept: Bools | None,
    wanted: Wanted,
) -> Table:
    """`is_kept` runs over the cells of all parts. An id may come again in the other rows."""
    if is_kept is not None:
        masks = np.split(is_kept, np.cumsum([own.height for own in cells])[:-1])
        cells = [own.filter(mask) for own, mask in zip(cells, masks, strict=True)]
        parts = [_narrowed(part, own, wanted) for part, own in zip(parts, cells, strict=True)]
    places = replace(table.places, origin=None)
    ids = Ids(partial(_views, parts), parts[0].has_numeric_ids, places, wanted)
    ids.refuse_duplicates()
    return replace(table, find_units=UnitFinder(ids, cells))


def _narrowed(part: ParquetPart, cells: pl.DataFrame, wanted: Wanted) -> ParquetPart:
    """Where `keep` names only a folder's column, any column tells a kept part from an empty one."""
    keys = [k for k, name in enumerate(part.columns) if name in wanted.section.keep] or [0]
    return replace(part, kept=pl.DataFrame({f"c{k}": cells.to_series(k) for k in keys}).unique())

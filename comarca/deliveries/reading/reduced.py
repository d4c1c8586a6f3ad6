"""A large Parquet register as cells with counts. DuckDB reduces it; it is never loaded whole."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet

from comarca.deliveries.database import literal_path, session, statement
from comarca.deliveries.labels import MISSING_MARKS, read_ids, spelt
from comarca.deliveries.limits import MOST_DISTINCT_UNITS
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Places, Table, whole_file
from comarca.deliveries.reading.frames import scan
from comarca.errors import InputError
from comarca.methods.arrays import Bools, Ints

FEWEST_ROWS = 2_000_000  # below this, loading is quicker
_LEAST_GAIN = 4  # units for each cell
_BATCH = 1 << 20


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
        return self.id_type in (pl.Int32, pl.UInt32, pl.Int64, pl.Float64)

    @contextmanager
    def units(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """A connection with the view `units` of position, id, and the columns as c0, c1, ..."""
        listed = [f"#{k + 1} AS c{j}" for j, k in enumerate(self.columns.values())]
        unit = f"#{(self.id or 0) + 1}"
        unit = unit if self.has_numeric_ids else f"trim({unit}::VARCHAR)"
        listed += ["file_row_number AS position", f"{unit} AS id"]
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
    needs_units = any("id" in uses for name, uses in wanted.uses.items() if name != wanted.id)
    if (
        rows < FEWEST_ROWS
        or needs_units
        or wanted.id in (wanted.section.columns | wanted.section.keep)
    ):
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
            f"is {MOST_DISTINCT_UNITS:,}. Round or group its numeric covariates, or give [totals]."
        )
    return parts if cells * _LEAST_GAIN <= rows or rows > MOST_DISTINCT_UNITS else []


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

    parts: Sequence[ParquetPart]
    cells: Sequence[pl.DataFrame]  # of each part, as `reduce` gave them
    places: Places
    wanted: Wanted

    def __call__(self, sought: pl.Series) -> pl.DataFrame:
        found, start, first_row = [], 0, 0
        for part, cells in zip(self.parts, self.cells, strict=True):
            with part.units() as cursor:
                cursor.register("sought", sought.to_frame("code").to_arrow())
                name = "find_numbered_units" if part.has_numeric_ids else "find_units"
                units = cursor.sql(statement(name)).pl()
            keys = [f"c{k}" for k in range(cells.width)]
            known = pl.DataFrame(dict(zip(keys, cells, strict=True))).with_row_index("cell", start)
            units = units.join(known, on=keys, nulls_equal=True)
            places = self.places.subset(units["position"].cast(pl.Int64).to_numpy() + first_row)
            codes = read_ids(units["id"].alias(self.wanted.id or ""), places, self._missing)
            found.append(pl.DataFrame({"code": codes.cast(pl.String), "cell": units["cell"]}))
            start, first_row = start + cells.height, first_row + part.rows
        return pl.concat(found).drop_nulls()

    @property
    def _missing(self) -> list[str]:
        return [
            *MISSING_MARKS,
            *(spelt(c) + end for c in self.wanted.section.missing for end in ("", ".0")),
        ]

    def refuse_duplicates(self) -> None:
        """Eight bytes a unit: hashes are sorted, and only ids whose hash repeats are compared."""
        hashes, end = np.empty(sum(part.rows for part in self.parts), dtype=np.uint64), 0
        for part in self.parts:
            with part.units() as cursor:
                for batch in cursor.sql(statement("hash_ids")).to_arrow_reader(_BATCH):
                    hashes[end : (end := end + len(batch))] = batch.column(0).to_numpy()
        hashes = hashes[:end]
        hashes.sort()
        is_again = hashes[1:] == hashes[:-1]
        is_again[1:] &= ~is_again[:-1]  # each hash once, however often it comes
        repeated = hashes[1:][is_again][:1000]
        if len(repeated) and len(rows := self._duplicates(pl.Series(repeated))):
            where = self.places.subset(rows).at(
                self.wanted.id or "", np.ones(len(rows), dtype=bool)
            )
            raise InputError(f"{where}: duplicate ids. Keep one row for each unit.")

    def _duplicates(self, hashes: pl.Series) -> Ints:
        found, first_row = [], 0
        for part in self.parts:
            with part.units() as cursor:
                cursor.register("repeated", hashes.to_frame("hash").to_arrow())
                units = cursor.sql(
                    statement("repeated_ids"), params={"missing": self._missing}
                ).pl()
            found.append(units.with_columns(pl.col("position").cast(pl.Int64) + first_row))
            first_row += part.rows
        rows: Ints = pl.concat(found).filter(pl.col("code").is_duplicated())["position"].to_numpy()
        return rows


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
    finder = UnitFinder(parts, cells, places, wanted)
    finder.refuse_duplicates()
    return replace(table, find_units=finder)


def _narrowed(part: ParquetPart, cells: pl.DataFrame, wanted: Wanted) -> ParquetPart:
    """Where `keep` names only a folder's column, any column tells a kept part from an empty one."""
    keys = [k for k, name in enumerate(part.columns) if name in wanted.section.keep] or [0]
    return replace(part, kept=pl.DataFrame({f"c{k}": cells.to_series(k) for k in keys}).unique())

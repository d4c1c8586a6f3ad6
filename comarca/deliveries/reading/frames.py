"""Frames from Python callers, and Parquet files, which are read as frames."""

from pathlib import Path
from typing import Any

import polars as pl
import pyarrow

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Table, whole_file
from comarca.errors import InputError


def read_parquet(path: Path, name: str, wanted: Wanted) -> Table:
    return _from_polars(scan(path), name, wanted)


def scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def read_frame(frame: Any, wanted: Wanted) -> Table:
    name = f"the {wanted.role} frame"
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return _from_polars(frame.lazy(), name, wanted)
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise InputError(
            f"`{wanted.role}` must be a polars or pandas frame, not {type(frame).__name__}. "
            f"To read a file, set `path` in [{wanted.role}]."
        )
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    header = tuple(map(str, frame.columns))
    chosen = wanted.select(header, name)
    columns = pl.DataFrame({ours: _from_pandas(frame.iloc[:, k]) for ours, k in chosen.items()})
    return Table(columns, header, whole_file(name, columns.height))


def _from_polars(frame: pl.LazyFrame, name: str, wanted: Wanted) -> Table:
    header = tuple(frame.collect_schema())
    chosen = wanted.select(header, name)
    columns = frame.select(pl.nth(k).alias(ours) for ours, k in chosen.items()).collect()
    return Table(columns, header, whole_file(name, columns.height))


def _from_pandas(column: Any) -> pl.Series:
    """A column of mixed Python objects becomes text."""
    try:
        return pl.Series(pyarrow.array(column, from_pandas=True))
    except (pyarrow.ArrowException, OverflowError):
        texts = column.map(str).astype(object).where(column.notna(), None)
        return pl.Series(texts.tolist(), dtype=pl.String)

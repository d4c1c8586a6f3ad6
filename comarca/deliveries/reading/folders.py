"""A folder of files as one table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from comarca.deliveries.locate import file_checksum
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.numbers import COMMA, POINT
from comarca.deliveries.raw_table import Places, Table
from comarca.errors import InputError, listing

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def refuse_copies(files: Mapping[str, Path], tables: Sequence[Table]) -> None:
    """A part that was copied twice would count its units twice."""
    filled = {t.places.name: files[t.places.name] for t in tables if t.frame.height}
    sizes = Counter(file.stat().st_size for file in filled.values())
    seen: dict[tuple[str, str], str] = {}
    for name, file in filled.items():
        if sizes[file.stat().st_size] > 1:
            first = seen.setdefault((name.rpartition("/")[0], file_checksum(file)), name)
            if first != name:
                raise InputError(f"{name} is a copy of {first}. Remove one of them.")


def with_folder_columns(table: Table, wanted: Wanted) -> Table:
    """A partitioned data set keeps a column in its folders' names, as in region=03/part.parquet."""
    is_part = "://" not in table.places.name
    for folder in table.places.name.split("/")[1:-1] if is_part else ():
        theirs, equals, value = (unquote(piece) for piece in folder.partition("="))
        ours = wanted.our_name(theirs)
        if equals and ours and ours not in table.frame.columns:
            column = pl.lit(None if value == _NULL_PARTITION else value, pl.String).alias(ours)
            table = replace(
                table, frame=table.frame.with_columns(column), header=(*table.header, theirs)
            )
    return table


def joined(name: str, tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return replace(tables[0], places=replace(tables[0].places, name=name))
    columns = list(dict.fromkeys(column for table in tables for column in table.frame.columns))
    for table in tables:
        if lacking := [f"`{column}`" for column in columns if column not in table.frame.columns]:
            raise InputError(
                f"{table.places.name} has no column {listing(lacking)}, which other files of the "
                "folder have. Give every part the same columns, and keep other files out of it."
            )
    marks = {table.decimal or (POINT if table.is_typed else None) for table in tables}
    if COMMA in marks and len(marks) > 1:
        raise InputError(f"The parts of {name} differ in their decimal mark. Write them alike.")
    frame = pl.DataFrame([_stacked([table.frame[c] for table in tables]) for c in columns])
    counts = [table.count for table in tables if table.count is not None]
    return Table(
        frame,
        tables[0].header,
        _places(name, tables),
        is_typed=all(table.is_typed for table in tables),
        presumes_point=all(table.presumes_point for table in tables),
        decimal=tables[0].decimal if len(marks) == 1 else None,
        checks=tuple(check for table in tables for check in table.checks),
        count=np.concatenate(counts) if counts else None,
    )


def _stacked(pieces: Sequence[pl.Series]) -> pl.Series:
    """Where the parts differ in a column's type, it takes one that loses nothing."""
    kinds = {piece.dtype for piece in pieces if piece.null_count() < len(piece)} or {pl.String()}
    kind = next(iter(kinds))
    if len(kinds) > 1:
        are_numbers = all(kind.is_numeric() for kind in kinds)
        are_whole = all(kind.is_integer() for kind in kinds)
        kind = pl.Int128() if are_whole else pl.Float64() if are_numbers else pl.String()
    return pl.concat([piece.cast(kind) for piece in pieces])


def _places(name: str, tables: Sequence[Table]) -> Places:
    parts = tuple(table.places.parts[0] for table in tables)
    starts = accumulate((part.rows for part in parts), initial=0)
    origins = [
        table.places.origin + start
        for table, start in zip(tables, starts, strict=False)
        if table.places.origin is not None
    ]
    return Places(name, parts, np.concatenate(origins) if origins else None)

"""A table in a DuckDB file, which is opened for reading and may not reach other files."""

from pathlib import Path

import duckdb
import polars as pl

from comarca.deliveries.database import SETTINGS, statement
from comarca.deliveries.named_columns import Wanted, folded
from comarca.deliveries.raw_table import Table, whole_file
from comarca.errors import InputError, listing


def read_duckdb(path: Path, name: str, wanted: Wanted) -> Table:
    if path.with_name(f"{path.name}.wal").exists():
        raise InputError(
            f"{name} has changes that are still in {name}.wal. Close the program that writes it, "
            "or open and close it once with DuckDB."
        )
    settings = SETTINGS | {"enable_external_access": False}
    with duckdb.connect(str(path), read_only=True, config=settings) as database:
        relation = database.sql(f"FROM {_quoted_table(database, name, wanted)}")
        header = relation.columns
        chosen = wanted.select(header, name)
        frame = pl.DataFrame()
        if chosen:
            frame = relation.project(", ".join(f"#{k + 1}" for k in chosen.values())).pl()
            frame.columns = list(chosen)
    return Table(frame, tuple(header), whole_file(name, frame.height))


def _quoted_table(database: duckdb.DuckDBPyConnection, name: str, wanted: Wanted) -> str:
    tables = database.sql(statement("list_tables")).fetchall()
    asked = wanted.section.table
    found = [
        (schema, table)
        for schema, table in tables
        if asked is None or folded(asked) in (folded(table), folded(f"{schema}.{table}"))
    ]
    if len(found) != 1:
        names = listing(f"`{t}`" if s == "main" else f"`{s}.{t}`" for s, t in tables) or "none"
        problem = f"has no single table `{asked}`" if asked else f"has {len(tables)} tables"
        raise InputError(f"{name} {problem}. Set `table` in [{wanted.role}] to one of: {names}.")
    return ".".join('"' + part.replace('"', '""') + '"' for part in found[0])

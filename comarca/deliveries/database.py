"""Runs the queries in sql/ on an in-memory DuckDB that neither downloads nor writes anything."""

import glob
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

# Without a temporary directory, confidential rows never spill to disk.
SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "enable_external_file_cache": False,
    "python_enable_replacements": False,
    "temp_directory": "",
}


@cache
def statement(name: str) -> str:
    return files("comarca").joinpath("sql", f"{name}.sql").read_text(encoding="utf-8")


@cache
def _database(process: int) -> duckdb.DuckDBPyConnection:
    """One for each process, since a connection does not survive a fork."""
    connection = duckdb.connect(config=SETTINGS)
    connection.execute(statement("code_key"))
    return connection


@contextmanager
def session() -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection whose views no other thread sees."""
    with _database(os.getpid()).cursor() as cursor:
        cursor.execute("SET enable_progress_bar = false")
        yield cursor


def query(
    name: str, parameters: Mapping[str, Any] | None = None, **tables: pl.DataFrame
) -> pl.DataFrame:
    """Tables take our own column names, so no name from a spec or a file reaches the SQL."""
    with session() as cursor:
        for table, frame in tables.items():
            cursor.register(table, frame.to_arrow())
        found: pl.DataFrame = cursor.sql(statement(name), params=parameters).pl()
    return found


def literal_path(path: Path) -> str:
    """DuckDB reads [, * and ? in a path as a pattern."""
    return glob.escape(str(path.absolute()))

"""Chooses the reader for a frame, a file, or each file of a folder."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from comarca.deliveries.locate import Delivery
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Table
from comarca.deliveries.reading import reduced
from comarca.deliveries.reading.duckdb_file import read_duckdb
from comarca.deliveries.reading.folders import joined, refuse_copies, with_folder_columns
from comarca.deliveries.reading.frames import read_frame, read_parquet
from comarca.deliveries.reading.text import read_text
from comarca.errors import InputError
from comarca.failures import is_passing

# A file's first bytes say more than its name does.
_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
}
_SUFFIXES = {
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".ods"), "excel"),
    **dict.fromkeys((".sav", ".zsav"), "sav"),
    ".por": "por",
    ".dta": "dta",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".duckdb": "duckdb",
}
_WORDS = {
    "text": "text",
    "parquet": "Parquet",
    "excel": "a workbook",
    "sav": "an SPSS file",
    "por": "an SPSS file",
    "dta": "a Stata file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS file",
    "duckdb": "a DuckDB file",
}
_LIBRARIES = ("duckdb", "polars", "pyo3_runtime", "pyarrow", "fastexcel", "pyreadstat")
_UNREADABLE = (".zip", ".7z", ".rar", ".tar", ".bz2", ".xz", ".zst", ".json", ".rds", ".rdata")


def read_table(origin: Any, wanted: Wanted, may_reduce: bool = False) -> Table:
    if not isinstance(origin, Delivery):
        return read_frame(origin, wanted)
    files = {file.relative_to(origin.path.parent).as_posix(): file for file in origin.files}
    kinds = {}
    for name, file in files.items():
        with _refusing(name, "text"):
            kinds[name] = _kind(file, name)
    parts, tables = list[reduced.ParquetPart](), list[Table]()
    if may_reduce and set(kinds.values()) == {"parquet"}:
        with _refusing(origin.name, "parquet"):
            parts = reduced.reducible(files, wanted)
            tables = [reduced.reduce(part) for part in parts]
    tables = tables or [_read_file(file, name, kinds[name], wanted) for name, file in files.items()]
    refuse_copies(files, tables)
    whole = joined(origin.name, [with_folder_columns(table, wanted) for table in tables])
    with _refusing(origin.name, "parquet"):
        return reduced.with_ids(whole, parts, tables, wanted) if parts and wanted.id else whole


def _kind(file: Path, name: str) -> str:
    with file.open("rb") as stream:
        start = stream.read(32)
    if not start:
        raise InputError(f"{name} is empty. Deliver it again.")
    if file.suffix.lower() in _UNREADABLE:
        raise InputError(
            f"{name}: {file.suffix} files cannot be read. Unpack it, or deliver it as CSV (which "
            "may be gzipped), Parquet, Excel, SAS, SPSS, Stata or DuckDB."
        )
    signed = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    by_name = "duckdb" if start[8:12] == b"DUCK" else _SUFFIXES.get(file.suffix.lower(), "text")
    return next(signed, by_name)


def _read_file(file: Path, name: str, kind: str, wanted: Wanted) -> Table:
    with _refusing(name, kind):
        if kind == "excel":
            from comarca.deliveries.reading.excel import read_excel

            return read_excel(file, name, wanted)
        if kind not in ("text", "parquet", "duckdb"):
            from comarca.deliveries.reading.statistical import read_statistical

            return read_statistical(file, name, wanted, kind)
        read = {"text": read_text, "parquet": read_parquet, "duckdb": read_duckdb}[kind]
        return read(file, name, wanted)


@contextmanager
def _refusing(name: str, kind: str) -> Iterator[None]:
    """A library's own message may quote a row, so it is never passed on.

    Errors of the operating system pass as they are, since a second try may succeed.
    """
    try:
        yield
    except PermissionError:
        raise InputError(
            f"{name} may not be read. Close it in other programs, or ask for access."
        ) from None
    except (Exception, pl.exceptions.PanicException) as error:
        if not _is_damage(error):
            raise
        raise InputError(
            f"{name} cannot be read as {_WORDS[kind]}: it is damaged, cut short, locked, or in "
            "another format or encoding. Deliver it again."
        ) from None


def _is_damage(error: BaseException) -> bool:
    if isinstance(error, duckdb.OutOfMemoryException) or is_passing(error):
        return False
    if isinstance(error, OSError):
        return error.errno is None and "os error" not in str(error)
    library = type(error).__module__.lstrip("_").partition(".")[0]
    return isinstance(error, EOFError | zlib.error | UnicodeError) or library in _LIBRARIES

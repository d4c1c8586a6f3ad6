"""Chooses the reader for a frame, a file, or each file of a folder."""

import codecs
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import duckdb
import polars as pl

from comarca.deliveries.locate import Delivery
from comarca.deliveries.named_columns import Wanted, every_column
from comarca.deliveries.raw_table import Table
from comarca.deliveries.reading import archives, reduced
from comarca.deliveries.reading.agencies.json_stat import read_json
from comarca.deliveries.reading.agencies.pc_axis import read_pc_axis
from comarca.deliveries.reading.agencies.turned import turned
from comarca.deliveries.reading.duckdb_file import read_duckdb
from comarca.deliveries.reading.folders import joined, refuse_copies, with_folder_columns
from comarca.deliveries.reading.frames import read_frame, read_parquet
from comarca.deliveries.reading.selection import selected
from comarca.deliveries.reading.streamed.choice import stream_if_due
from comarca.deliveries.reading.streamed.register import Stream
from comarca.deliveries.reading.text.delimited import read_text
from comarca.deliveries.reading.text.encoding import require_modest_gzip
from comarca.deliveries.remote.looks import Copy
from comarca.deliveries.remote.tables import SQLITE
from comarca.errors import InputError
from comarca.failures import is_passing
from comarca.schemas.sources import TotalsSpec

# A file's first bytes say more than its name does.
_SIGNATURES = {
    b"PAR1": "parquet",
    b"CHARSET=": "px",
    b"AXIS-VERSION=": "px",
    b'{"': "json",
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
    ".px": "px",
    ".zip": "zip",
    **dict.fromkeys((".json", ".jsonstat", ".json-stat", ".json-stat2"), "json"),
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
    "px": "PC-Axis",
    "json": "JSON-stat",
    "zip": "a zip",
}
_READERS: dict[str, Callable[[Path, str, Wanted], Table]] = {
    "text": read_text,
    "parquet": read_parquet,
    "duckdb": read_duckdb,
    "px": read_pc_axis,
    "json": read_json,
}
_LAYOUT_KEYS = {"header": ("text", "excel"), "skip": ("text", "excel"), "widths": ("text",)}
_LIBRARIES = ("duckdb", "polars", "pyo3_runtime", "pyarrow", "fastexcel", "pyreadstat", "zipfile")
_UNREADABLE = (".7z", ".rar", ".tar", ".bz2", ".xz", ".zst", ".rds", ".rdata")


def read_table(origin: Any, wanted: Wanted) -> Table:
    if not isinstance(origin, Delivery):
        return selected(_upright(partial(read_frame, origin), wanted), wanted)[0]
    return _table(origin, *_opened(origin, wanted), wanted, may_reduce=False)


def read_register(origin: Delivery, wanted: Wanted, by_domain: frozenset[str]) -> Table | Stream:
    """A large one is reduced or streamed. `by_domain` names its area covariates."""
    copy, files, kinds = _opened(origin, wanted)
    is_parquet = set(kinds.values()) == {"parquet"}
    with _refusing(origin.name, "parquet"):
        stream = stream_if_due(origin.name, Copy(files, copy.header), is_parquet, wanted, by_domain)
    may_reduce = is_parquet and getattr(wanted.section, "period", None) is None
    return stream or _table(origin, copy, files, kinds, wanted, may_reduce)


def _opened(origin: Delivery, wanted: Wanted) -> tuple[Copy, dict[str, Path], dict[str, str]]:
    columns = every_column(wanted.role, wanted.section) if _is_turned(wanted) else wanted
    copy = origin.remote.copy(columns) if origin.remote else _on_disk(origin)
    return copy, *_files_of(origin, copy.files, wanted)


def _table(
    origin: Delivery,
    copy: Copy,
    files: dict[str, Path],
    kinds: dict[str, str],
    wanted: Wanted,
    may_reduce: bool,
) -> Table:
    parts, tables = list[reduced.ParquetPart](), list[Table]()
    if may_reduce:
        with _refusing(origin.name, "parquet"):
            parts = reduced.reducible(files, wanted)
            tables = [reduced.reduce(part) for part in parts]
    tables = tables or [
        _upright(partial(_read_file, file, name, kinds[name]), wanted)
        for name, file in files.items()
    ]
    refuse_copies(files, tables)
    whole = joined(origin.name, [with_folder_columns(table, wanted) for table in tables])
    if copy.header and not _is_turned(wanted):
        whole = replace(whole, header=copy.header)
    whole, is_kept = selected(whole, wanted)
    if not (parts and wanted.id):
        return whole
    with _refusing(origin.name, "parquet"):
        return reduced.with_ids(whole, parts, [table.frame for table in tables], is_kept, wanted)


def _on_disk(origin: Delivery) -> Copy:
    return Copy({file.relative_to(origin.path.parent).as_posix(): file for file in origin.files})


def _is_turned(wanted: Wanted) -> bool:
    return isinstance(wanted.section, TotalsSpec) and wanted.section.areas_in_columns


def _upright(read: Callable[[Wanted], Table], wanted: Wanted) -> Table:
    if _is_turned(wanted):
        return turned(read(every_column(wanted.role, wanted.section)), wanted)
    return read(wanted)


def _files_of(
    origin: Delivery, delivered: dict[str, Path], wanted: Wanted
) -> tuple[dict[str, Path], dict[str, str]]:
    """The files to read and their kinds, by name. A zip gives way to its members."""
    files, kinds, has_zip = {}, {}, False
    for name, outer in delivered.items():
        found = {name: outer}
        with _refusing(name, "zip"):
            if _kind(outer, name) == "zip":
                found, has_zip = archives.unpacked(outer, name, wanted), True
        for name, file in found.items():
            with _refusing(name, "text"):
                files[name], kinds[name] = file, _kind(file, name)
                require_modest_gzip(file, name)
            _require_fitting_keys(name, kinds[name], wanted)
    if wanted.section.member and not has_zip:
        raise InputError(f"{origin.name} is no zip. Remove `member` from [{wanted.role}].")
    return files, kinds


def _kind(file: Path, name: str) -> str:
    with file.open("rb") as stream:
        start = stream.read(32)
    suffix = PurePosixPath(name.lower().removesuffix(".gz")).suffix
    if not start:
        raise InputError(f"{name} is empty. Deliver it again.")
    if start.startswith(SQLITE):
        raise InputError(
            f'{name} is a SQLite database. Name it on disk, as url = "sqlite:///FILE".'
        )
    if suffix in _UNREADABLE:
        raise InputError(
            f"{name}: {suffix} files cannot be read. Unpack it, or deliver it as CSV (which may "
            "be gzipped or in a zip), Parquet, Excel, SAS, SPSS, Stata or DuckDB."
        )
    by_name = "duckdb" if start[8:12] == b"DUCK" else _SUFFIXES.get(suffix, "text")
    if start.startswith(archives.ZIP) or by_name == "zip":
        with _refusing(name, "excel" if by_name == "excel" else "zip"):
            return "excel" if archives.is_workbook(file, name) else "zip"
    start = start.removeprefix(codecs.BOM_UTF8)
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), by_name)


def _require_fitting_keys(name: str, kind: str, wanted: Wanted) -> None:
    if kind == "zip":
        raise InputError(f"{name} is a zip within a zip. Unpack the outer one.")
    for key, kinds in _LAYOUT_KEYS.items():
        if getattr(wanted.section, key) not in (None, {}) and kind not in kinds:
            raise InputError(
                f"{name} is {_WORDS[kind]}, on which `{key}` has no effect. Remove the key from "
                f"[{wanted.role}]."
            )


def _read_file(file: Path, name: str, kind: str, wanted: Wanted) -> Table:
    with _refusing(name, kind):
        if kind == "excel":
            from comarca.deliveries.reading.excel import read_excel

            return read_excel(file, name, wanted)
        if kind not in _READERS:
            from comarca.deliveries.reading.statistical import read_statistical

            return read_statistical(file, name, wanted, kind)
        return _READERS[kind](file, name, wanted)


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

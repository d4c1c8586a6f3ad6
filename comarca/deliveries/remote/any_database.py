"""SQLite, and any other database that SQLAlchemy has a driver for. Rows are hashed as they come."""

import hashlib
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlalchemy
from sqlalchemy import exc

from comarca.deliveries.scratch import scratch_file
from comarca.errors import InputError, listing
from comarca.failures import PassingError

if TYPE_CHECKING:
    from comarca.deliveries.named_columns import Wanted
    from comarca.deliveries.remote.tables import DatabaseTable

_VALUES_IN_A_BATCH = 500_000
_READ_ONLY = {
    "sqlite": ("PRAGMA query_only = ON", "BEGIN"),
    **dict.fromkeys(("mysql", "mariadb", "oracle"), ("SET TRANSACTION READ ONLY",)),
}
_HARMLESS = ("no such table", "no such column", "no such function", "ambiguous column name")


class _Session:
    def __init__(self, connection: sqlalchemy.Connection, source: "DatabaseTable") -> None:
        self.connection = connection.execution_options(stream_results=True, no_parameters=True)
        self.source = source
        self._sums: tuple[int, ...] | None = None

    @cached_property
    def select(self) -> str:
        query = self.source.query
        rows = f"(\n{query}\n)" if query else _quoted_table(self.connection, self.source)
        return f"SELECT * FROM {rows} source"

    def tables(self) -> list[str]:
        inspector = sqlalchemy.inspect(self.connection)
        return inspector.get_table_names() + inspector.get_view_names()

    @cached_property
    def header(self) -> list[str]:
        with self.connection.exec_driver_sql(f"{self.select} WHERE 1 = 0") as result:
            return list(result.keys())

    def _batches(self) -> Iterator[list[tuple[Any, ...]]]:
        """The sums are of the very rows that were handed out."""
        count = total = 0
        size = max(1, _VALUES_IN_A_BATCH // len(self.header))
        for batch in self.connection.exec_driver_sql(self.select).partitions(size):
            rows = list(map(tuple, batch))
            hashes = (hashlib.blake2s(ascii(row).encode()).digest() for row in rows)
            count, total = count + len(rows), total + sum(map(int.from_bytes, hashes))
            yield rows
        self._sums = count, total

    def sums(self) -> tuple[int, ...]:
        for _ in () if self._sums else self._batches():
            pass
        return self._sums or ()

    def is_being_written(self) -> bool:
        return False

    def write(self, chosen: Mapping[str, int], wanted: "Wanted") -> Path:
        """A column's type shows only in its values, so they are text until all have been seen."""
        import pyarrow
        import pyarrow.parquet

        columns = {self.header[k]: k for k in chosen.values()}
        kinds = {name: set[type]() for name in columns}
        texts, file = scratch_file(), scratch_file()
        schema = pyarrow.schema([(name, "utf8") for name in columns])
        with pyarrow.parquet.ParquetWriter(texts, schema) as writer:
            for rows in self._batches():
                values = ([row[k] for row in rows] for k in columns.values())
                written = [_texts(own, kinds[n]) for n, own in zip(columns, values, strict=True)]
                writer.write_batch(pyarrow.record_batch(written, schema=schema))
        schema = pyarrow.schema([(name, _type(own)) for name, own in kinds.items()])
        with pyarrow.parquet.ParquetWriter(file, schema) as writer:
            for batch in pyarrow.parquet.ParquetFile(texts).iter_batches():
                writer.write_batch(batch.cast(schema))
        return file


def _texts(values: Sequence[Any], kinds: set[type]) -> list[str | None]:
    """SQLite keeps the empty cells of an imported file as empty text, also among numbers."""
    own = set(map(type, values))
    if str in own:
        values = [None if value == "" else value for value in values]
    if Decimal in own:
        values = [_exact(value) if isinstance(value, Decimal) else value for value in values]
    kinds |= set(map(type, values)) - {type(None)}
    return [None if value is None else str(value) for value in values]


def _exact(number: Decimal) -> int | float | str:
    if not number.is_finite() or number != int(number):
        return float(number)
    return int(number) if abs(number) < 2**63 else str(int(number))


def _type(kinds: set[type]) -> str:
    if kinds == {bool}:
        return "bool"
    return "int64" if kinds == {int} else "float64" if kinds <= {int, float} else "utf8"


@contextmanager
def session(source: "DatabaseTable") -> Iterator[_Session]:
    with _engine(source).connect() as connection:  # which rolls back
        for statement in _READ_ONLY.get(connection.dialect.name, ()):
            connection.exec_driver_sql(statement)
        yield _Session(connection, source)


def _engine(source: "DatabaseTable") -> sqlalchemy.Engine:
    backend = source.url.get_backend_name()
    if backend == "sqlite":
        file = source.folder / Path(source.url.database or "").expanduser()
        if not file.is_file():
            raise InputError(f"[{source.role}]: {file} is not a file. Add it, or fix `url`.")
        uri = f"{file.absolute().as_uri()}?mode=ro"
        return sqlalchemy.create_engine(
            "sqlite://",
            creator=lambda: sqlite3.connect(uri, uri=True),
            poolclass=sqlalchemy.NullPool,
        )
    try:
        return sqlalchemy.create_engine(source.url, poolclass=sqlalchemy.NullPool)
    except (ImportError, exc.NoSuchModuleError) as error:
        package = getattr(error, "name", None) or f"SQLAlchemy's dialect for {backend}"
    raise InputError(f"[{source.role}]: reading {backend} needs {package}. Install it.")


def _quoted_table(connection: sqlalchemy.Connection, source: "DatabaseTable") -> str:
    inspector, quote = sqlalchemy.inspect(connection), connection.dialect.identifier_preparer.quote
    schema, _, asked = (source.table or "").rpartition(".")
    if schema not in inspector.get_schema_names():
        schema, asked = "", source.table or ""
    names = inspector.get_table_names(schema or None) + inspector.get_view_names(schema or None)
    found = [name for name in names if not asked or name.lower() == asked.lower()]
    if len(found) != 1:
        problem = (
            f"there is no table {source.name}"
            if asked
            else f"{source.name} has {len(names)} tables"
        )
        raise InputError(
            f"[{source.role}]: {problem}. Set `table` to one of: {listing(names, 20) or 'none'}."
        )
    return ".".join(quote(part) for part in (schema, found[0]) if part)


def failure(error: Exception, source: "DatabaseTable") -> Exception | None:
    """Our own words for an error of the driver; None for any other."""
    if not isinstance(error, exc.SQLAlchemyError | sqlite3.Error):
        return None
    where, cause = f"[{source.role}]: {source.name}", getattr(error, "orig", error)
    is_passing = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError)
    if isinstance(cause, sqlite3.Error):
        name = getattr(cause, "sqlite_errorname", "")
        is_passing = name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_IOERR"))
    if is_passing:
        return PassingError(
            f"{where} cannot be reached now: the database is down or busy, or refuses the user."
        )
    words = "it is damaged or closed to this user, or the query is not a single valid SELECT"
    if isinstance(cause, sqlite3.Error) and str(cause).startswith(_HARMLESS):
        words = str(cause)
    return InputError(f"{where} cannot be read: {words}. Correct [{source.role}].")

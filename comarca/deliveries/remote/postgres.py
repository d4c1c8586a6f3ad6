"""PostgreSQL. The server hashes the rows, and sends only the named columns, by COPY."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comarca.deliveries.remote.looks import missing_extra
from comarca.deliveries.scratch import scratch_file
from comarca.errors import InputError, listing
from comarca.failures import PassingError

if TYPE_CHECKING:
    from psycopg import Connection

    from comarca.deliveries.named_columns import Wanted
    from comarca.deliveries.remote.tables import DatabaseTable

# The text of a row, and so its hash, must not depend on the user's settings.
_SETTINGS = """
SET LOCAL DateStyle = 'ISO, YMD'; SET LOCAL TimeZone = 'UTC'; SET LOCAL extra_float_digits = 3;
SET LOCAL IntervalStyle = 'iso_8601'; SET LOCAL bytea_output = 'hex'; SET LOCAL lock_timeout = '10s'
"""
_TABLES = """
SELECT n.nspname, c.relname, pg_table_is_visible(c.oid)
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'v', 'm', 'p', 'f') AND n.nspname !~ '^(pg_|information_schema$)'
ORDER BY 1, 2
"""
_SUMS = """
SELECT count(*), sum(('x' || left(hash, 16))::bit(64)::bigint),
       sum(('x' || right(hash, 16))::bit(64)::bigint)
FROM (SELECT encode(sha256(convert_to(source::text, 'UTF8')), 'hex') AS hash
      FROM {source} OFFSET 0) AS hashes
"""
# Whether another session is writing to a table that this one has read.
_WRITERS = """
SELECT EXISTS (
    SELECT FROM pg_locks ours JOIN pg_locks theirs USING (database, relation)
    WHERE ours.pid = pg_backend_pid() AND theirs.pid <> ours.pid AND relation >= 16384
      AND theirs.mode = 'RowExclusiveLock'
)
"""
_TYPES = {16: "bool", 20: "int64", 21: "int64", 23: "int64", 700: "float32", 701: "float64"}
_NUMERIC = 1700
_BLOCK = 1 << 20  # bytes; Arrow reads some thirty blocks ahead
_REFUSALS = {
    "authentication failed": "the user or the password was refused",
    "no password supplied": "the server needs a password",
    "pg_hba.conf": "the server takes no such connection from here",
    "does not exist": "the user or the database does not exist",
    "permission denied": "the user may not connect",
    "certificate": "the server's certificate was not accepted",
}
_PASSING_STATES = ("08", "40", "53", "55P03", "57P")
_CAUSES = {
    "25006": "it tries to write, and access is read-only",
    "0A000": "it tries to write, or is not one plain SELECT",
    "42501": "the user may not read it",
    "42601": "it is not a single SELECT in valid SQL",
}


class _Session:
    def __init__(self, connection: "Connection[Any]", source: "DatabaseTable") -> None:
        self.connection, self.source = connection, source

    @cached_property
    def select(self) -> str:
        return self.source.query or f"SELECT * FROM {_quoted_table(self.connection, self.source)}"

    def tables(self) -> list[str]:
        return list(_tables(self.connection))

    @cached_property
    def _columns(self) -> list[tuple[str, int]]:
        """A binary result takes the protocol under which a text holds one statement only."""
        empty = f"SELECT * FROM (\n{self.select}\n) AS source LIMIT 0"
        described = self.connection.execute(empty.encode(), binary=True).description
        return [(column.name, column.type_code) for column in described or ()]

    @property
    def header(self) -> list[str]:
        return [name for name, _ in self._columns]

    @property
    def _source(self) -> str:
        numbered = ", ".join(f"c{k}" for k in range(len(self._columns)))
        return f"(\n{self.select}\n) AS source ({numbered})"

    def sums(self) -> tuple[int, ...]:
        (row,) = self.connection.execute(_SUMS.format(source=self._source).encode())
        return tuple(int(value or 0) for value in row)

    def is_being_written(self) -> bool:
        return bool(self.connection.execute(_WRITERS).fetchall()[0][0])

    def write(self, chosen: Mapping[str, int], wanted: "Wanted") -> Path:
        listed, text = ", ".join(f"c{k}" for k in chosen.values()), scratch_file()
        statement = f"COPY (SELECT {listed} FROM {self._source}) TO STDOUT (FORMAT csv)"
        with self.connection.cursor().copy(statement.encode()) as rows, text.open("wb") as stream:
            stream.writelines(rows)
        types = {}
        for ours, k in chosen.items():
            name, code = self._columns[k]
            # A code in a NUMERIC column may have more digits than a float holds.
            is_code = wanted.uses.get(ours, frozenset()) & {"id", "code"}
            types[name] = (
                "float64" if code == _NUMERIC and not is_code else _TYPES.get(code, "utf8")
            )
        return _as_parquet(text, types)


def _as_parquet(text: Path, types: Mapping[str, str]) -> Path:
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    schema, file = pyarrow.schema(list(types.items())), scratch_file()
    with pyarrow.parquet.ParquetWriter(file, schema) as writer:
        if text.stat().st_size:
            batches = pyarrow.csv.open_csv(
                text,
                pyarrow.csv.ReadOptions(
                    column_names=schema.names, block_size=_BLOCK, use_threads=False
                ),
                pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=schema,
                    null_values=[""],
                    strings_can_be_null=True,
                    true_values=["t"],
                    false_values=["f"],
                ),
            )
            for batch in batches:
                writer.write_batch(batch)
            del batches
    pyarrow.default_memory_pool().release_unused()  # no later step can use Arrow's memory
    return file


@contextmanager
def session(source: "DatabaseTable") -> Iterator[_Session]:
    try:
        import psycopg
    except ImportError:
        raise missing_extra(source.role, "PostgreSQL", "postgres") from None
    options: dict[str, Any] = {"connect_timeout": 10, "application_name": "comarca"}
    options |= source.url.translate_connect_args(username="user", database="dbname")
    options |= {**source.url.query, "client_encoding": "utf8"}
    with closing(psycopg.connect(**options)) as connection:  # and so never committed
        connection.read_only = True
        connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        connection.execute(_SETTINGS)
        yield _Session(connection, source)


def _tables(connection: "Connection[Any]") -> dict[str, tuple[str, str]]:
    return {
        name: (schema, table)
        for schema, table, is_visible in connection.execute(_TABLES)
        for name in [*[table] * is_visible, f"{schema}.{table}"]
    }


def _quoted_table(connection: "Connection[Any]", source: "DatabaseTable") -> str:
    """As it is spelt, or else in any letter case."""
    tables, asked = _tables(connection), source.table or ""
    found = (
        [tables[asked]]
        if asked in tables
        else [tables[n] for n in tables if n.lower() == asked.lower()]
    )
    if len(found) != 1:
        shortest = {own: name for name, own in reversed(tables.items())}
        raise InputError(
            f"[{source.role}]: there is no table {source.name}. Set `table` to one of: "
            f"{listing(sorted(shortest.values()), 20) or 'none'}."
        )
    return ".".join('"' + part.replace('"', '""') + '"' for part in found[0])


def failure(error: Exception, source: "DatabaseTable") -> Exception | None:
    """Our own words for an error of the driver; None for any other."""
    if type(error).__module__.partition(".")[0] != "psycopg":
        return None
    where, state = f"[{source.role}]: {source.name}", getattr(error, "sqlstate", None) or ""
    if not state and type(error).__name__ == "ProgrammingError":
        return InputError(f"{where}: `url` has an option that PostgreSQL does not know. Remove it.")
    if not state and (causes := [v for words, v in _REFUSALS.items() if words in str(error)]):
        return InputError(
            f"{where} cannot be opened: {causes[0]}. Correct `url`, or ask for access."
        )
    if not state or state.startswith(_PASSING_STATES):
        return PassingError(f"{where} cannot be reached now: the server is down, or busy with it.")
    cause = _CAUSES.get(state, f"PostgreSQL reports {type(error).__name__} ({state})")
    if state in ("42703", "42P01", "42883"):  # these name a column, table or function, and no value
        cause = error.diag.message_primary  # type: ignore[attr-defined]
    return InputError(
        f"{where} cannot be read: {cause}. Try it in psql, and correct [{source.role}]."
    )

"""A table or a query of a database as a delivery. It is read in one transaction, and only read."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

from comarca.deliveries.remote.looks import Copy, Look, looked_at, persistently
from comarca.errors import InputError
from comarca.failures import DeliveryChangedError
from comarca.schemas.addresses import expanded
from comarca.schemas.sources import FileSpec

if TYPE_CHECKING:
    from sqlalchemy import URL

    from comarca.deliveries.named_columns import Wanted

T = TypeVar("T")
SQLITE = b"SQLite format 3\0"


class Session(Protocol):
    """The rows of a table or query, as they were at one moment."""

    @property
    def header(self) -> Sequence[str]: ...

    def tables(self) -> Sequence[str]:
        """Every name by which a table or a view can be asked for."""

    def sums(self) -> tuple[int, ...]:
        """The number of rows, and sums of their hashes, which no order of the rows changes."""

    def is_being_written(self) -> bool: ...

    def write(self, chosen: Mapping[str, int], wanted: "Wanted") -> Path:
        """The chosen columns, a batch at a time, as a scratch Parquet file."""


@dataclass(frozen=True, repr=False)
class DatabaseTable:
    role: str
    section: FileSpec = field(compare=False)
    folder: Path  # which a SQLite file is relative to
    address: str | Path  # a URL as the spec has it, or a SQLite file
    table: str | None
    query: str | None
    _checksum: list[str] = field(default_factory=list, compare=False)

    @cached_property
    def url(self) -> "URL":
        from sqlalchemy import URL, make_url
        from sqlalchemy.exc import ArgumentError

        if isinstance(self.address, Path):
            return URL.create("sqlite", database=str(self.address.absolute()))
        text = expanded(self.address, f"`url` in [{self.role}]")
        try:
            url = make_url(re.sub(r"^postgres(?=[+:])", "postgresql", text))
        except (ArgumentError, ValueError):
            url = None  # the error quotes the address
        if url is None or not re.fullmatch(r"[\w.:,\\-]*", url.host or ""):
            raise InputError(
                f"`url` in [{self.role}] is not of the form "
                "postgresql://user:${PASSWORD}@host/database or sqlite:///file.db. Correct it."
            )
        return url

    @property
    def name(self) -> str:
        url, backend = self.url, self.url.get_backend_name()
        place = Path(url.database or "").name
        if backend != "sqlite":
            port = f":{url.port}" if url.port else ""
            place = f"{backend}://{url.host or ''}{port}/{re.split('[;?& ]', place)[0]}"
        if self.table is None and self.query is None:
            return place
        return f"{self.table} in {place}" if self.table else f"the query of {place}"

    def look(self) -> Look[str]:
        def look(session: Session) -> Look[str]:
            return Look(_digest(session), session.is_being_written())

        found = looked_at(self, self.section, lambda: self.ask(look))
        if not self._checksum:
            self._checksum.append(found.seen)
        return found

    def checksum(self) -> str:
        return self._checksum[0] if self._checksum else self.look().seen

    def copy(self, wanted: "Wanted") -> Copy:
        def copy(session: Session) -> Copy:
            header = tuple(session.header)
            chosen = wanted.select(header, self.name) or {header[0]: 0}
            file = session.write(chosen, wanted)
            if self._checksum and _digest(session) != self._checksum[0]:
                raise DeliveryChangedError(f"{self.name} changed while it was being read.")
            return Copy({self.name: file}, header)

        return persistently(lambda: self.ask(copy))

    def ask(self, question: Callable[[Session], T]) -> T:
        """A driver's error may quote the address or a row, so it is not even kept as a cause."""
        from comarca.deliveries.remote import any_database, postgres

        backend = postgres if self.url.get_backend_name() == "postgresql" else any_database
        opened: AbstractContextManager[Session] = backend.session(self)
        try:
            with opened as session:
                return question(session)
        except Exception as error:
            if (failure := backend.failure(error, self)) is None:
                raise
        raise failure


def database_table(
    role: str, section: FileSpec, folder: Path, address: str | Path, period: str | None
) -> DatabaseTable:
    table, query = section.table, section.query and section.query.strip().rstrip("; \t\r\n")
    if "{period}" in (query or table or ""):
        if period is None or not re.fullmatch(r"\w+([-./]\w+)*", period):
            raise InputError(
                f"[{role}] has {{period}}, and needs a `period` of letters and digits, such as "
                "2025 or 2025-03. Set one."
            )
        table, query = (text and text.replace("{period}", period) for text in (table, query))
    return DatabaseTable(role, section, folder, address, table, query)


def table_names(role: str, section: FileSpec, folder: Path, address: str) -> Sequence[str]:
    database = DatabaseTable(role, section, folder, address, None, None)

    def look() -> Look[Sequence[str]]:
        return database.ask(lambda session: Look(session.tables()))

    return looked_at((database, "tables"), section, look).seen


def is_sqlite(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(SQLITE)) == SQLITE


def _digest(session: Session) -> str:
    return hashlib.sha256(repr((tuple(session.header), session.sums())).encode()).hexdigest()

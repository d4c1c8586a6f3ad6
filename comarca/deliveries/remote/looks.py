"""Looking at a server: again if it is down, and by a service only as often as the spec says."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from comarca.errors import InputError
from comarca.failures import PassingError
from comarca.schemas.sources import FileSpec

if TYPE_CHECKING:
    from comarca.deliveries.named_columns import Wanted

T = TypeVar("T")

RETRY_SECONDS = (1.0, 2.0, 5.0)
POLL_SECONDS, QUIET_SECONDS = 300.0, 60.0
_AFTER_A_FAULT_SECONDS = 30.0


@dataclass(frozen=True)
class Look(Generic[T]):
    seen: T
    is_loading: bool = False  # it is being written, or has not been the same for long enough


@dataclass(frozen=True)
class Copy:
    """A delivery in scratch files."""

    files: dict[str, Path]  # by their names in messages
    header: tuple[str, ...] | None = None  # where the files have only some of its columns


class Remote(Protocol):
    @property
    def name(self) -> str:
        """Says where it is, without a user or a password."""

    def look(self) -> Look[str]:
        """A text that changes when the content does."""

    def checksum(self) -> str:
        """Of the content when this was first asked. `copy` then gives that content or none."""

    def copy(self, wanted: "Wanted") -> Copy: ...


@dataclass
class _Entry:
    look: Look[Any] | Exception
    since: float  # when this was first seen
    due: float


@dataclass
class Memory:
    """What a process that waits has seen of each server."""

    entries: dict[Hashable, _Entry] = field(default_factory=dict)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _memory.set(self)
        try:
            yield
        finally:
            _memory.reset(token)

    def recall(self, key: Hashable, section: FileSpec, look: Callable[[], Look[T]]) -> Look[T]:
        entry = self.entries.get(key)
        if entry is None or time.monotonic() >= entry.due:
            entry = self.entries[key] = _renewed(entry, section, look)
        if isinstance(entry.look, Exception):
            raise entry.look.with_traceback(None)
        return entry.look


_memory = ContextVar[Memory | None]("memory", default=None)


def _renewed(old: _Entry | None, section: FileSpec, look: Callable[[], Look[Any]]) -> _Entry:
    poll = section.poll_seconds or POLL_SECONDS
    quiet = QUIET_SECONDS if section.quiet_seconds is None else section.quiet_seconds
    start = time.monotonic()
    try:
        new = look()
    except (InputError, PassingError) as error:
        return _Entry(error, start, time.monotonic() + min(poll, _AFTER_A_FAULT_SECONDS))
    now = since = time.monotonic()
    if old and isinstance(old.look, Look) and old.look.seen == new.seen and not new.is_loading:
        since = old.since
    if new.is_loading or max(start - since, 0) < quiet:
        return _Entry(replace(new, is_loading=True), since, now + min(poll, max(quiet, 1)))
    return _Entry(new, since, now + poll)


def looked_at(key: Hashable, section: FileSpec, look: Callable[[], Look[T]]) -> Look[T]:
    memory = _memory.get()
    return memory.recall(key, section, look) if memory else persistently(look)


def persistently(attempt: Callable[[], T]) -> T:
    for seconds in RETRY_SECONDS:
        try:
            return attempt()
        except PassingError:
            time.sleep(seconds)
    return attempt()


def missing_extra(role: str, what: str, extra: str) -> InputError:
    return InputError(f'[{role}]: reading {what} needs an extra: pip install "comarca[{extra}]".')

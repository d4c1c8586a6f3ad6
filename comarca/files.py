"""File operations that survive a kill, a power cut and a second process."""

import hashlib
import os
import re
import sqlite3
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from comarca.errors import InputError

_LONGEST_NAME = 200  # bytes; file systems allow 255
_UNSAFE = re.compile(r"[^\w\-+,. ]|^[. ]|[. ]$")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def folder_name(text: str) -> str:
    """A name or period as one path component, percent-encoded where it would mean more."""
    name = _UNSAFE.sub(lambda match: _percent_encoded(match[0]), text)
    if _WINDOWS_DEVICE.fullmatch(name):
        name = _percent_encoded(name[0]) + name[1:]
    if not 0 < len(name.encode()) <= _LONGEST_NAME:
        raise InputError(
            f"`{text[:40]}` cannot name a folder in the store: a name or period has from 1 to "
            f"{_LONGEST_NAME} bytes. Choose another."
        )
    return name


def _percent_encoded(text: str) -> str:
    return "".join(f"%{byte:02X}" for byte in text.encode(errors="surrogateescape"))


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        write_durably(draft, content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make the folder's entries durable. Windows and some network shares offer no way to."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        return


@contextmanager
def exclusive(path: Path, when_taken: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold a lock that the operating system releases if the process dies.

    SQLite's lock on an empty database is the standard library's one portable file lock.
    """
    with closing(sqlite3.connect(path, timeout=0.2, isolation_level=None)) as database:
        if not _try_lock(database):
            when_taken()
            while not _try_lock(database):
                pass
        yield


def is_locked(path: Path) -> bool:
    """Whether a living process holds `exclusive` on it."""
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
        return not _try_lock(database)


def _try_lock(database: sqlite3.Connection) -> bool:
    try:
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise OSError(None, f"Cannot take a lock in the store ({error})") from None
        return False
    return True

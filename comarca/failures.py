"""Failures that are not the input's fault, worded so that they disclose nothing."""

import errno
import os
import traceback
from pathlib import Path

from comarca.errors import InputError

_PASSING_ERRNOS = {
    errno.EAGAIN,
    errno.EBUSY,
    errno.ECONNABORTED,
    errno.ECONNRESET,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.EINTR,
    errno.EIO,
    errno.ENETDOWN,
    errno.ENETRESET,
    errno.ENETUNREACH,
    errno.ESTALE,
    errno.ETIMEDOUT,
}
_WINDOWS_FILE_IN_USE = (32, 33)


class RunError(RuntimeError):
    """Something other than bad input went wrong. The message is safe to print and to record."""


class PassingError(RunError):
    """A failure that may be gone at the next attempt."""


class DeliveryChangedError(RunError):
    """What was read may not be what was checksummed."""


def is_passing(error: BaseException | None) -> bool:
    """Whether an I/O error of the kind that goes away is behind this one."""
    while error is not None:
        if isinstance(error, OSError) and (
            error.errno in _PASSING_ERRNOS or getattr(error, "winerror", 0) in _WINDOWS_FILE_IN_USE
        ):
            return True
        if _tells_of_passing_fault(error):
            return True
        error = error.__cause__ or error.__context__
    return False


def _tells_of_passing_fault(error: BaseException) -> bool:
    """DuckDB, Arrow and the Rust libraries give the system's error as text only."""
    if isinstance(error, InputError | RunError) or getattr(error, "errno", None):
        return False
    text = str(error)
    return any(os.strerror(n) in text or f"(os error {n})" in text for n in _PASSING_ERRNOS)


def wording_of(error: BaseException) -> str:
    """What went wrong and where. A library's own message can quote a unit's value."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer --workers."
    frames = traceback.extract_tb(error.__traceback__)[-8:]
    trail = " > ".join(f"{Path(f.filename).name}:{f.lineno} {f.name}" for f in frames)
    return (
        f"Unexpected {type(error).__name__} at {trail}. Its text is withheld because it may "
        "quote confidential values; comarca.estimate(SPEC) in Python raises it in full."
    )

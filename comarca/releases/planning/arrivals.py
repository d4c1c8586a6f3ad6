"""Telling a delivery that is complete from one that is still being copied."""

import os
import signal
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from comarca.deliveries.locate import Delivery, delivery_at, sections_of
from comarca.deliveries.remote.looks import Look
from comarca.schemas.addresses import S3
from comarca.spec import Spec

QUIET_SECONDS = 8.0


class Stamp(NamedTuple):
    path: Path
    size: int
    inode: int
    modified: float
    changed: float  # a copy may keep its source's `modified`, but not this
    seen: Look[str] | None = None  # all that is known of a delivery on a server


Stamps = Mapping[str, tuple[Stamp, ...]]  # by role


def stamps_of(deliveries: Mapping[str, Delivery]) -> Stamps:
    """A folder is listed anew, so that a part added since it was located shows."""
    return {role: _stamps(delivery) for role, delivery in deliveries.items()}


def _stamps(delivery: Delivery) -> tuple[Stamp, ...]:
    if delivery.remote:
        return (Stamp(Path(f"the {delivery.role}"), 0, 0, 0, 0, delivery.remote.look()),)
    return tuple(map(_stamp, delivery_at(delivery.role, delivery.path).files))


def _stamp(file: Path) -> Stamp:
    status = file.stat()
    return Stamp(file, status.st_size, status.st_ino, status.st_mtime, status.st_ctime)


def being_written(stamps: Stamps) -> list[Path]:
    """The files that the operating system knows to be open for writing, and loads under way."""
    return [
        stamp.path
        for parts in stamps.values()
        for stamp in parts
        if (stamp.seen.is_loading if stamp.seen else _has_writer(stamp.path))
    ]


def _has_writer(file: Path) -> bool:
    """Linux refuses a read lease on such a file. It grants leases to the file's owner only."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        descriptor = os.open(file, os.O_RDONLY)
        try:
            # A writer that comes during the lease sends a signal, and the default one kills.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        finally:
            os.close(descriptor)
    except OSError as error:
        return isinstance(error, BlockingIOError) and _is_local(file)
    return False


def _is_local(file: Path) -> bool:
    """NFS and SMB also refuse a lease when their server has granted none."""
    device = file.stat().st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    kinds = [line.partition(" - ")[2] for line in mounts if line.split()[2] == number]
    return not any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)


def quiet_seconds(spec: Spec) -> float:
    """The longest that any of its files must have been left alone. A server keeps its own time."""
    files = (s for s in sections_of(spec).values() if s.path and not s.may_be_sqlite)
    files = (s for s in files if not str(s.path).startswith(S3))
    asked = (QUIET_SECONDS if s.quiet_seconds is None else s.quiet_seconds for s in files)
    return max(asked, default=QUIET_SECONDS)


def is_old(stamps: Stamps, seconds: float) -> bool:
    """Whether the files' own times say that they have been quiet for long enough."""
    changed = max(stamp.changed for parts in stamps.values() for stamp in parts)
    modified = max(stamp.modified for parts in stamps.values() for stamp in parts)
    return time.time() - max(changed, modified) >= seconds


@dataclass
class Lookout:
    """Times the quiet by our own clock, since a file server's may differ."""

    seen: Stamps = field(default_factory=dict)
    since: float = 0.0

    def is_quiet(self, stamps: Stamps, seconds: float) -> bool:
        if stamps != self.seen:
            self.seen, self.since = stamps, time.monotonic()
        return time.monotonic() - self.since >= seconds

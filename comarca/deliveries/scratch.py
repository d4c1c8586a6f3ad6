"""A private file for what a zip, a database or an object store holds, gone with its last reader."""

import os
import sys
import tempfile
import weakref
from pathlib import Path

_MOST_OPEN = 512


class ScratchFile(type(Path())):  # type: ignore[misc]
    """A path that can be referred to weakly. The file lasts as long as this object."""


def scratch_file(name: str = "") -> Path:
    """On Linux it has no name, so that even a killed process leaves no microdata behind.

    It keeps one if it is for a `name` that DuckDB will look up, or too many are open already.
    """
    needs_name = name.lower().endswith((".duckdb", ".db"))
    descriptor, name = tempfile.mkstemp(prefix="comarca-")
    path: Path
    can_be_nameless = sys.platform == "linux" and Path("/proc/self/fd").is_dir()
    if can_be_nameless and not needs_name and descriptor < _MOST_OPEN:
        Path(name).unlink()
        path = ScratchFile(f"/proc/{os.getpid()}/fd/{descriptor}")
        weakref.finalize(path, os.close, descriptor)
    else:
        os.close(descriptor)
        path = ScratchFile(name)
        weakref.finalize(path, Path(name).unlink, missing_ok=True)
    return path

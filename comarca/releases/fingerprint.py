"""What decides whether a run has anything new to publish: its inputs, its settings and the code."""

import hashlib
import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import comarca
from comarca.files import sha256

_COMPUTING_FOLDERS = ("deliveries", "estimation", "methods", "schemas", "sql")
_COMPUTING_FILES = ("blas.py", "pipeline.py", "spec.py")
_COMPUTING_LIBRARIES = ("duckdb", "fastexcel", "numpy", "polars", "pyarrow", "pyreadstat", "scipy")
_OTHER_LIBRARIES = ("matplotlib", "pandera", "prefect", "pydantic")
# These say when, where from and whether to publish. They change nothing that is published.
_OPERATIONAL_KEYS = ("schedule", "revisions", "alerts", "evaluation", "period")
_PLACES = ("path", "url", "endpoint", "poll_seconds", "quiet_seconds")


@cache
def package_versions() -> dict[str, str]:
    names = sorted(_COMPUTING_LIBRARIES + _OTHER_LIBRARIES)
    own = {"comarca": comarca.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in names}


@cache
def code_version() -> str:
    """A hash of the sources that compute figures, and of their libraries' versions."""
    root = Path(comarca.__file__).parent
    sources = {
        file.relative_to(root).as_posix(): file
        for folder in _COMPUTING_FOLDERS
        for file in (root / folder).rglob("*")
        if file.suffix in (".py", ".sql")
    } | {name: root / name for name in _COMPUTING_FILES if (root / name).exists()}
    digest = hashlib.sha256(repr([metadata.version(n) for n in _COMPUTING_LIBRARIES]).encode())
    for name, file in sorted(sources.items()):
        # Git on Windows may change the line ends.
        digest.update(b"\0".join([name.encode(), file.read_bytes().replace(b"\r\n", b"\n"), b""]))
    return digest.hexdigest()


def settings_of(resolved: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a resolved spec that shapes a release. Inputs count by content, not by path."""
    return {
        key: {k: v for k, v in value.items() if k not in _PLACES}
        if isinstance(value, dict)
        else value
        for key, value in resolved.items()
        if key not in _OPERATIONAL_KEYS
    }


def fingerprint(checksums: Mapping[str, str], resolved: Mapping[str, Any], code: str) -> str:
    # The settings keep their order, since that of an estimate's `ratios` orders its rows.
    return sha256(json.dumps([sorted(checksums.items()), settings_of(resolved), code]).encode())

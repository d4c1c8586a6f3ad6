"""Incremental reruns. The stored versions are the cache, so it holds no microdata."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import polars as pl

from comarca.estimation.chain.job import Job
from comarca.releases.fingerprint import code_version
from comarca.releases.release import DamageError
from comarca.releases.store import Store
from comarca.schemas.results import COLUMNS, Results


def key_of(job: Job) -> str:
    """A hash of all that an estimate's tables depend on: its linked data, settings and code."""
    digest = hashlib.sha256(code_version().encode())
    for piece in _pieces(job):
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            raise TypeError("an array of objects has no stable bytes")
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    elif dataclasses.is_dataclass(value):
        yield from _pieces({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        yield from _pieces(tuple(value.items()))
    elif isinstance(value, tuple | list):
        yield b"("
        for item in value:
            yield from _pieces(item)
        yield b")"
    else:
        yield f"{value!r},".encode()


def stored_results(store: Store, period: str, key: str) -> tuple[int, Results] | None:
    """The tables of the estimate with this key, and the version that computed them."""
    for release in reversed(store.versions(period)):
        with suppress(DamageError):
            if release.standing == "withdrawn":
                continue
            for record in release.manifest.estimates:
                if record.key == key:
                    own = pl.col("estimate") == record.name
                    tables = {name: release.table(name).filter(own) for name in COLUMNS}
                    return record.reused_from or release.version, Results(**tables)
    return None

"""Incremental reruns. The stored versions are the cache, so it holds no microdata."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import polars as pl

from comarca.estimation.chain.job import Job
from comarca.releases.disclosure.handout import guarded_tables
from comarca.releases.fingerprint import code_version
from comarca.releases.manifest import EstimateRecord
from comarca.releases.release import DamageError
from comarca.releases.store import Store
from comarca.schemas.results import COLUMNS, Results


def key_of(job: Job, *more: object) -> str:
    """A hash of all that an estimate's tables depend on: its linked data, settings and code."""
    digest = hashlib.sha256(code_version().encode())
    for piece in _pieces((job, *more)):
        digest.update(piece)
    return digest.hexdigest()


@dataclasses.dataclass(frozen=True, repr=False)
class Part:
    """One estimate of a version."""

    record: EstimateRecord
    results: Results
    guarded: Results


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


def stored_part(store: Store, period: str, key: str) -> Part | None:
    """The estimate with this key. Its record names the version that computed it."""
    for release in reversed(store.versions(period)):
        with suppress(DamageError):
            if release.standing == "withdrawn":
                continue
            for record in release.manifest.estimates:
                if record.key == key and (guarded := guarded_tables(release)):
                    origin = {"reused_from": record.reused_from or release.version}
                    unsettled = guarded.estimates.drop("is_secondary")
                    tables = release.results(), dataclasses.replace(guarded, estimates=unsettled)
                    own = (_rows_of(each, record.name) for each in tables)
                    return Part(record.model_copy(update=origin), *own)
    return None


def _rows_of(results: Results, estimate: str) -> Results:
    own = pl.col("estimate") == estimate
    return Results(**{name: getattr(results, name).filter(own) for name in COLUMNS})

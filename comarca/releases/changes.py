"""Which inputs, settings and software differ between two manifests."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from comarca.releases.fingerprint import settings_of
from comarca.releases.manifest import InputRecord, Manifest


@dataclass(frozen=True)
class Change:
    what: str
    old: str | None  # None where it was added
    new: str | None  # None where it was removed

    def __str__(self) -> str:
        if self.old is None or self.new is None:
            return f"{self.what}: {'removed' if self.old else 'added'} {self.old or self.new}"
        return f"{self.what}: {self.old} -> {self.new}"


def input_changes(old: Manifest, new: Manifest) -> tuple[Change, ...]:
    before, after = ({i.role: _described(i) for i in manifest.inputs} for manifest in (old, new))
    changes = _between(before, after)
    return tuple(c for c in changes if old.checksums.get(c.what) != new.checksums.get(c.what))


def setting_changes(old: Manifest, new: Manifest) -> tuple[Change, ...]:
    """An estimate that was added or removed is one change, not one for each of its keys."""
    before, after = ({e.name: e.method for e in manifest.estimates} for manifest in (old, new))
    whole = [
        Change(f"estimate {name}", before.get(name), after.get(name))
        for name in before | after
        if (name in before) != (name in after)
    ]
    shared = before.keys() & after.keys()
    return (*whole, *_between(_flat_settings(old, shared), _flat_settings(new, shared)))


def software_changes(old: Manifest, new: Manifest) -> tuple[Change, ...]:
    return _between(*({"code": m.code[:12], **m.packages} for m in (old, new)))


def _described(entry: InputRecord) -> str:
    rows = "" if entry.rows is None else f"{entry.rows:,} rows, "
    return f"{entry.name} ({rows}{entry.sha256[:12]})"


def _flat_settings(manifest: Manifest, estimates: set[str]) -> dict[str, str]:
    settings = settings_of(manifest.spec)
    settings["estimate"] = {e["name"]: e for e in settings["estimate"] if e["name"] in estimates}
    return dict(_flattened(settings))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", json.dumps(value, ensure_ascii=False)


def _between(old: Mapping[str, str], new: Mapping[str, str]) -> tuple[Change, ...]:
    keys = {**old, **new}
    return tuple(Change(k, old.get(k), new.get(k)) for k in keys if old.get(k) != new.get(k))

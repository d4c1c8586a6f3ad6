"""Which inputs, settings and software differ between two manifests."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from comarca.errors import InputError
from comarca.releases.fingerprint import settings_of
from comarca.releases.manifest import InputRecord, Manifest
from comarca.spec import parse_spec

_PRESENTATION = ("name", "description", "report")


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
    return (*whole, *_between(flat_settings(old.spec, shared), flat_settings(new.spec, shared)))


def method_changes(old: Manifest, new: Manifest) -> tuple[Change, ...]:
    """The changes of settings that can move a figure or its flag."""
    return tuple(c for c in setting_changes(old, new) if not _is_presentation(c.what))


def method_settings(resolved: Mapping[str, Any]) -> dict[str, str]:
    flat = flat_settings(resolved)
    return {key: value for key, value in flat.items() if not _is_presentation(key)}


def flat_settings(resolved: Mapping[str, Any], estimates: set[str] | None = None) -> dict[str, str]:
    """By dotted key. A key that an older comarca did not know has its default."""
    with suppress(InputError):
        resolved = parse_spec(resolved, Path()).resolved()
    settings = settings_of(resolved)
    settings["estimate"] = {
        e["name"]: e for e in settings["estimate"] if estimates is None or e["name"] in estimates
    }
    return dict(_flattened(settings))


def _is_presentation(key: str) -> bool:
    return key.partition(".")[0] in _PRESENTATION


def software_changes(old: Manifest, new: Manifest) -> tuple[Change, ...]:
    return _between(*({"code": m.code[:12], **m.packages} for m in (old, new)))


def _described(entry: InputRecord) -> str:
    rows = "" if entry.rows is None else f"{entry.rows:,} rows, "
    return f"{entry.name} ({rows}{entry.sha256[:12]})"


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", json.dumps(value, ensure_ascii=False)


def _between(old: Mapping[str, str], new: Mapping[str, str]) -> tuple[Change, ...]:
    keys = {**old, **new}
    return tuple(Change(k, old.get(k), new.get(k)) for k in keys if old.get(k) != new.get(k))

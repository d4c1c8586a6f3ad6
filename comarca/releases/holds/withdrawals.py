"""What a withdrawal bars, until someone approves or reissues a version that has it again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from comarca.deliveries.periods import EARLIER
from comarca.errors import listing
from comarca.releases.changes import method_settings
from comarca.releases.manifest import GEOJSON, Manifest
from comarca.releases.release import Release
from comarca.releases.store import Store

_DATA = "the data of"


@dataclass(frozen=True)
class Makings:
    """What a version's figures are made from."""

    data: Mapping[str, str]  # checksums by role
    method: Mapping[str, str]
    code: str

    @classmethod
    def of(cls, checksums: Mapping[str, str], resolved: Mapping[str, Any], code: str) -> Self:
        data = {role: digest for role, digest in checksums.items() if role != GEOJSON}
        return cls(data, method_settings(resolved), code)

    @classmethod
    def of_version(cls, manifest: Manifest) -> Self:
        return cls.of(manifest.checksums, manifest.spec, manifest.code)


@dataclass(frozen=True)
class Bar:
    withdrawn: Release
    what: str  # that the new version has in common with it


def bars(store: Store, period: str, new: Makings) -> list[Bar]:
    """The withdrawals that still stand in the way of a version of these makings, newest first."""
    versions = [release for release in store.versions(period) if release.has_manifest]
    accepted = [r for r in versions if r.standing in ("published", "embargoed")]
    found = []
    for release in reversed(versions):
        if release.standing != "withdrawn":
            continue
        before = _accepted_before(release, versions)
        later = (Makings.of_version(r.manifest) for r in accepted if r.version > release.version)
        what = _shared_fault(release, before, new)
        if what and not any(_shared_fault(release, before, makings) for makings in later):
            found.append(Bar(release, what))
    return found


def earlier_bars(store: Store, new: Makings) -> Iterator[tuple[str, Bar]]:
    """The earlier periods whose deliveries it uses, though a withdrawal there bars them."""
    by_period: dict[str, dict[str, str]] = {}
    for key, digest in new.data.items():
        role, _, period = key.partition(EARLIER)
        if period:
            by_period.setdefault(period, {})[role] = digest
    for period, data in by_period.items():
        for bar in bars(store, period, Makings(data, {}, "")):
            if bar.what.startswith(_DATA):
                yield period, bar


def heirs(store: Store, withdrawn: Release) -> list[tuple[Release, str]]:
    """The later versions that were made before its withdrawal, and may have its fault."""
    versions = [r for r in store.versions(withdrawn.period) if r.has_manifest]
    if withdrawn not in versions:
        return []
    before = _accepted_before(withdrawn, versions)
    return [
        (release, what)
        for release in versions[versions.index(withdrawn) + 1 :]
        if release.standing != "withdrawn"
        and (what := _shared_fault(withdrawn, before, Makings.of_version(release.manifest)))
    ]


def _accepted_before(release: Release, versions: Sequence[Release]) -> Release | None:
    earlier = reversed(versions[: versions.index(release)])
    return next((r for r in earlier if r.standing in ("published", "embargoed")), None)


def _shared_fault(withdrawn: Release, before: Release | None, new: Makings) -> str | None:
    """The fault is sought in what it brought in: deliveries, else settings, else the software.

    Of several deliveries the survey is the suspect, unless the withdrawal names the sources.
    """
    own = Makings.of_version(withdrawn.manifest)
    old = Makings.of_version(before.manifest) if before else Makings({}, {}, "")
    brought = [role for role, digest in own.data.items() if old.data.get(role) != digest]
    named = withdrawn.withdrawal.sources if withdrawn.withdrawal else ()
    if suspects := named or (["survey"] if "survey" in brought else brought):
        kept = [
            entry.name
            for entry in withdrawn.manifest.inputs
            if entry.role in suspects and new.data.get(entry.role) == entry.sha256
        ]
        return f"{_DATA} {listing(kept)}" if kept else None
    keys = [
        key for key in {**old.method, **own.method} if old.method.get(key) != own.method.get(key)
    ]
    if keys:
        is_kept = all(new.method.get(key) == own.method.get(key) for key in keys)
        return f"the settings ({listing(keys, 3)})" if is_kept else None
    return "the software" if old.code != own.code == new.code else None

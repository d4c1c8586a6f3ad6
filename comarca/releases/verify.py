"""Whether stored versions are what was published: checksums, labels and numbering."""

from collections.abc import Iterator
from pathlib import Path

from comarca.releases.fingerprint import fingerprint
from comarca.releases.release import MANIFEST, DamageError, Release
from comarca.releases.store import Store


def faults(release: Release) -> Iterator[str]:
    try:
        manifest = release.manifest
    except DamageError as error:
        yield str(error)
        return
    stated = manifest.name, manifest.period, manifest.version
    if stated != (release.name, release.period, release.version):
        yield f"{release.label}: its manifest is that of {stated[0]} {stated[1]} v{stated[2]}."
    if manifest.fingerprint != fingerprint(manifest.checksums, manifest.spec, manifest.code):
        yield f"{release.label}: the inputs, spec or code in its manifest were edited."
    for file in manifest.outputs:
        try:
            release.content(file)
        except DamageError as error:
            yield str(error)
    for name in sorted(_names(release.folder) - {MANIFEST, *manifest.outputs}):
        yield f"{release.label}: {name} is not part of the release. Move it elsewhere."


def lost_versions(store: Store, period: str) -> Iterator[str]:
    for version in store.lost_versions(period):
        yield f"{store.name} {period} v{version} is missing. Restore it from a backup."


def ledger_faults(store: Store, period: str) -> Iterator[str]:
    """Manifests and decisions that were edited, and decisions that were deleted."""
    ledger = store.ledger(period)
    for entry, version in ledger.entries().items():
        file, label = ledger.file_of(entry), f"{store.name} {period} v{version}"
        if file.exists() and not ledger.agrees(entry):
            yield f"{label}: {file.name} is not as it was stored. Restore it from a backup."
        elif not file.exists() and file.name != MANIFEST:
            yield f"{label}: the decision {file.name} is missing. Restore it from a backup."


def _names(folder: Path) -> set[str]:
    """Without the hidden files that file managers leave."""
    return {entry.name for entry in folder.iterdir() if not entry.name.startswith(".")}

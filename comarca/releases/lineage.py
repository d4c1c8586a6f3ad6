"""From deliveries through fits to a release, told from its manifest alone."""

import re
from collections.abc import Iterator
from pathlib import Path

from comarca.deliveries.locate import checksum, delivery_at
from comarca.markup import mermaid_text
from comarca.releases.manifest import EstimateRecord, InputRecord, Manifest
from comarca.releases.planning.plan import GEOJSON
from comarca.releases.release import Release
from comarca.releases.store import Store

_SHORTEST_PREFIX = 8


def diagram(manifest: Manifest) -> str:
    """A Mermaid flowchart."""
    standing = "held for approval" if manifest.held else "release"
    title = _label(standing, f"{manifest.name} {manifest.period} v{manifest.version}")
    lines = ["flowchart LR", 'link("validate and link")', f"release[[{title}]]"]
    for entry in manifest.inputs:
        label = _label(entry.name, f"{entry.role}{_rows(entry)}", f"sha256 {entry.sha256[:12]}")
        node = re.sub(r"\W", "_", entry.role)
        lines.append(f"{node}[{label}] --> {'release' if entry.role == GEOJSON else 'link'}")
    for number, estimate in enumerate(manifest.estimates):
        label = _label(estimate.name, estimate.method, *_origin(estimate))
        lines.append(f"link --> fit{number}({label}) --> release")
    return "\n  ".join(lines)


def story(release: Release) -> Iterator[str]:
    """The same as lines of text, with the checksums in full."""
    manifest = release.manifest
    yield f"{release.label}, made {manifest.created} by flow run {manifest.flow_run_id}"
    yield "Deliveries"
    for entry in manifest.inputs:
        yield f"  {entry.role}: {entry.name}{_rows(entry)}, sha256 {entry.sha256}"
    yield f"Estimates, with seed {manifest.seed}"
    for estimate in manifest.estimates:
        yield f"  {estimate.name}: {'; '.join([estimate.method, *_origin(estimate)])}"
    yield "Outputs"
    for name, digest in manifest.outputs.items():
        yield f"  {name}, sha256 {digest}"
    yield f"Code {manifest.code[:12]}"
    yield "  " + ", ".join(f"{name} {version}" for name, version in manifest.packages.items())


def uses_of(store: Store, delivery: str) -> list[tuple[Release, InputRecord]]:
    """A file that exists is sought by content; else `delivery` is a name or starts a checksum."""
    path = Path(delivery)
    digest = checksum(delivery_at("delivery", path)) if path.exists() else None

    def is_meant(entry: InputRecord) -> bool:
        if digest is not None:
            return entry.sha256 == digest
        is_prefix = len(delivery) >= _SHORTEST_PREFIX and entry.sha256.startswith(delivery.lower())
        return is_prefix or entry.name == path.name

    return [(r, entry) for r in store.releases() for entry in r.manifest.inputs if is_meant(entry)]


def _rows(entry: InputRecord) -> str:
    return "" if entry.rows is None else f", {entry.rows:,} rows"


def _origin(estimate: EstimateRecord) -> list[str]:
    return [f"unchanged since v{estimate.reused_from}"] if estimate.reused_from else []


def _label(*lines: str) -> str:
    return '"' + "<br/>".join(map(mermaid_text, lines)) + '"'

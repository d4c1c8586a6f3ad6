"""Making a release's numbers again from its inputs, with the spec in its manifest."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from comarca.deliveries.cleaning.source import read_source
from comarca.deliveries.linking.link import link
from comarca.deliveries.locate import Delivery, all_deliveries, checksum, patterns, sections_of
from comarca.deliveries.periods import EARLIER
from comarca.errors import InputError
from comarca.pipeline import estimate_all
from comarca.releases.manifest import InputRecord
from comarca.releases.planning.plan import GEOJSON
from comarca.releases.release import Release
from comarca.releases.revisions import differing_rows
from comarca.schemas.addresses import HIDDEN
from comarca.spec import Spec, parse_spec

_TABLES = ("estimates", "parameters", "diagnostics")
_WORDING = ("note", "verdict")  # they name the deliveries, which may have been renamed


@dataclass(frozen=True)
class Agreement:
    is_exact: bool
    faults: tuple[str, ...]


def recompute(release: Release, today: Spec, workers: int | None) -> Agreement:
    """`today` is the spec as it is now. Its paths are searched too, in case files have moved."""
    spec = parse_spec(release.manifest.spec, today.folder, f"The manifest of {release.label}")
    spec = spec.at(release.period)
    sources = {
        entry.role: read_source(spec, entry.role, _found(entry, release, spec, today))
        for entry in release.manifest.inputs
        if entry.role != GEOJSON
    }
    results = estimate_all(spec, link(spec, sources), {}, workers)
    pairs = {
        name: (release.table(name).drop(_WORDING, strict=False), getattr(results, name))
        for name in _TABLES
    }
    faults = [
        f"{release.label}: in the {name} table, {difference}."
        for name, (stored, fresh) in pairs.items()
        for difference in _differences(stored, fresh)
    ]
    is_exact = all(stored.equals(fresh.select(stored.columns)) for stored, fresh in pairs.values())
    return Agreement(is_exact, tuple(faults))


def _found(entry: InputRecord, release: Release, *specs: Spec) -> Delivery:
    role, _, earlier = entry.role.partition(EARLIER)
    # The manifest has no password that the spec wrote out, so today's address is the one to use.
    usable = [
        own
        for own in specs
        if role in patterns(own) and HIDDEN not in (sections_of(own)[role].url or "")
    ]
    candidates = [
        d for own in reversed(usable) for d in all_deliveries(own, role, earlier or release.period)
    ]
    for delivery in sorted(dict.fromkeys(candidates), key=lambda d: d.name != entry.name):
        if checksum(delivery) == entry.sha256:
            return delivery
    raise InputError(
        f"{release.label} was made from {entry.name} (sha256 {entry.sha256[:12]}), and no file "
        f"or table that [{role}] names has that content now. Put it back."
    )


def _differences(stored: pl.DataFrame, fresh: pl.DataFrame) -> Iterator[str]:
    if stored.height != fresh.height:
        yield f"{stored.height:,} rows are stored and {fresh.height:,} were computed"
        return
    for old in stored:
        if count := differing_rows(old, fresh[old.name]):
            yield f"`{old.name}` differs in {count:,} of {stored.height:,} rows"

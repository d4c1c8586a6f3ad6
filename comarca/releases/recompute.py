"""Making a release's numbers again from its inputs, with the spec in its manifest."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from comarca.deliveries.cleaning.source import read_source
from comarca.deliveries.linking.link import link
from comarca.deliveries.locate import Delivery, all_deliveries, checksum, patterns, sections_of
from comarca.deliveries.periods import EARLIER
from comarca.errors import InputError, listing
from comarca.pipeline import estimate_all
from comarca.releases.changes import software_changes
from comarca.releases.fingerprint import code_version, package_versions
from comarca.releases.manifest import InputRecord
from comarca.releases.planning.plan import GEOJSON
from comarca.releases.release import Release
from comarca.releases.revisions import TOLERANCE, differing_rows
from comarca.schemas.addresses import HIDDEN
from comarca.spec import Spec, parse_spec

_KEYS = {
    "estimates": ["estimate", "indicator", "domain"],
    "parameters": ["estimate", "parameter"],
    "diagnostics": ["estimate", "check"],
}
_WORDING = ("note", "verdict")  # they name the deliveries, which may have been renamed
_FRESH = "_fresh"


@dataclass(frozen=True)
class Agreement:
    is_exact: bool
    has_its_values: bool  # every stored figure has its value again, whatever became of its error
    differences: tuple[str, ...]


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
        for name in _KEYS
    }
    differences = [
        f"{release.label}: in the {name} table, {difference}."
        for name, (stored, fresh) in pairs.items()
        for difference in _differences(stored, fresh, _KEYS[name])
    ]
    is_exact = all(stored.equals(fresh.select(stored.columns)) for stored, fresh in pairs.values())
    figures = _matched(*pairs["estimates"], _KEYS["estimates"])
    has_its_values = figures.height == pairs["estimates"][0].height and not differing_rows(
        figures["value"], figures[f"value{_FRESH}"]
    )
    return Agreement(is_exact, has_its_values, tuple(differences))


def other_software(release: Release) -> str | None:
    """How the software that made it differs from this, in what can move a figure."""
    manifest = release.manifest
    if manifest.code == code_version():
        return None
    today = manifest.model_copy(update={"code": code_version(), "packages": package_versions()})
    changes = [c for c in software_changes(manifest, today) if c.old and c.new]
    return listing(changes, len(changes))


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


def _matched(stored: pl.DataFrame, fresh: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """By their keys, since other software may give more rows. A check can come several times."""
    turn = pl.int_range(pl.len()).over(keys)
    return stored.with_columns(turn=turn).join(
        fresh.with_columns(turn=turn),
        [*keys, "turn"],
        suffix=_FRESH,
        nulls_equal=True,
        maintain_order="left",
    )


def _differences(stored: pl.DataFrame, fresh: pl.DataFrame, keys: list[str]) -> Iterator[str]:
    both = _matched(stored, fresh, keys)
    if lost := stored.height - both.height:
        yield f"{lost:,} of {stored.height:,} stored rows were not computed again"
    if added := fresh.height - both.height:
        yield f"{added:,} of {fresh.height:,} computed rows are not stored"
    for name in stored.drop(keys).columns:
        old, new = both[name], both[f"{name}{_FRESH}"]
        if count := differing_rows(old, new):
            yield f"`{name}` differs in {count:,} of {both.height:,} rows{_largest_move(old, new)}"


def _largest_move(old: pl.Series, new: pl.Series) -> str:
    if old.dtype != pl.Float64:
        return ""
    moves = (new / old - 1).abs()
    most = moves.filter(moves.is_finite()).max()
    if not isinstance(most, float) or most <= TOLERANCE:
        return ""
    return f", by up to {most:,.0%}" if most >= 0.1 else f", by up to {100 * most:.2g}%"

"""Who borders on whom, from a map or a GAL file, as the table of pairs that a user could give."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from comarca.deliveries.labels import spelt
from comarca.deliveries.locate import Delivery
from comarca.deliveries.named_columns import Wanted, folded
from comarca.deliveries.raw_table import Table, whole_file
from comarca.deliveries.reading.maps import MAP_SUFFIXES, Feature, read_map
from comarca.errors import InputError, listing, suggestion
from comarca.schemas.sources import NeighboursSpec

# Borders this close, as a share of the map's extent, touch: exports round their coordinates.
_TOUCHING = 1e-6


def lists_every_domain(origin: Any) -> bool:
    """A map or a GAL file does. A table of pairs may leave its islands out."""
    return isinstance(origin, Delivery) and origin.path.suffix.lower() in (*MAP_SUFFIXES, ".gal")


def read_neighbours(origin: Delivery, wanted: Wanted, usual_name: str) -> Table:
    """Each domain also has a row with itself. `usual_name` is the survey's for the domain."""
    section = wanted.section
    assert isinstance(section, NeighboursSpec)
    is_gal = origin.path.suffix.lower() == ".gal"
    if origin.remote:
        origin = replace(origin, path=next(iter(origin.remote.copy(wanted).files.values())))
    if is_gal:
        pairs = _gal(origin)
    else:
        features = read_map(origin.path, "[neighbours] `path`", section.layer)
        codes = _codes(features, section.domain, usual_name, origin.name)
        pairs = [(codes[first], codes[second]) for first, second in _touching(features)]
    frame = pl.DataFrame(pairs, schema=dict.fromkeys(section.pair, pl.String), orient="row")
    return Table(frame, section.pair, whole_file(origin.name, frame.height))


def _codes(features: list[Feature], named: str | None, usual: str, file: str) -> list[str]:
    known = list(dict.fromkeys(key for feature in features for key in feature.properties))
    sought = [named] if named else [usual, "domain", "id"]
    key = next((k for name in sought for k in known if folded(k) == folded(name)), None)
    if key is None:
        raise InputError(
            f"{file} has no property `{sought[0]}`.{suggestion(sought[0], known)} It has "
            f"{listing(known, 20) or 'none'}. Name the one with the codes as `domain` in "
            "[neighbours]."
        )
    values = [feature.properties.get(key) for feature in features]
    if blank := [number for number, value in enumerate(values, 1) if value in (None, "")]:
        raise InputError(
            f"{file}: feature {listing(blank)} has no `{key}`. Give it a code, or remove it."
        )
    return [spelt(value or 0) for value in values]


def _touching(features: list[Feature]) -> list[list[int]]:
    """Those that share as much as a point: the queen's contiguity."""
    import shapely

    rings = [(k, ring) for k, own in enumerate(features) for ring in own.rings if len(ring) > 1]
    owner, points = np.array([k for k, _ in rings], dtype=int), [ring for _, ring in rings]
    pairs = np.repeat(np.arange(len(features))[:, None], 2, axis=1)
    if rings:
        every = np.vstack(points)
        ring_of = np.repeat(np.arange(len(points)), [len(ring) for ring in points])
        lines = shapely.linestrings(every, indices=ring_of)
        reach = _TOUCHING * float(np.ptp(every, axis=0).max())
        found = shapely.STRtree(lines).query(lines, "dwithin", reach)
        pairs = np.vstack([pairs, owner[found[:, found[0] < found[1]]].T])
    touching: list[list[int]] = np.unique(pairs, axis=0).tolist()
    return touching


def _gal(origin: Delivery) -> list[tuple[str, str]]:
    """After a line with the number of domains: each one's code, a count, and that many codes."""
    try:
        header, _, body = origin.path.read_text("utf-8-sig").lstrip().partition("\n")
        counts, words, pairs = header.split(), iter(body.split()), []
        for _ in range(int(counts[len(counts) > 1])):
            code, count = next(words), int(next(words))
            pairs += [(code, other) for other in (code, *[next(words) for _ in range(count)])]
        if next(words, None) is None:
            return pairs
    except (ValueError, IndexError, StopIteration):
        pass
    raise InputError(
        f"{origin.name} is not a GAL file in UTF-8, or its counts do not match its codes. Write "
        "it again, with codes that have no spaces."
    )

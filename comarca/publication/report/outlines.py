"""The domains' outlines: from a GeoJSON file to SVG paths on a grid of about a screen's size."""

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from comarca.errors import InputError, listing
from comarca.methods.arrays import Floats

GRID = 1000


@dataclass(frozen=True)
class Outline:
    properties: Mapping[str, Any]  # with the feature's `id`
    rings: list[Floats]  # each (k, 2)


@dataclass(frozen=True)
class Atlas:
    width: int
    height: int
    shapes: list[tuple[str | None, str]]  # the domain, if the feature is one, and its path


def read_outlines(content: bytes) -> list[Outline]:
    try:
        outlines = [_outline(feature) for feature in json.loads(content)["features"]]
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError):
        raise InputError(
            "[report] `geojson` is not a GeoJSON FeatureCollection in UTF-8. Export the "
            "boundaries as GeoJSON; a shapefile or TopoJSON must be converted first."
        ) from None
    if not any(outline.rings for outline in outlines):
        raise InputError("[report] `geojson` has no polygons. Name a file of domain boundaries.")
    return [outline for outline in outlines if outline.rings]


def atlas_of(outlines: Sequence[Outline], codes: Sequence[str], named: str | None) -> Atlas:
    """Without a `named` property, the one that matches the most domains holds their codes."""
    present = list(dict.fromkeys(key for outline in outlines for key in outline.properties))
    domain_of = _matcher(codes)
    candidates = {
        key: [domain_of(outline.properties.get(key)) for outline in outlines]
        for key in ([named] if named else present)
    }
    domains = _best(candidates, present)
    project, (width, height) = _projection(np.vstack([r for o in outlines for r in o.rings]))
    paths = ["".join(_path(project(ring)) for ring in outline.rings) for outline in outlines]
    return Atlas(int(width), int(height), list(zip(domains, paths, strict=True)))


def _outline(feature: Mapping[str, Any]) -> Outline:
    identity = {"id": feature["id"]} if "id" in feature else {}
    rings = [np.array(ring, dtype=float)[:, :2] for ring in _rings(feature["geometry"]) if ring]
    if not all(ring.shape[1] == 2 and np.isfinite(ring).all() for ring in rings):
        raise ValueError("a position is not a pair of numbers")
    return Outline(identity | (feature.get("properties") or {}), rings)


def _rings(geometry: Mapping[str, Any] | None) -> Iterator[Any]:
    match geometry:
        case {"type": "Polygon", "coordinates": rings}:
            yield from rings
        case {"type": "MultiPolygon", "coordinates": polygons}:
            yield from (ring for polygon in polygons for ring in polygon)
        case {"type": "GeometryCollection", "geometries": parts}:
            yield from (ring for part in parts for ring in _rings(part))


def _matcher(codes: Sequence[str]) -> Callable[[Any], str | None]:
    """A code matches as it is spelt, or else loosely if only one domain fits."""
    exact, alike = set(codes), defaultdict(list)
    for code in codes:
        alike[_loose(code)].append(code)

    def domain_of(value: Any) -> str | None:
        if value is None:
            return None
        found = [str(value)] if str(value) in exact else alike.get(_loose(str(value)), [])
        return found[0] if len(found) == 1 else None

    return domain_of


def _loose(code: str) -> str:
    plain = unicodedata.normalize("NFKC", code).strip().casefold()
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", plain)


def _best(candidates: Mapping[str, list[str | None]], present: list[str]) -> list[str | None]:
    matched = {key: len(set(domains) - {None}) for key, domains in candidates.items()}
    most = max(matched.values(), default=0)
    if most == 0:
        raise InputError(
            "[report] `geojson`: no feature has the code of a domain. Set `geojson_domain` to the "
            f"property that holds it. The properties are: {listing(present) or 'none'}."
        )
    # A running number such as OBJECTID can match as many domains as the real code does.
    rivals = [key for key, count in matched.items() if count >= 0.9 * most]
    best = candidates[max(rivals, key=lambda key: matched[key])]
    for key in rivals:
        if any(a and b and a != b for a, b in zip(best, candidates[key], strict=True)):
            raise InputError(
                f"[report] `geojson`: the properties {listing(rivals)} all look like domain "
                "codes, and disagree. Set `geojson_domain` to the right one."
            )
    return best


def _projection(points: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
    """Degrees are drawn true to scale at the middle latitude; projected coordinates as they are."""
    is_degrees = bool((np.abs(points) <= (360, 90)).all())
    wraps = is_degrees and np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1
    middle = np.radians(points[:, 1].min() + np.ptp(points[:, 1]) / 2)
    stretch = np.cos(middle) if is_degrees else 1.0

    def flat(ring: Floats) -> Floats:
        return np.column_stack([(ring[:, 0] % 360 if wraps else ring[:, 0]) * stretch, -ring[:, 1]])

    corner, extent = flat(points).min(axis=0), np.ptp(flat(points), axis=0)
    scale = GRID / (extent.max() or 1.0)
    return lambda ring: (flat(ring) - corner) * scale, np.ceil(extent * scale)


def _path(ring: Floats) -> str:
    """Snapping to the grid simplifies a border the same way from both of its sides."""
    corners = ring.round().astype(np.int64)
    steps = np.diff(corners, axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
    return f"M{corners[0, 0]} {corners[0, 1]}l{moves or '1 0 0 1-1 0'}z"

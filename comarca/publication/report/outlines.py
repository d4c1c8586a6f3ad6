"""The domains' outlines: from a map's features to SVG paths on a grid of about a screen's size."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from comarca.deliveries.reading.maps import Feature, read_map
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats
from comarca.schemas.report import ReportSpec

GRID = 1000


@dataclass(frozen=True)
class Atlas:
    width: int
    height: int
    shapes: list[tuple[str | None, str]]  # the domain, if the feature is one, and its path

    def of_only(self, codes: Sequence[str]) -> "Atlas":
        """The other domains' features stay as background."""
        kept = set(codes)
        return replace(self, shapes=[(d if d in kept else None, path) for d, path in self.shapes])


def read_outlines(file: Path, report: ReportSpec) -> list[Feature]:
    return read_map(file, "[report] `geojson`", report.layer)


def atlas_of(outlines: Sequence[Feature], codes: Sequence[str], named: str | None) -> Atlas:
    domains = domains_of(outlines, codes, named)
    project, (width, height) = _projection(np.vstack([r for o in outlines for r in o.rings]))
    paths = ["".join(_path(project(ring)) for ring in outline.rings) for outline in outlines]
    return Atlas(int(width), int(height), list(zip(domains, paths, strict=True)))


def domains_of(
    outlines: Sequence[Feature], codes: Sequence[str], named: str | None
) -> list[str | None]:
    """Without a `named` property, the one that matches the most domains holds their codes."""
    present = list(dict.fromkeys(key for outline in outlines for key in outline.properties))
    domain_of = _matcher(codes)
    candidates = {
        key: [domain_of(outline.properties.get(key)) for outline in outlines]
        for key in ([named] if named else present)
    }
    return _best(candidates, present)


def map_check(
    outlines: Sequence[Feature],
    codes: Sequence[str],
    report: ReportSpec,
    quoted: Callable[[Any], str],
) -> Check:
    drawn = set(domains_of(outlines, codes, report.geojson_domain))
    absent = [place for place, code in enumerate(codes) if code not in drawn]
    verdict = f"The map has {len(codes) - len(absent):,} of the {len(codes):,} domains."
    if absent:
        verdict += f" It lacks {quoted(absent)}. Check its year, and `geojson_domain`."
    return Check("domains_not_on_map", len(absent), verdict, bool(absent))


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

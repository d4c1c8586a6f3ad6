"""Map files as features: GeoJSON, a shapefile (loose or in a zip), or a GeoPackage."""

import codecs
import io
import json
import sqlite3
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from comarca.deliveries.limits import MOST_MAP_BYTES
from comarca.deliveries.locate import SHAPEFILE_PARTS, delivery_at
from comarca.deliveries.reading.archives import ZIP, members, require_unpackable
from comarca.deliveries.remote.tables import SQLITE
from comarca.errors import InputError, listing
from comarca.methods.arrays import Floats

MAP_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".zip")
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)  # by the three bits of a GeoPackage geometry's flags
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError, EOFError)
_DAMAGED_CONTAINER = (sqlite3.DatabaseError, struct.error, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Feature:
    properties: Mapping[str, Any]  # with a GeoJSON feature's `id`
    rings: list[Floats]  # each (k, 2); outer rings and holes alike


def read_map(path: Path, key: str, layer: str | None = None) -> list[Feature]:
    """The features that have polygons. `key` is where the spec names the file, for messages."""
    with path.open("rb") as stream:
        start = stream.read(len(SQLITE))
    name = f"{key}: {path.name}"
    if start == SQLITE:
        return _polygons(_geopackage(path, name, layer), name)
    if start.startswith(ZIP):
        return _polygons(_zipped(path, name, layer), name)
    if layer is not None:
        raise InputError(f"{name} has no layers. Remove `layer`.")
    if path.suffix.lower() == ".shp":
        parts = {file.suffix.lower(): file.read_bytes() for file in delivery_at("map", path).files}
        return _polygons(_shapefile(parts, name), name)
    return parse_geojson(path.read_bytes(), name)


def parse_geojson(content: bytes, name: str) -> list[Feature]:
    return _polygons(_geojson(content), name)


def _polygons(features: Iterator[Feature], name: str) -> list[Feature]:
    try:
        found = [feature for feature in features if feature.rings]
    except InputError:
        raise
    except (*_DAMAGE, *_DAMAGED_CONTAINER):
        raise InputError(
            f"{name} is damaged, or is not a GeoJSON FeatureCollection in UTF-8, a shapefile or a "
            "GeoPackage. Export the boundaries as one of these; TopoJSON must be converted."
        ) from None
    if not found:
        raise InputError(f"{name} has no polygons. Name a file of domain boundaries.")
    return found


def _feature(properties: Mapping[str, Any], rings: Iterable[Any]) -> Feature:
    arrays = [np.array(ring, dtype=float)[:, :2] for ring in rings if len(ring)]
    if not all(ring.shape[1] == 2 and np.isfinite(ring).all() for ring in arrays):
        raise ValueError("a position is not a pair of numbers")
    return Feature(properties, arrays)


def _geojson(content: bytes) -> Iterator[Feature]:
    for feature in json.loads(content)["features"]:
        identity = {"id": feature["id"]} if "id" in feature else {}
        yield _feature(identity | (feature.get("properties") or {}), _rings(feature["geometry"]))


def _rings(geometry: Mapping[str, Any] | None) -> Iterator[Any]:
    match geometry:
        case {"type": "Polygon", "coordinates": rings}:
            yield from rings
        case {"type": "MultiPolygon", "coordinates": polygons}:
            yield from (ring for polygon in polygons for ring in polygon)
        case {"type": "GeometryCollection", "geometries": parts}:
            yield from (ring for part in parts for ring in _rings(part))


def _one_layer(layers: Iterable[str], asked: str | None, name: str) -> str:
    names = list(layers)
    found = [own for own in names if asked is None or own.casefold() == asked.casefold()]
    if not names:
        raise InputError(f"{name} has no layer of polygons. Name a file of domain boundaries.")
    if len(found) != 1:
        problem = f"has no layer `{asked}`" if asked else f"has {len(names)} layers"
        raise InputError(f"{name} {problem}. Set `layer` to one of: {listing(names, 20)}.")
    return found[0]


def _zipped(path: Path, name: str, layer: str | None) -> Iterator[Feature]:
    with zipfile.ZipFile(path) as archive:
        files = {PurePosixPath(own): info for own, info in members(archive).items()}
        maps = [file for file in files if file.suffix.lower() in (".shp", ".geojson")]
        layers = {f.stem if sum(o.stem == f.stem for o in maps) == 1 else str(f): f for f in maps}
        chosen = layers[_one_layer(layers, layer, name)]
        parts = {}
        for file, info in files.items():
            is_part = file.with_suffix("") == chosen.with_suffix("")
            if file == chosen or (is_part and file.suffix.lower() in SHAPEFILE_PARTS):
                require_unpackable(info, name, MOST_MAP_BYTES)
                parts[file.suffix.lower()] = archive.read(info)
    yield from _geojson(parts[".geojson"]) if ".geojson" in parts else _shapefile(parts, name)


def _shapefile(parts: Mapping[str, bytes], name: str) -> Iterator[Feature]:
    """`parts` go by suffix. A deleted record leaves its shape behind, so they pair by number."""
    import shapefile

    if ".dbf" not in parts:
        raise InputError(
            f"{name} lacks its .dbf file, which has the codes. Put it beside the .shp."
        )
    streams: dict[str, Any] = {s[1:]: io.BytesIO(parts[s]) for s in parts if s != ".cpg"}
    try:
        with warnings.catch_warnings(action="ignore"):
            reader = shapefile.Reader(
                **streams, encoding=_encoding(parts), encodingErrors="replace"
            )
            shapes, records = list(reader.iterShapes()), list(reader.iterRecords())
    except shapefile.ShapefileException:
        raise ValueError("not a shapefile") from None
    if len(shapes) != len(reader):
        raise ValueError("the parts are of different maps")
    polygons = (shapefile.POLYGON, shapefile.POLYGONZ, shapefile.POLYGONM)
    for record in records:
        if record is not None and (shape := shapes[record.oid]) and shape.shapeType in polygons:
            yield _feature(record.as_dict(), np.split(np.array(shape.points), shape.parts[1:]))


def _encoding(parts: Mapping[str, bytes]) -> str:
    """What the .cpg says; else UTF-8 if the records are that; else Windows' Western code page."""
    declared = parts.get(".cpg", b"").decode(errors="replace").lower().removeprefix("ansi").strip()
    if declared.startswith("8859"):
        declared = f"iso8859-{declared[4:].lstrip('-_')}"
    for spelling in (declared, f"cp{declared}"):
        with suppress(LookupError):
            return codecs.lookup(spelling).name
    records = parts[".dbf"][int.from_bytes(parts[".dbf"][8:10], "little") :]
    return "cp1252" if "\ufffd" in records.decode(errors="replace") else "utf-8"


def _geopackage(path: Path, name: str, layer: str | None) -> Iterator[Feature]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        listed = "SELECT table_name, column_name, geometry_type_name FROM gpkg_geometry_columns"
        layers = {
            table: column
            for table, column, kind in database.execute(listed)
            if not kind.upper().endswith(("POINT", "LINESTRING", "CURVE"))
        }
        table = _one_layer(layers, layer, name)
        rows = database.execute('SELECT * FROM "{}"'.format(table.replace('"', '""')))
        columns = [column[0] for column in rows.description]
        geometry = [column.lower() for column in columns].index(layers[table].lower())
        for row in rows:
            properties = dict(zip(columns, row, strict=True))
            yield _feature(properties, _rings(_geometry(properties.pop(columns[geometry]))))


def _geometry(blob: bytes | None) -> Mapping[str, Any] | None:
    """Well-known binary, after a header of eight bytes and an envelope."""
    import shapely

    if blob is None:
        return None
    try:
        shape = shapely.from_wkb(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :])
    except (shapely.errors.ShapelyError, NotImplementedError):
        raise ValueError("not a geometry of straight lines") from None
    geometry: Mapping[str, Any] = shape.__geo_interface__
    return geometry

"""GeoJSON files as they come: other spellings of codes, other coordinates, and broken ones."""

import json

import pytest

from comarca import InputError
from comarca.deliveries.reading.maps import parse_geojson
from comarca.publication.report.outlines import atlas_of


def read_outlines(content):
    return parse_geojson(content, "[report] `geojson`")


def square(x, y, side=1.0):
    return [[[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]]


def geojson(*properties, corners=None, side=1.0):
    corners = corners or [(k, 0) for k in range(len(properties))]
    features = [
        {"properties": p, "geometry": {"type": "Polygon", "coordinates": square(*corner, side)}}
        for p, corner in zip(properties, corners, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def domains(content, codes, named=None):
    return [domain for domain, _ in atlas_of(read_outlines(content), codes, named).shapes]


def test_codes_match_despite_lost_zeros_unless_that_is_ambiguous():
    content = geojson(*({"name": "x", "code": code} for code in (301, 302.0, " ab", 7, "07", None)))
    found = domains(b"\xef\xbb\xbf" + content, ["0301", "0302", "AB", "07", "007"])
    assert found == ["0301", "0302", "AB", None, "07", None]


def test_a_running_number_is_not_taken_for_the_code_unasked():
    content = geojson({"OBJECTID": 1, "code": "2"}, {"OBJECTID": 2, "code": "1"})
    with pytest.raises(InputError, match="OBJECTID, code all look like domain codes"):
        domains(content, ["1", "2"])
    assert domains(content, ["1", "2"], "code") == ["2", "1"]
    with pytest.raises(InputError, match="The properties are: OBJECTID, code"):
        domains(content, ["1", "2"], "cod")


@pytest.mark.parametrize(
    ("corners", "side", "size"),
    [
        ([(10, 59.5), (11, 59.5)], 1, (1000, 1000)),  # a degree of longitude is half as long here
        ([(500_000, 6_000_000), (501_000, 6_000_000)], 1000, (1000, 500)),  # metres
        ([(179, -0.5), (-180, -0.5)], 1, (1000, 500)),  # across the date line
    ],
)
def test_shapes_keep_their_proportions(corners, side, size):
    content = geojson({"c": 1}, {"c": 2}, corners=corners, side=side)
    atlas = atlas_of(read_outlines(content), ["1", "2"], None)
    assert (atlas.width, atlas.height) == pytest.approx(size, abs=1)


def test_islands_and_holes_are_drawn_with_north_up():
    parts = [square(0, 0, 0.5) + square(0.1, 0.1, 0.1), square(0.9, 0.9, 0.1)]
    features = [
        {"id": "a", "properties": None, "geometry": {"type": "MultiPolygon", "coordinates": parts}},
        {"id": "b", "geometry": None},
    ]
    outlines = read_outlines(json.dumps({"features": features}).encode())
    ((domain, path),) = atlas_of(outlines, ["a", "b"], None).shapes
    assert domain == "a" and path.count("z") == 3 and path.startswith("M0 1000l500 0 0-500")


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"[]",
        b"\xff\x00\x13",
        b'{"type": "Topology"}',
        b'{"features": []}',
        geojson({}).replace(b"1.0", b"NaN"),
    ],
)
def test_a_file_without_usable_polygons_is_refused(content):
    with pytest.raises(InputError, match="`geojson`"):
        read_outlines(content)

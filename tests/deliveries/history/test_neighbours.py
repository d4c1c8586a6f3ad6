"""Neighbours from a map, a GAL file or a table, matched to the domains."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapefile

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.errors import InputError
from comarca.pipeline import link_sources
from comarca.spec import parse_spec


def box(left, bottom, right, top):
    return [[left, bottom], [left, top], [right, top], [right, bottom], [left, bottom]]


# 03 lies along 01 and 02 without sharing a corner, 04 touches 02 at a point, and 05 is an island.
RINGS = {
    "01": box(0, 0, 1, 1),
    "02": box(1, 0, 2, 1),
    "03": box(0.5, 1 + 1e-9, 1.5, 2),
    "04": box(2, -1, 3, 0),
    "05": box(5, 5, 6, 6),
}
PAIRS = [[0, 1], [0, 2], [1, 2], [1, 3]]


def write_geojson(file, rings=RINGS):
    features = [
        {"properties": {"area": code}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for code, ring in rings.items()
    ]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_shapefile(file):
    with shapefile.Writer(file) as writer:
        writer.field("AREA", "N")
        for code, ring in RINGS.items():
            writer.poly([ring])
            writer.record(int(code))


WRITERS = {
    "map.geojson": write_geojson,
    "map.shp": write_shapefile,
    "map.gal": lambda file: file.write_text(
        "0 5 x id\n1 2\n2 3\n2 3\n1 3 4\n3 2\n1 2\n5 0\n\n4 1\n2\n"
    ),
    "pairs.csv": lambda file: file.write_text(
        "domain,neighbour\n01,02\n02,01\n03,01\n02,03\n02,04\n05,\n"
    ),
}


def inputs_of(file, survey=None, domain="area", boundaries=None, **section):
    survey = pl.DataFrame({"area": list(RINGS)}) if survey is None else survey
    survey = survey.with_columns(y=pl.int_range(pl.len()) * 1.0, v=1.0)
    table = {
        "survey": {"domain": domain},
        "neighbours": {"path": str(file)} | section,
        "estimate": [{"name": "it", "model": "fay_herriot", "response": "y", "variance": "v"}],
    } | ({"boundaries": {"path": str(boundaries)}} if boundaries else {})
    spec = parse_spec(table, Path())
    return inputs_for(link_sources(spec, {"survey": survey}), spec.estimates[0])


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_pairs(tmp_path, name):
    WRITERS[name](tmp_path / name)
    inputs = inputs_of(tmp_path / name)
    assert inputs.neighbours.tolist() == PAIRS
    assert "Without a neighbour: 05." in inputs.findings.checks[-1].verdict


def test_codes_that_do_not_match_are_named(tmp_path):
    write_geojson(tmp_path / "map.geojson")
    survey = pl.DataFrame({"area": ["01", "02", "03", "04", "77"]})
    with pytest.raises(InputError, match=r"(?s)has `05`, which no delivery.*lacks the domain `77`"):
        inputs_of(tmp_path / "map.geojson", survey)
    assert (
        inputs_of(tmp_path / "map.geojson", survey[:4], ignore_domains=[5]).neighbours.tolist()
        == PAIRS
    )


def test_a_table_that_leaves_a_domain_out_asks_for_attention(tmp_path):
    (tmp_path / "pairs.csv").write_text("domain,neighbour\n01,02\n02,03\n03,04\n")
    assert inputs_of(tmp_path / "pairs.csv").findings.checks[-1].attention


def test_merged_domains_take_over_each_others_neighbours(tmp_path):
    write_geojson(tmp_path / "map.geojson")
    (tmp_path / "changes.csv").write_text("old,new\n02,01\n")
    survey = pl.DataFrame({"area": ["01", "03", "04", "05"]})
    inputs = inputs_of(tmp_path / "map.geojson", survey, boundaries=tmp_path / "changes.csv")
    assert inputs.neighbours.tolist() == [[0, 1], [0, 2]]


def test_a_group_borders_on_the_same_group_next_door(tmp_path):
    write_geojson(tmp_path / "map.geojson")
    survey = pl.DataFrame({"area": np.repeat(list(RINGS), 2), "sex": ["f", "m"] * 5})
    inputs = inputs_of(tmp_path / "map.geojson", survey, ["area", "sex"])
    assert inputs.neighbours.tolist() == sorted(
        [2 * a + k, 2 * b + k] for a, b in PAIRS for k in (0, 1)
    )


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("map.gal", "5\n1 2\n2\n", "not a GAL file"),
        ("pairs.csv", "from,to\n01,02\n", "no column `domain`"),
        ("pairs.csv", "domain,neighbour\n01,01\n", "no two domains are neighbours"),
    ],
)
def test_unusable_files_are_refused(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        inputs_of(tmp_path / name)

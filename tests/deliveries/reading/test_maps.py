"""One map in each format. GDAL wrote the shapefile and the GeoPackage."""

import shutil
import zipfile
from pathlib import Path

import pytest

from comarca import InputError
from comarca.deliveries.locate import checksum, delivery_at
from comarca.deliveries.reading.maps import read_map

MAPS = Path(__file__).parent / "files" / "maps"


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(MAPS, tmp_path, dirs_exist_ok=True)
    with zipfile.ZipFile(tmp_path / "towns.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix in ("shp", "shx", "dbf", "cpg", "prj"):
            archive.write(MAPS / f"towns.{suffix}", f"2024/towns.{suffix}")
    return tmp_path


def drawn(path, layer=None):
    return [
        (f.properties["code"], f.properties["name"], [set(map(tuple, r.tolist())) for r in f.rings])
        for f in read_map(path, "`map`", layer)
    ]


@pytest.mark.parametrize(("suffix", "layer"), [("shp", None), ("zip", None), ("gpkg", "Towns")])
def test_every_format_gives_the_same_codes_names_islands_and_holes(folder, suffix, layer):
    expected = drawn(folder / "towns.geojson")
    assert [(name, len(rings)) for _, name, rings in expected] == [("Łódź", 2), ("Gdańsk", 2)]
    assert drawn(folder / f"towns.{suffix}", layer) == expected


def test_one_of_several_layers_must_be_named(folder):
    with pytest.raises(InputError, match=r"2 layers\. Set `layer` to one of: \w+, \w+"):
        drawn(folder / "towns.gpkg")
    assert len(drawn(folder / "towns.gpkg", "capital")) == 1


def test_a_deleted_record_does_not_shift_the_shapes_and_changes_the_checksum(folder):
    before = checksum(delivery_at("map", folder / "towns.shp"))
    records = bytearray((folder / "towns.dbf").read_bytes())
    records[int.from_bytes(records[8:10], "little")] = ord("*")
    (folder / "towns.dbf").write_bytes(records)
    assert drawn(folder / "towns.shp") == drawn(folder / "towns.geojson")[1:]
    assert checksum(delivery_at("map", folder / "towns.shp")) != before


def test_a_shapefile_needs_its_records(folder):
    (folder / "towns.dbf").unlink()
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        drawn(folder / "towns.shp")


@pytest.mark.parametrize("suffix", ["shp", "zip", "gpkg"])
def test_a_file_that_was_cut_short_is_refused(folder, suffix):
    file = folder / f"towns.{suffix}"
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(InputError, match="is damaged"):
        drawn(file, "towns" if suffix == "gpkg" else None)

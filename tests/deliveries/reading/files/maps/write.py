"""Writes the other files here from towns.geojson with GDAL: pip install pyogrio."""

from pyogrio import raw

meta, _, shapes, fields = raw.read("towns.geojson")
common = {"fields": meta["fields"], "crs": meta["crs"], "geometry_type": "MultiPolygon"}
raw.write("towns.shp", shapes, fields, encoding="cp1250", **common)
raw.write("towns.gpkg", shapes, fields, layer="towns", SPATIAL_INDEX="NO", **common)
raw.write(
    "towns.gpkg", shapes[:1], [f[:1] for f in fields], layer="capital", SPATIAL_INDEX="NO", **common
)

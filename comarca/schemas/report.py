"""The spec's section on the report."""

from comarca.schemas.section import Section, Text


class ReportSpec(Section):
    geojson: Text | None = None  # or a shapefile or a GeoPackage
    layer: Text | None = None
    geojson_domain: Text | None = None  # the features' property that holds the domain's code

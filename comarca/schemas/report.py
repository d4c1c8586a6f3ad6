"""The spec's section on the report."""

from pathlib import Path

from pydantic import field_validator

from comarca.errors import InputError
from comarca.schemas.section import Section, Text


class ReportSpec(Section):
    geojson: Text | None = None  # or a shapefile or a GeoPackage
    layer: Text | None = None
    geojson_domain: Text | None = None  # the features' property that holds the domain's code

    @field_validator("geojson")
    @classmethod
    def _no_url(cls, path: str | None) -> str | None:
        if path and "://" in path:
            raise ValueError("takes a file on disk. Download the map.")
        return path and path.replace("\\", "/")

    def map_file(self, folder: Path) -> Path:
        file = folder / (self.geojson or "")
        if not file.is_file():
            raise InputError(f"[report]: {file} is not a file. Add it, or fix `geojson`.")
        return file

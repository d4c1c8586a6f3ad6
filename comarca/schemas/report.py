"""The spec's section on the report."""

from comarca.schemas.section import Section, Text


class ReportSpec(Section):
    geojson: Text | None = None

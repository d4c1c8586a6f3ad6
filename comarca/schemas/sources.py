"""The spec's sources: where deliveries are, and what their columns mean."""

from typing import Literal

from pydantic import Field

from comarca.schemas.section import Section, Text


class SourceSpec(Section):
    path: Text | None = None
    domain: Text | tuple[Text, ...] | None = None
    rename: dict[str, Text] = Field(default_factory=dict)


class SurveySpec(SourceSpec):
    domain: Text | tuple[Text, ...]
    id: Text | None = None
    weight: Text | None = None
    strata: Text | None = None
    cluster: Text | None = None


class RegisterSpec(SourceSpec):
    id: Text | None = None


class TotalsSpec(SourceSpec):
    size: Text | None = None
    values: Literal["totals", "means"] = "totals"


class BoundariesSpec(Section):
    """A table from old to new domain codes."""

    path: Text
    old: Text = "old"
    new: Text = "new"

"""The spec's sources: where deliveries are, how they are written, and what their columns mean."""

import codecs
import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveInt,
    field_serializer,
    field_validator,
    model_validator,
)

from comarca.schemas.addresses import S3, redacted, require_no_url
from comarca.schemas.section import Section, Text

Value = str | int | float | bool
Finite = Annotated[float, Field(allow_inf_nan=False)]
Recoded = Literal["survey", "register", "totals", "neighbours"]
Columns = Text | Annotated[tuple[Text, ...], Field(min_length=1)]
Scale = Annotated[float, Field(gt=0, allow_inf_nan=False)]
ReplicateMethod = Literal["jackknife", "brr", "fay", "bootstrap", "successive_difference"]


class ColumnSpec(Section):
    """How to read one column, and the rules that its values must meet."""

    number: bool = False
    extract: Text | None = None
    missing: tuple[Value, ...] = ()
    recode: dict[str, Text] = Field(default_factory=dict)
    fill: Text | int | Finite | None = None
    top_code: Scale | None = None

    min: Finite | None = None
    max: Finite | None = None
    allowed: tuple[Value, ...] | None = Field(None, min_length=1)
    max_missing: float | None = Field(None, ge=0, le=1)

    @field_validator("extract")
    @classmethod
    def _one_group(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise ValueError(f"is not a regular expression: {error}.") from None
        if groups != 1:
            raise ValueError(r"needs one group in brackets around the value, as in '^(\d+) '.")
        return pattern

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`. Swap them.")
        return self


class RangeSpec(Section):
    """Of a column in `keep`, ends included."""

    min: Finite | None = None
    max: Finite | None = None

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a range needs `min`, `max` or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`. Swap them.")
        return self


Kept = Value | Annotated[tuple[Value, ...], Field(min_length=1)] | RangeSpec


class FileSpec(Section):
    """Where a delivery is, and whatever its file may leave open."""

    path: Text | None = None
    url: Text | None = Field(None, repr=False)
    query: Text | None = None
    endpoint: Text | None = Field(None, repr=False)
    poll_seconds: Scale | None = None
    quiet_seconds: float | None = Field(None, ge=0, le=3000)  # a run waits an hour at most
    member: Text | None = None
    sheet: Text | None = None
    table: Text | None = None
    encoding: Text | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header: PositiveInt | bool | None = None
    names: tuple[str, ...] = ()
    skip: NonNegativeInt | None = None
    footer: NonNegativeInt | None = None
    widths: dict[Text, tuple[PositiveInt, PositiveInt]] = Field(default_factory=dict)
    keep: dict[Text, Kept] = Field(default_factory=dict)
    missing: tuple[Value, ...] = ()
    rename: dict[str, Text] = Field(default_factory=dict)
    columns: dict[str, ColumnSpec] = Field(default_factory=dict)

    @field_validator("path")
    @classmethod
    def _no_url(cls, path: str | None) -> str | None:
        return path and require_no_url(path)

    @field_serializer("url", "endpoint")
    def _without_password(self, address: str | None) -> str | None:
        return address and redacted(address)

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        is_stored = bool(self.path and self.path.startswith(S3))
        is_sqlite = (self.url or "").startswith("sqlite") or self.may_be_sqlite
        if self.path and self.url:
            raise ValueError("give `path` or `url`, not both.")
        if "://" in (self.table or ""):  # it may hold a password, and names are quoted in messages
            raise ValueError("`table` takes a table's name. Put the address in `url`.")
        if self.query and (self.table or not self.url):
            raise ValueError("`query` needs a `url`, and takes the place of `table`.")
        if self.url and not (self.table or self.query or is_sqlite):
            raise ValueError("`url` needs a `table` or `query`. Add one.")
        if self.endpoint and not is_stored:
            raise ValueError("`endpoint` has no effect without an s3:// `path`. Remove it.")
        if self.poll_seconds and not (self.url or is_stored or is_sqlite):
            raise ValueError("`poll_seconds` has no effect on a file. Remove it.")
        return self

    @property
    def may_be_sqlite(self) -> bool:
        return (self.path or "").lower().endswith((".db", ".sqlite", ".sqlite3"))

    @field_validator("keep", "widths", mode="before")
    @classmethod
    def _frozen_lists(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {key: tuple(own) if isinstance(own, list) else own for key, own in table.items()}

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            "".encode(encoding)
        except LookupError:
            raise ValueError('should be an encoding such as "utf-8" or "cp1250".') from None
        return codecs.lookup(encoding).name

    @model_validator(mode="after")
    def _consistent_layout(self) -> Self:
        if self.header is True:
            raise ValueError("`header` is the number of the header's line, or false.")
        if self.header is False and not (self.names or self.widths):
            raise ValueError("header = false needs the columns' `names`. List them in order.")
        if self.names and self.header is None:
            raise ValueError(
                "`names` needs header = false, or the number of the line that they replace."
            )
        if self.widths and (self.names or self.delimiter):
            raise ValueError("`widths` gives the columns. Remove `names` and `delimiter`.")
        for name, (first, last) in self.widths.items():
            if first > last:
                raise ValueError(f"`widths` of `{name}` must be its first and its last position.")
        return self

    def column(self, name: str) -> ColumnSpec:
        return self.columns.get(name, _PLAIN)


_PLAIN = ColumnSpec()


class SourceSpec(FileSpec):
    domain: Columns | None = None
    period: Text | None = None
    domain_name: Text | None = None


class EquivalisedSpec(Section):
    """A new column: household income over the modified OECD scale."""

    name: Text = "equivalised_income"
    income: Text
    household: Text | None = None
    age: Text | None = None
    children: Text | None = None

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        given = (bool(self.household), bool(self.age), bool(self.children))
        if given not in ((True, True, False), (False, False, True)):
            raise ValueError(
                "give `household` and `age` for a file of persons, "
                "or `children` for a file of households."
            )
        if self.name in (self.income, self.household, self.age, self.children):
            raise ValueError("`name` is for the new column. Choose one that is not in use.")
        return self


class UnitsSpec(SourceSpec):
    id: Text | None = None
    household_size: Text | None = None
    equivalised: EquivalisedSpec | None = None


class SurveySpec(UnitsSpec):
    domain: Columns
    weight: Text | None = None
    strata: Text | None = None
    cluster: Text | None = None
    household: Text | None = None
    replicate_weights: Text | Annotated[tuple[Text, ...], Field(min_length=2)] | None = None
    replicate_method: ReplicateMethod | None = None
    replicate_scale: Scale | Annotated[tuple[Scale, ...], Field(min_length=2)] | None = None
    fay: float | None = Field(None, ge=0, lt=1)
    unknown_domains: Literal["stop", "drop"] = "stop"

    @property
    def household_column(self) -> str | None:
        return self.household or (self.equivalised.household if self.equivalised else None)

    @model_validator(mode="after")
    def _whole_replication(self) -> Self:
        columns = self.replicate_weights
        if self.fay is not None and self.replicate_method != "fay":
            raise ValueError('`fay` has no effect without replicate_method = "fay". Remove it.')
        if columns is None:
            if self.replicate_method or self.replicate_scale:
                raise ValueError("name the replicates' columns in `replicate_weights`.")
            return self
        if self.weight is None:
            raise ValueError("`replicate_weights` needs the full sample's `weight`. Name it.")
        if self.replicate_method is None:
            raise ValueError(
                "`replicate_weights` needs `replicate_method`, which the survey's documentation "
                f"gives: {', '.join(get_args(ReplicateMethod))}."
            )
        if isinstance(columns, str) and not set(columns) & set("*?["):
            raise ValueError('`replicate_weights` is a list of columns, or a pattern as "repw_*".')
        if isinstance(columns, tuple) and len({*columns, self.weight}) <= len(columns):
            raise ValueError("`replicate_weights` repeats a column, or `weight`. Name each once.")
        return self


class RegisterSpec(UnitsSpec):
    cluster: Text | None = None
    stream: bool | None = None


class LongSpec(Section):
    """The columns of totals in long form."""

    variable: Text = "variable"
    level: Text = "level"
    count: Text = "count"


class TotalsSpec(SourceSpec):
    size: Text | None = None
    values: Literal["totals", "means"] = "totals"
    long: LongSpec = LongSpec()
    areas_in_columns: bool = False
    ignore_domains: tuple[str | int, ...] = ()


class BoundariesSpec(FileSpec):
    """A table from old to new domain codes."""

    old: Text = "old"
    new: Text = "new"
    apply_to: tuple[Recoded, ...] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if not (self.path or self.url):
            raise ValueError("`path` or `url` is required. Add one.")
        return self


class NeighboursSpec(FileSpec):
    """A map, a GAL file, or a table of pairs."""

    domain: Text | None = None  # the map's property, or the table's first column
    neighbour: Text = "neighbour"
    layer: Text | None = None
    ignore_domains: tuple[str | int, ...] = ()

    @property
    def pair(self) -> tuple[str, str]:
        return self.domain or "domain", self.neighbour

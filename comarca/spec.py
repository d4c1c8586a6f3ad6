"""The spec as a whole, and how it is read from TOML or a dict."""

import codecs
import os
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, PrivateAttr, ValidationError, field_validator
from pydantic_core import ErrorDetails

from comarca.errors import InputError
from comarca.estimation.combinations import conflicts
from comarca.estimation.models import Estimate
from comarca.schemas.evaluation import EvaluationSpec
from comarca.schemas.operations import AlertsSpec, RevisionsSpec, ScheduleSpec
from comarca.schemas.quality import QualitySpec
from comarca.schemas.report import ReportSpec
from comarca.schemas.section import Section, Text
from comarca.schemas.sources import (
    BoundariesSpec,
    NeighboursSpec,
    RegisterSpec,
    SurveySpec,
    TotalsSpec,
)


class Spec(Section):
    name: Text | None = None
    period: Text | None = None
    description: str | None = None
    seed: int = Field(1, ge=0)
    level: float = Field(0.95, gt=0, lt=1)

    survey: SurveySpec
    # `register` is taken by the metaclass of pydantic's models.
    register_: RegisterSpec | None = Field(None, alias="register")
    totals: TotalsSpec | None = None
    boundaries: BoundariesSpec | None = None
    neighbours: NeighboursSpec | None = None
    estimates: tuple[Estimate, ...] = Field(alias="estimate", min_length=1)

    quality: QualitySpec = QualitySpec()
    schedule: ScheduleSpec | None = None
    revisions: RevisionsSpec = RevisionsSpec()
    alerts: AlertsSpec = Field(AlertsSpec(), exclude=True)  # its addresses stay out of manifests
    evaluation: EvaluationSpec = EvaluationSpec()
    report: ReportSpec = ReportSpec()

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @field_validator("period", mode="before")
    @classmethod
    def _year_as_text(cls, period: Any) -> Any:
        return str(period) if type(period) is int else period

    @property
    def folder(self) -> Path:
        """What the spec's paths are relative to."""
        return self._folder

    def at(self, period: str | None) -> "Spec":
        """The spec with this as the period to publish."""
        return self if period is None else self.model_copy(update={"period": period})

    def for_earlier(self, period: str) -> "Spec":
        """The spec by which an earlier period is read: only estimates with `time` ask of it."""
        estimates = tuple(estimate for estimate in self.estimates if estimate.time != "none")
        return self.model_copy(update={"period": period, "estimates": estimates})

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as JSON that `parse_spec` reads back."""
        table: dict[str, Any] = _as_json(self.model_dump(by_alias=True, exclude_none=True))
        for entry, estimate in zip(table["estimate"], self.estimates, strict=True):
            entry |= {"mse": estimate.uncertainty, "transform": estimate.scale}
            if estimate.offer.fits:
                entry["fit"] = estimate.method
        return table


def read_spec(path: str | os.PathLike[str], own_indicators: Collection[str] = ()) -> Spec:
    file = Path(path)
    try:
        table = tomllib.loads(_decode(file.read_bytes()))
    except OSError as error:
        raise InputError(
            f"Cannot read the spec {file}: {error.strerror}. Check the path."
        ) from None
    except UnicodeDecodeError:
        raise InputError(f"{file.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{file.name} is not valid TOML: {error}. Text needs quotes, and a Windows path "
            "needs single quotes, as in path = 'deliveries\\survey.csv'."
        ) from None
    return parse_spec(table, file.resolve().parent, file.name, own_indicators)


def parse_spec(
    table: Mapping[str, Any],
    folder: Path,
    origin: str = "spec",
    own_indicators: Collection[str] = (),
) -> Spec:
    """Check a spec's keys and their combinations, and report every problem at once."""
    try:
        spec = Spec.model_validate(dict(table))
    except ValidationError as error:
        problems = _key_problems(error, table)
    else:
        spec._folder = folder
        problems = list(_meaning_problems(spec, own_indicators))
        if not problems:
            return spec
    raise InputError(*(f"{origin}: {problem}" for problem in problems))


def _decode(raw: bytes) -> str:
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if is_utf16 else "utf-8-sig")


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_as_json(item) for item in value]
    return "inf" if value == float("inf") else value


def _meaning_problems(spec: Spec, own_indicators: Collection[str]) -> Iterator[str]:
    for name, count in Counter(estimate.name for estimate in spec.estimates).items():
        if count > 1:
            yield f"{count} estimates are named `{name}`. Give each its own name."
    for estimate in spec.estimates:
        for conflict in conflicts(estimate, own_indicators):
            yield f"estimate `{estimate.name}`: {conflict}"


def _key_problems(error: ValidationError, table: Mapping[str, Any]) -> list[str]:
    """One message per key: pydantic gives one for each branch of a union."""
    messages: dict[str, list[str]] = {}
    for details in error.errors():
        if details["type"] == "too_short" and details["input"]:
            continue  # an echo of the errors in the list's items
        messages.setdefault(_place(details, table), []).append(_wording(details))
    return [
        f"{place}: {line}" if place else line
        for place, texts in messages.items()
        for line in ", or ".join(dict.fromkeys(texts)).splitlines()
    ]


def _place(details: ErrorDetails, table: Any) -> str:
    words: list[str] = []
    for step in details["loc"]:
        if isinstance(step, int) and isinstance(table, list | tuple):
            table = table[step]
            if isinstance(table, Mapping):
                words[-1] = f"estimate `{table.get('name', step + 1)}`"
        elif isinstance(table, Mapping) and (step in table or details["type"] == "missing"):
            table = table.get(step)
            words.append(f"[{step}]" if isinstance(table, Mapping) else f"`{step}`")
    return ", ".join(words)


def _wording(details: ErrorDetails) -> str:
    plain = {
        "missing": "this key is required. Add it.",
        "tuple_type": "should be a list in square brackets",
        "model_type": "should be a section of keys",
        "string_type": "should be text in quotes",
    }
    text = details["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return plain.get(details["type"], text)

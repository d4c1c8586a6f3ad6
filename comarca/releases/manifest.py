"""What a release says about itself, and what people decided about it later."""

import getpass
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

FORMAT_VERSION = 2
GEOJSON = "geojson"  # the role of the report's map


def timestamp(moment: datetime) -> str:
    """In UTC, so that times compare as text."""
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def now() -> str:
    return timestamp(datetime.now(UTC))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


class Record(BaseModel):
    """Unknown keys are ignored, so that a format can gain some without a new number."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    def as_bytes(self) -> bytes:
        return self.model_dump_json(indent=2).encode() + b"\n"


class InputRecord(Record):
    role: str  # survey, register, totals, boundaries or geojson
    name: str
    sha256: str
    rows: int | None  # None for the GeoJSON


class EstimateRecord(Record):
    name: str
    method: str
    key: str  # a hash of all that its numbers depend on
    reused_from: int | None = None  # the version that computed it, if not this one
    flow_run_id: str | None = None  # of its subflow


class Manifest(Record):
    format_version: int = FORMAT_VERSION
    name: str
    period: str
    version: int
    created: str = Field(default_factory=now)
    flow_run_id: str
    ui_url: str | None = None  # where Prefect's UI shows the runs
    fingerprint: str  # of the inputs' checksums, the settings and the code
    previous_version: int | None = None  # the current version when this one was made
    held: str | None = None  # why it had to wait for approval
    approvers: int = 1  # how many different people it waits for, if it is held
    embargo: str | None = None  # as the spec had it then
    notices: tuple[str, ...] = ()  # for the office, and not for the report
    seed: int
    inputs: tuple[InputRecord, ...]
    estimates: tuple[EstimateRecord, ...]
    outputs: dict[str, str] = Field(default_factory=dict)  # SHA-256 by file name
    code: str  # a hash of comarca's sources and the versions of the numerical libraries
    packages: dict[str, str]
    spec: dict[str, Any]

    @property
    def checksums(self) -> dict[str, str]:
        return {entry.role: entry.sha256 for entry in self.inputs}


def run_page(manifest: Manifest, flow_run_id: str | None) -> str | None:
    """The address of a run in Prefect's UI."""
    return manifest.ui_url and flow_run_id and f"{manifest.ui_url}/v2/runs/flow-run/{flow_run_id}"


class Decision(Record):
    """An approval, a withdrawal, or a move of the embargo."""

    reason: str | None = None
    sources: tuple[str, ...] = ()  # of a withdrawal: the roles whose deliveries were wrong
    until: str | None = None  # of a move
    by: str = Field(default_factory=_user)
    at: str = Field(default_factory=now)


class Rejection(Record):
    """Why a period's deliveries could not be used."""

    period: str
    fingerprint: str
    problems: tuple[str, ...]
    at: str = Field(default_factory=now)

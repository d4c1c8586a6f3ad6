"""What a stage has to say besides its figures. It is published, so it holds no microdata."""

from dataclasses import dataclass
from typing import Literal

from comarca.methods.arrays import Bools, Floats, Ints

Status = Literal["ok", "caution", "unreliable", "confidential", "missing"]


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    se: float | None = None  # replaced by the bootstrap's, where there is one


@dataclass(frozen=True)
class Check:
    """A row of the diagnostics. The verdict is a sentence in plain words."""

    name: str
    value: float | None
    verdict: str
    attention: bool = False


@dataclass(frozen=True)
class Note:
    """Words for the `note` column, and the best status that those rows may have."""

    text: str
    areas: Bools | None = None  # (D,) or (A,); None for every row
    status: Status = "ok"
    indicator: str | None = None


@dataclass(frozen=True)
class Series:
    """Points for the details table, from which the report draws its charts.

    Points that belong to a domain are left out where the domain has too few respondents.
    """

    name: str
    x: Floats
    y: Floats
    group: str | None = None
    se: Floats | None = None  # of y
    domain: Ints | None = None  # index of each point's domain


@dataclass(frozen=True)
class Findings:
    parameters: tuple[Parameter, ...] = ()
    checks: tuple[Check, ...] = ()
    notes: tuple[Note, ...] = ()
    series: tuple[Series, ...] = ()

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.parameters + other.parameters,
            self.checks + other.checks,
            self.notes + other.notes,
            self.series + other.series,
        )

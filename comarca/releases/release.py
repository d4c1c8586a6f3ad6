"""One stored version: its manifest, its tables and its standing."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from comarca.errors import InputError, listing
from comarca.failures import RunError
from comarca.files import sha256, write_atomically
from comarca.releases.manifest import FORMAT_VERSION, Decision, Manifest, now

if TYPE_CHECKING:
    import polars as pl

    from comarca.schemas.results import Results

MANIFEST = "manifest.json"
REPORT = "report.html"
DECISIONS = "decisions"

Standing = Literal["published", "held", "embargoed", "withdrawn"]


class DamageError(RunError):
    """A stored file is not what was published."""


@dataclass(frozen=True)
class Release:
    name: str
    period: str
    version: int
    folder: Path
    spec_embargo: str | None = field(default=None, compare=False)

    @property
    def label(self) -> str:
        return f"{self.name} {self.period} v{self.version}"

    @cached_property
    def manifest(self) -> Manifest:
        try:
            table = json.loads(self._read(MANIFEST))
            if table["format_version"] <= FORMAT_VERSION:
                return Manifest.model_validate(table)
        except (ValueError, KeyError, TypeError):
            raise self._damage(MANIFEST, "is not a manifest") from None
        raise RunError(
            f"{self.label} is stored in format {table['format_version']}, and this comarca reads "
            f"formats up to {FORMAT_VERSION}. Upgrade comarca."
        )

    @property
    def has_manifest(self) -> bool:
        try:
            return bool(self.manifest)
        except DamageError:
            return False

    def check_outputs(self) -> None:
        for file in self.manifest.outputs:
            self.content(file)

    def content(self, file: str) -> bytes:
        """One of the outputs, checked against the manifest."""
        content = self._read(file)
        if sha256(content) != self.manifest.outputs.get(file):
            raise self._damage(file, "does not match its checksum")
        return content

    def table(self, name: str) -> "pl.DataFrame":
        """A stored table. Its confidential figures are not blanked."""
        import polars as pl

        return pl.read_parquet(self.content(f"{name}.parquet"))

    def results(self) -> "Results":
        from comarca.schemas.results import COLUMNS, Results

        return Results(**{name: self.table(name) for name in COLUMNS})

    @property
    def approvals(self) -> list[Decision]:
        """One for each person, oldest first."""
        return list({each.by.casefold(): each for each in self._decisions("approved")}.values())

    @property
    def approvals_lacking(self) -> int:
        needed = self.manifest.approvers if self.manifest.held else 0
        return needed and max(0, needed - len(self.approvals))

    @property
    def withdrawal(self) -> Decision | None:
        return next(iter(self._decisions("withdrawn")), None)

    @property
    def embargo(self) -> str | None:
        """The time that it waits for. Until that has come, the spec can move it."""
        recorded = self._recorded_embargo
        if recorded is None or recorded <= now():
            return None
        until = self.spec_embargo or recorded
        return until if until > now() else None

    @property
    def _recorded_embargo(self) -> str | None:
        moves = self._decisions("embargo") if self.manifest.embargo else []
        return moves[-1].until if moves else self.manifest.embargo

    @property
    def standing(self) -> Standing:
        if self.withdrawal:
            return "withdrawn"
        if self.approvals_lacking:
            return "held"
        return "embargoed" if self.embargo else "published"

    def approve(self, reason: str | None) -> None:
        if self.standing != "held":
            raise InputError(f"{self.label} is {self.standing}. Only a held version is approved.")
        self.check_outputs()
        decision = Decision(reason=reason)
        person = decision.by.casefold()
        if person in (earlier.by.casefold() for earlier in self.approvals):
            raise InputError(
                f"{decision.by} has already approved {self.label}. It needs "
                f"{self.manifest.approvers} different people: ask someone else."
            )
        # A file for each person, so that two who approve at once both count.
        own = f"-{sha256(person.encode())[:12]}" if self.manifest.approvers > 1 else ""
        self._decide(f"approved{own}", decision)

    def withdraw(self, reason: str, sources: Sequence[str] = ()) -> None:
        if not reason.strip():
            raise InputError("The reason is empty. Say in --reason why the version is withdrawn.")
        if earlier := self.withdrawal:
            raise InputError(f"{self.label} was already withdrawn at {earlier.at}.")
        for role in sources:
            if role not in self.manifest.checksums:
                raise InputError(
                    f"{self.label} has no source `{role}`. "
                    f"Give --source one of: {listing(self.manifest.checksums)}."
                )
        self._decide("withdrawn", Decision(reason=reason, sources=tuple(sources)))

    def record_embargo(self) -> None:
        """Keep the spec's new time for a running embargo, so that it outlasts the old time."""
        recorded = self._recorded_embargo
        if recorded and recorded > now() and self.spec_embargo not in (None, recorded):
            number = len(self._decisions("embargo")) + 1
            self._decide(f"embargo-{number:04}", Decision(until=self.spec_embargo))

    def _decide(self, name: str, decision: Decision) -> None:
        # Beside the version's folder, because that never changes.
        file = self.folder.parent / DECISIONS / f"{self.version}-{name}.json"
        write_atomically(file, decision.as_bytes())

    def _decisions(self, kind: str) -> list[Decision]:
        try:  # not by glob, which takes a folder that may not be read for an empty one
            files = sorted((self.folder.parent / DECISIONS).iterdir())
        except FileNotFoundError:
            return []
        own = [file for file in files if file.match(f"{self.version}-{kind}*.json")]
        return sorted(map(_decision_in, own), key=lambda decision: decision.at)

    def _read(self, file: str) -> bytes:
        try:
            return (self.folder / file).read_bytes()
        except FileNotFoundError:
            raise self._damage(file, "is missing") from None

    def _damage(self, file: str, fault: str) -> DamageError:
        return DamageError(
            f"{self.label}: {file} {fault}. Restore it from a backup, or withdraw the version."
        )


def _decision_in(file: Path) -> Decision:
    try:
        return Decision.model_validate_json(file.read_bytes())
    except ValueError:
        raise DamageError(f"{file} is damaged. Restore it from a backup.") from None

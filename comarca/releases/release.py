"""One stored version: its manifest, its tables and its standing."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from comarca.errors import InputError
from comarca.failures import RunError
from comarca.files import sha256, write_atomically
from comarca.releases.manifest import FORMAT_VERSION, Decision, Manifest

if TYPE_CHECKING:
    import polars as pl

    from comarca.schemas.results import Results

MANIFEST = "manifest.json"
REPORT = "report.html"
DECISIONS = "decisions"

Standing = Literal["published", "held", "withdrawn"]


class DamageError(RunError):
    """A stored file is not what was published."""


@dataclass(frozen=True)
class Release:
    name: str
    period: str
    version: int
    folder: Path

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
    def approval(self) -> Decision | None:
        return self._decision("approved")

    @property
    def withdrawal(self) -> Decision | None:
        return self._decision("withdrawn")

    @property
    def standing(self) -> Standing:
        if self.withdrawal:
            return "withdrawn"
        return "held" if self.manifest.held and not self.approval else "published"

    def approve(self, reason: str | None) -> None:
        if self.standing != "held":
            raise InputError(f"{self.label} is {self.standing}. Only a held version is approved.")
        write_atomically(self._decision_file("approved"), Decision(reason=reason).as_bytes())

    def withdraw(self, reason: str) -> None:
        if not reason.strip():
            raise InputError("The reason is empty. Say in --reason why the version is withdrawn.")
        if earlier := self.withdrawal:
            raise InputError(f"{self.label} was already withdrawn at {earlier.at}.")
        write_atomically(self._decision_file("withdrawn"), Decision(reason=reason).as_bytes())

    def _decision_file(self, kind: str) -> Path:
        # Beside the version's folder, because that never changes.
        return self.folder.parent / DECISIONS / f"{self.version}-{kind}.json"

    def _decision(self, kind: str) -> Decision | None:
        file = self._decision_file(kind)
        try:
            return Decision.model_validate_json(file.read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            raise DamageError(f"{file} is damaged. Restore it from a backup.") from None

    def _read(self, file: str) -> bytes:
        try:
            return (self.folder / file).read_bytes()
        except FileNotFoundError:
            raise self._damage(file, "is missing") from None

    def _damage(self, file: str, fault: str) -> DamageError:
        return DamageError(
            f"{self.label}: {file} {fault}. Restore it from a backup, or withdraw the version."
        )

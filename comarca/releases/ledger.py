"""A record of each version and decision, kept apart from them, so that their loss shows."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from comarca.files import sha256, write_atomically
from comarca.releases.release import DECISIONS, MANIFEST

_ENTRY = re.compile(r"v(\d+)|(\d+)-.*\.json")


@dataclass(frozen=True)
class Ledger:
    """Of one period. An entry is named as its version's folder or its decision's file is."""

    folder: Path
    period_folder: Path

    def entries(self) -> dict[str, int]:
        """The version that each entry belongs to."""
        matches = (_ENTRY.fullmatch(file.name) for file in sorted(self.folder.glob("*")))
        return {match[0]: int(match[1] or match[2]) for match in matches if match}

    def file_of(self, entry: str) -> Path:
        if entry.startswith("v"):
            return self.period_folder / entry / MANIFEST
        return self.period_folder / DECISIONS / entry

    def agrees(self, entry: str) -> bool:
        return (self.folder / entry).read_bytes() == _digest(self.file_of(entry))

    def update(self) -> None:
        """Enter what has no entry: after a kill, or in a store of format 1, which had no ledger.

        What is stored counts without an entry, so a failure here is left to the next update.
        """
        present = [*self.period_folder.glob("v*"), *self.period_folder.glob(f"{DECISIONS}/*")]
        known = self.entries()
        for entry in sorted(path.name for path in present):
            if _ENTRY.fullmatch(entry) and entry not in known:
                with suppress(OSError):
                    digest = _digest(self.file_of(entry))
                    self.folder.mkdir(parents=True, exist_ok=True)
                    write_atomically(self.folder / entry, digest)


def _digest(file: Path) -> bytes:
    return f"{sha256(file.read_bytes())}\n".encode()

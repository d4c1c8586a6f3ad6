"""Runs with nothing to publish, although the software or the wording of the spec is new."""

from contextlib import suppress

from comarca.files import write_atomically
from comarca.releases.holds.withdrawals import Makings, bars
from comarca.releases.release import Release
from comarca.releases.store import Store

_FILE = "confirmed"


def withdrawn_twin(store: Store, period: str, new: Makings) -> Release | None:
    """A version whose withdrawal stands, and that has these very data and this method."""
    for bar in bars(store, period, new):
        old = Makings.of_version(bar.withdrawn.manifest)
        if (old.data, old.method) == (new.data, new.method):
            return bar.withdrawn
    return None


def confirm(store: Store, release: Release, fingerprint: str) -> None:
    """Note that a run with this fingerprint gave the version's figures, to spare the next one."""
    note = f"{release.manifest.fingerprint} {fingerprint}"
    write_atomically(store.work_folder(release.period) / _FILE, note.encode())


def is_made_by(store: Store, release: Release, fingerprint: str) -> bool:
    own = release.manifest.fingerprint
    if own != fingerprint:
        with suppress(OSError):
            note = (store.work_path(release.period) / _FILE).read_bytes()
            return note == f"{own} {fingerprint}".encode()
    return own == fingerprint

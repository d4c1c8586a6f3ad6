"""The store: STORE/<name>/<period>/v<N>/, and how releases are found in it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from comarca.deliveries.locate import LATEST, natural_key
from comarca.errors import InputError, listing
from comarca.files import folder_name
from comarca.releases.ledger import Ledger
from comarca.releases.manifest import timestamp
from comarca.releases.release import DECISIONS, DamageError, Release
from comarca.spec import Spec

_VERSION = re.compile(r"v([1-9][0-9]*)")


@dataclass(frozen=True)
class Store:
    """The releases of one spec. Reading creates nothing."""

    root: Path
    name: str
    default_period: str = LATEST
    embargo: str | None = None  # the spec's, in UTC

    @property
    def folder(self) -> Path:
        return self.root / folder_name(self.name)

    def period_folder(self, period: str) -> Path:
        return self.folder / folder_name(period)

    def periods(self) -> list[str]:
        """Those with a version, in natural order."""
        found = (unquote(folder.name) for folder in _subfolders(self.folder))
        return sorted((period for period in found if self.versions(period)), key=natural_key)

    def versions(self, period: str) -> list[Release]:
        """Oldest first, whatever their standing."""
        found = [
            Release(self.name, period, int(match[1]), folder, self.embargo)
            for folder in _subfolders(self.period_folder(period))
            if (match := _VERSION.fullmatch(folder.name))
        ]
        return sorted(found, key=lambda release: release.version)

    def releases(self) -> list[Release]:
        return [release for period in self.periods() for release in self.versions(period)]

    def current(self, period: str) -> Release | None:
        """The newest version that is not held, under embargo or withdrawn."""
        newest_first = reversed(self.versions(period))
        return next((r for r in newest_first if r.standing == "published"), None)

    def accepted(self, period: str) -> Release | None:
        """The version that is current, or will be when its embargo ends."""
        newest_first = reversed(self.versions(period))
        return next((r for r in newest_first if r.standing in ("published", "embargoed")), None)

    def accepted_before(self, period: str) -> Release | None:
        """That of the nearest earlier period which has one."""
        earlier = [each for each in self.periods() if natural_key(each) < natural_key(period)]
        return next(filter(None, map(self.accepted, reversed(earlier))), None)

    def is_past(self, period: str) -> bool:
        """Whether a later period has been stored."""
        return any(natural_key(each) > natural_key(period) for each in self.periods())

    def status(self, release: Release) -> str:
        """Its standing, with `current` or `superseded` for `published`; or `damaged`."""
        try:
            if release.standing != "published":
                return release.standing
            return "current" if release == self.current(release.period) else "superseded"
        except DamageError:
            return "damaged" if not release.has_manifest else "published"

    def not_superseded(self, period: str) -> list[Release]:
        """The current version, those that wait after it, and then those that were withdrawn."""
        current, versions = self.current(period), self.versions(period)
        recent = versions[versions.index(current) :] if current else versions
        withdrawn = [r for r in versions if r.standing == "withdrawn" and r.has_manifest]
        return [release for release in recent if release.standing != "withdrawn"] + withdrawn

    def next_version(self, period: str) -> int:
        """The ledger and the decisions count too, so that a deleted version's is never reused."""
        decisions = (self.period_folder(period) / DECISIONS).glob("[0-9]*-*.json")
        decided = [int(match[0]) for file in decisions if (match := re.match(r"\d+", file.name))]
        present = (release.version for release in self.versions(period))
        return 1 + max([0, *decided, *present, *self.ledger(period).entries().values()])

    def lost_versions(self, period: str) -> list[int]:
        present = {release.version for release in self.versions(period)}
        return [n for n in range(1, self.next_version(period)) if n not in present]

    def ledger(self, period: str) -> Ledger:
        return Ledger(self._ledgers / folder_name(period), self.period_folder(period))

    @property
    def _ledgers(self) -> Path:
        return self.root / ".ledger" / folder_name(self.name)

    def known_periods(self) -> list[str]:
        """Also those whose versions have all been lost."""
        entered = (unquote(folder.name) for folder in _subfolders(self._ledgers))
        return sorted({*self.periods(), *entered}, key=natural_key)

    def keep_books(self, period: str) -> None:
        """Record moved embargoes, and update the ledger, unless the store is read-only."""
        for release in self.versions(period) if self.embargo else ():
            with suppress(OSError, DamageError):
                release.record_embargo()
        self.ledger(period).update()

    def series(self) -> list[Release]:
        """The current version of each period."""
        return [release for period in self.periods() if (release := self.current(period))]

    def stored_period(self, period: str | None = None) -> str:
        """The period asked for, or else the spec's. `latest` is the newest in the store."""
        wanted, known = period or self.default_period, self.periods()
        if not known:
            raise InputError(
                f"{self.root} has no release of `{self.name}`. Make one with `comarca run`, or "
                "name another store with --store."
            )
        if wanted == LATEST:
            return known[-1]
        if wanted not in known:
            raise InputError(
                f"`{self.name}` has no release for period `{wanted}`. "
                f"Give --period one of: {listing(reversed(known))}."
            )
        return wanted

    def held(self, period: str | None = None) -> Release:
        """The version that waits for approval. Of several, nobody should approve one unseen."""
        period = self.stored_period(period)
        waiting = [r for r in self.not_superseded(period) if r.standing == "held"]
        if not waiting:
            raise InputError(f"No version of {self.name} {period} waits for approval.")
        if len(waiting) > 1:
            versions = listing(release.version for release in waiting)
            raise InputError(f"Versions {versions} wait for approval. Name one with --version.")
        return waiting[0]

    def open(self, period: str | None = None, version: int | None = None) -> Release:
        """A version by number, or else the current one."""
        period = self.stored_period(period)
        versions = {release.version: release for release in self.versions(period)}
        release = self.current(period) if version is None else versions.get(version)
        if release is None:
            known = listing(f"{n} ({_with_time(r)})" for n, r in reversed(versions.items()))
            what = "current version" if version is None else f"version {version}"
            raise InputError(f"{self.name} {period} has no {what}. Its versions are {known}.")
        return release

    def private_folder(self, path: Path) -> Path:
        """Create a folder under the root, so that other users of the machine cannot enter."""
        self.root.mkdir(mode=0o770, parents=True, exist_ok=True)
        folder = self.root
        for name in path.relative_to(self.root).parts:
            folder /= name
            folder.mkdir(mode=0o770, exist_ok=True)
        return folder

    def work_path(self, period: str | None = None) -> Path:
        """For locks and drafts. Nothing in it is part of a release."""
        names = [self.name] if period is None else [self.name, period]
        return self.root.joinpath(".work", *map(folder_name, names))

    def work_folder(self, period: str | None = None) -> Path:
        return self.private_folder(self.work_path(period))


def store_of(spec: Spec, root: Path | None = None) -> Store:
    if spec.name is None:
        raise InputError('The spec needs a name to file its releases under. Add name = "...".')
    folder = (root or spec.folder / "releases").resolve()
    store = Store(folder, spec.name, spec.period or LATEST, _embargo_of(spec))
    if store.root.exists() and not store.root.is_dir():
        raise InputError(f"The store {store.root} is a file. Give --store a folder.")
    return store


def _with_time(release: Release) -> str:
    standing = release.standing
    return f"under embargo until {release.embargo}" if standing == "embargoed" else standing


def _embargo_of(spec: Spec) -> str | None:
    """A time without an offset is in the schedule's time zone."""
    if spec.revisions.embargo is None:
        return None
    moment = datetime.fromisoformat(spec.revisions.embargo)
    zone = moment.tzinfo or ZoneInfo(spec.schedule.timezone if spec.schedule else "UTC")
    return timestamp(moment.replace(tzinfo=zone))


def _subfolders(folder: Path) -> list[Path]:
    try:
        return [entry for entry in folder.iterdir() if entry.is_dir()]
    except FileNotFoundError:
        return []

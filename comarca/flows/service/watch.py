"""Which periods have deliveries that the store has not dealt with. It keeps no state on disk.

Comparing the folder with the store, rather than listening for file events, also finds what
arrived while the service was down, and works on network shares.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from comarca.deliveries.locate import (
    LATEST,
    PERIOD,
    ROLES,
    all_deliveries,
    natural_key,
    patterns,
    periods,
)
from comarca.deliveries.remote.looks import Memory
from comarca.errors import InputError
from comarca.failures import RunError, wording_of
from comarca.releases.planning.arrivals import Lookout, being_written, quiet_seconds, stamps_of
from comarca.releases.planning.plan import GEOJSON, Plan, deliveries_of, plan_for
from comarca.releases.planning.rejections import rejection_of
from comarca.releases.planning.rivals import doubts
from comarca.releases.release import Release
from comarca.releases.store import Store, store_of
from comarca.spec import Spec, read_spec

_FIRST_REMINDER_SECONDS = 30.0
_LONGEST_REMINDER_SECONDS = 3600.0


@dataclass
class _Watch:
    """What is known of one period."""

    lookout: Lookout = field(default_factory=Lookout)
    plan: Plan | None = None
    announced: str | None = None  # a fingerprint
    matches: list[Path] = field(default_factory=list)  # superseded files too
    reminder: float = 0.0  # when to announce it again
    patience: float = 0.0


@dataclass
class Watcher:
    spec_path: Path
    store: Store
    complain: Callable[[str], None]
    is_idle: Callable[[], bool]  # whether no run is under way or waiting
    memory: Memory = field(default_factory=Memory)  # of servers, between two looks
    _watches: dict[str, _Watch] = field(default_factory=dict)
    _complaints: dict[str | None, str] = field(default_factory=dict)

    def due(self) -> Iterator[Plan]:
        """The periods that need a run now.

        Prefect starts queued runs in any order, and a period is judged against the one before.
        So each waits until the earlier ones are dealt with, or have had their first try.
        """
        try:
            spec = read_spec(self.spec_path)
            with self.memory.in_use():
                self.store, watched = store_of(spec, self.store.root), _watched_periods(spec)
        except (InputError, RunError, OSError) as error:
            self._note(None, error)
            return
        self._complaints.pop(None, None)
        must_wait = False
        for period in watched:
            watch = self._watches.setdefault(period, _Watch())
            try:
                with self.memory.in_use():
                    plan = self._pending(spec, period, watch)
            except (InputError, RunError, OSError) as error:
                self._note(period, error)
                continue
            self._complaints.pop(period, None)
            if plan and not must_wait:
                if self._is_time(watch, plan.fingerprint):
                    yield plan
                must_wait = watch.patience == _FIRST_REMINDER_SECONDS

    def _pending(self, spec: Spec, period: str, watch: _Watch) -> Plan | None:
        stamps = stamps_of(deliveries_of(spec, period))
        if not watch.lookout.is_quiet(stamps, quiet_seconds(spec)):
            return None
        if watch.plan is None or watch.plan.stamps != stamps:
            if being_written(stamps):
                return None
            watch.plan = plan_for(spec, self.store, period)
        plan = replace(watch.plan, spec=spec, store=self.store)
        if plan.stamps != stamps:
            return None
        self._tell_doubts(plan, watch)
        if self.store.embargo:
            self.store.keep_books(period)
        if _is_dealt_with(plan):
            watch.announced = None
            return None
        return plan

    def _tell_doubts(self, plan: Plan, watch: _Watch) -> None:
        """A new file that loses to an old one starts no run, which could have told of it."""
        spec, period = plan.spec, plan.period
        matches = [d.path for role in patterns(spec) for d in all_deliveries(spec, role, period)]
        if matches != watch.matches:
            watch.matches = matches
            for doubt in doubts(spec, period, plan.deliveries):
                self.complain(f"Warning: {doubt}")

    def _is_time(self, watch: _Watch, fingerprint: str) -> bool:
        """An event can be lost and a run can crash, so it is announced again, ever more rarely."""
        if watch.announced != fingerprint:
            watch.announced, watch.patience = fingerprint, _FIRST_REMINDER_SECONDS
        elif time.monotonic() >= watch.reminder and self.is_idle():
            watch.patience = min(2 * watch.patience, _LONGEST_REMINDER_SECONDS)
        else:
            return False
        watch.reminder = time.monotonic() + watch.patience
        return True

    def _note(self, period: str | None, error: Exception) -> None:
        text = wording_of(error)
        if self._complaints.get(period) != text:
            self._complaints[period] = text
            self.complain(f"Waiting: {text}")


def _watched_periods(spec: Spec) -> list[str]:
    own = [] if spec.period in (None, LATEST) else [str(spec.period)]
    return sorted({*periods(spec), *own}, key=natural_key)


def _is_dealt_with(plan: Plan) -> bool:
    """An edit of the spec starts no run by itself, unless the last run was rejected."""
    releases = plan.store.not_superseded(plan.period)
    shared = _shared_roles(plan.spec) if _is_past(plan) else set()

    def has_these_data(release: Release) -> bool:
        old, new = release.manifest.checksums, plan.checksums
        changed = {role for role in {*old, *new} if old.get(role) != new.get(role)}
        return changed <= shared | ({GEOJSON} if release.standing == "withdrawn" else set())

    return any(map(has_these_data, releases)) or rejection_of(plan) is not None


def _is_past(plan: Plan) -> bool:
    later = [each for each in periods(plan.spec) if natural_key(each) > natural_key(plan.period)]
    return plan.store.is_past(plan.period) or (bool(later) and plan.period != plan.spec.period)


def _shared_roles(spec: Spec) -> set[str]:
    """The files that serve every period alike. They are kept for the newest, and rerun no other."""
    dated = {role for role, pattern in patterns(spec).items() if PERIOD in pattern}
    # Without a dated survey, one file holds every period's own data.
    return {GEOJSON, *ROLES} - dated - {"survey"}

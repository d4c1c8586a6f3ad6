"""The main flow: from a period's current deliveries to a published version."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import deployment
from prefect.states import Completed

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.periods import EARLIER
from comarca.deliveries.problems import noting
from comarca.deliveries.reading.streamed.batches import read_by
from comarca.deliveries.remote.looks import Memory
from comarca.errors import InputError, listing
from comarca.failures import DeliveryChangedError, PassingError, RunError, wording_of
from comarca.files import exclusive
from comarca.flows.estimates import estimate_all
from comarca.flows.naming import name_run, tagged, ui_url
from comarca.flows.orphans import alive
from comarca.flows.outcome import Outcome, doubts_of, unchanged
from comarca.flows.runners import Workforce, workforce
from comarca.flows.shares import readers_of
from comarca.releases.holds.review import Request
from comarca.releases.planning.arrivals import (
    Lookout,
    Stamps,
    being_written,
    is_old,
    quiet_seconds,
    stamps_of,
)
from comarca.releases.planning.plan import GEOJSON, Plan, deliveries_of, period_of
from comarca.releases.planning.rejections import clear_rejection, reject, rejection_of
from comarca.releases.planning.repeats import confirm
from comarca.releases.publish import Draft, repeated_by
from comarca.releases.release import Release
from comarca.releases.store import Store, store_of
from comarca.spec import Spec, read_spec
from comarca.tasks import artifacts, publishing, reading
from comarca.tasks.assets import delivery_asset, release_asset
from comarca.tasks.step import Sealed, discreet, say

_ATTEMPTS = 3
_SECONDS_TO_ARRIVE = 3600
_SECONDS_OF_OUTAGE = 300


@flow(persist_result=False)
@discreet
def produce(
    spec: str,
    store: str,
    period: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    reissue: bool = False,
) -> State[Any]:
    """Validate and link a period's current deliveries, run the estimates, and publish a version."""
    try:
        settings = read_spec(spec)
        releases, period = store_of(settings, Path(store)), period_of(settings, period)
        name_run(f"{releases.name} {period}")
        with (
            tagged(releases.name, period),
            _turn(releases, period),
            workforce(workers, scheduler) as force,
            read_by(readers_of(force) if scheduler else None),
        ):
            return _until_undisturbed(settings, releases, period, force, reissue)
    except (InputError, RunError, OSError) as error:
        _report(error)
        raise


def _report(error: Exception) -> None:
    if isinstance(error, InputError):
        artifacts.add_problems(error.problems)
    if _is_unattended():  # else the command prints it
        for line in f"The run failed: {wording_of(error)}".splitlines():
            say(line)


@contextmanager
def _turn(store: Store, period: str) -> Iterator[None]:
    """A run looks its deliveries up once it is its turn, so the newest is published last."""
    lock = store.work_folder(period) / "run.lock"
    with alive(store), exclusive(lock, lambda: say("Waiting for another run of this period.")):
        yield


def _until_undisturbed(
    spec: Spec, store: Store, period: str, force: Workforce, reissue: bool
) -> State[Any]:
    for attempt in range(_ATTEMPTS):
        stamps = _wait_for_arrival(spec, period, is_wary=_is_unattended() or attempt > 0)
        try:
            plan = reading.locate(Sealed((spec, store)), period)
            if plan.value.stamps != stamps:
                raise DeliveryChangedError("Another delivery is arriving.")
            return _carry_out(plan, force, reissue)
        except DeliveryChangedError as error:
            say(f"{error} Starting again.")
    raise RunError("The deliveries keep changing. Run again when they are complete.")


def _wait_for_arrival(spec: Spec, period: str, is_wary: bool) -> Stamps:
    """Someone who starts a run by hand is trusted to have waited, unless a file is still open."""
    lookout, memory, outage = Lookout(), Memory(), 0
    quiet = quiet_seconds(spec)
    for second in range(_SECONDS_TO_ARRIVE):
        try:
            with memory.in_use() if is_wary else nullcontext():
                stamps = stamps_of(deliveries_of(spec, period))
        except FileNotFoundError:
            continue  # renamed between the listing and the look at it
        except PassingError:
            if not is_wary or (outage := outage + 1) > _SECONDS_OF_OUTAGE:
                raise
            time.sleep(1)
            continue
        is_quiet = lookout.is_quiet(stamps, quiet) or is_old(stamps, quiet) or not is_wary
        open_files = listing(file.name for file in being_written(stamps))
        if is_quiet and not open_files:
            return stamps
        if second == 0:
            say(f"Waiting until {open_files or 'every delivery'} is complete and closed.")
        time.sleep(1)
    raise RunError("A delivery is still being written after an hour. Run again when it is closed.")


def _carry_out(sealed: Sealed[Plan], force: Workforce, reissue: bool) -> State[Any]:
    plan = sealed.value
    if existing := plan.existing(reissue):
        return _ending(unchanged(plan, existing))
    if _is_unattended() and (rejection := rejection_of(plan)):
        message = f"These deliveries were rejected at {rejection.at}, and have not changed."
        return Completed(name="Skipped", message=message)
    try:
        outcome = _new_version(sealed, force, Request(reissue, _is_unattended(), ui_url()))
    except DeliveryChangedError:
        raise
    except (InputError, RunError) as error:
        plan.confirm()  # half of one file and half of the next is nobody's fault
        if isinstance(error, InputError):
            reject(plan, error.problems)
        raise
    clear_rejection(plan)
    if outcome.is_new:
        name_run(outcome.release.label)
    return _ending(outcome)


def _new_version(located: Sealed[Plan], force: Workforce, request: Request) -> Outcome:
    sources = _read_all(located)
    geojson = reading.read_geojson(located) if GEOJSON in located.value.deliveries else None
    plan = Sealed(located.value)  # sealed anew it draws no edge: from here on it is only settings
    linked = reading.link_sources(plan, sources)
    parts = estimate_all(plan.value, linked, force)
    records = [part.value.record for part in parts]
    results = publishing.validate(Sealed(linked.value.checks), parts)
    rows = {role: source.rows for group in sources for role, source in group.value.items()}
    draft = publishing.revise(plan, rows, Sealed(records), results, Sealed(request))
    if same := repeated_by(plan.value.store, draft.value):
        confirm(plan.value.store, same, plan.value.fingerprint)
        return unchanged(plan.value, same, is_recomputed=True)
    page = publishing.report(draft, geojson)
    release = _publish(plan, draft, page)
    return Outcome(release, is_new=True, doubts=doubts_of(plan.value))


def _publish(plan: Sealed[Plan], draft: Sealed[Draft], page: Sealed[str]) -> Release:
    manifest = draft.value.manifest
    task: Any = publishing.publish
    with_assets = task.with_options(
        assets=[release_asset(manifest.name, manifest.period, manifest.version)],
        asset_deps=[delivery_asset(plan.value, role) for role in plan.value.deliveries],
    )
    release: Release = with_assets(manifest.version, plan, draft, page).value
    return release


def _read_all(plan: Sealed[Plan]) -> list[Sealed[dict[str, Source]]]:
    """The report lists the problems of every source, not only of the first."""
    groups: dict[str, list[str]] = {}
    for role in (role for role in plan.value.deliveries if role != GEOJSON):
        groups.setdefault("earlier periods" if EARLIER in role else role, []).append(role)
    sources, problems = [], list[str]()
    for name, roles in groups.items():
        with noting(problems):
            sources.append(reading.read(name, roles, plan))
    if problems:
        raise InputError(*problems)
    return sources


def _ending(outcome: Outcome) -> State[Any]:
    name = outcome.release.standing.capitalize() if outcome.is_new else "Unchanged"
    lines = [outcome.sentence, *(f"Warning: {warning}" for warning in outcome.warnings)]
    for line in lines if _is_unattended() else ():
        say(line)
    return Completed(name=name, message=" ".join(lines), data=Sealed(outcome))


def _is_unattended() -> bool:
    return deployment.id is not None

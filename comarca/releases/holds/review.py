"""Every rule that can hold a new version back, and what the office should be told about it."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from comarca.errors import listing
from comarca.releases.changes import method_changes
from comarca.releases.holds.period_before import ORDINARY_CHANGE, row_changes, surprises
from comarca.releases.holds.withdrawals import Makings, bars, earlier_bars
from comarca.releases.manifest import Manifest
from comarca.releases.planning.plan import Plan
from comarca.releases.revisions import Revisions, reason_to_hold


@dataclass(frozen=True)
class Request:
    """How the run came about."""

    reissue: bool = False
    is_unattended: bool = False
    ui_url: str | None = None  # of the Prefect server that records it


@dataclass(frozen=True)
class Concern:
    words: str
    holds: bool = True  # else it is only told


def concerns(
    plan: Plan,
    request: Request,
    new: Manifest,
    estimates: pl.DataFrame,
    revisions: Revisions | None,
) -> Iterator[Concern]:
    store, limits = plan.store, plan.spec.revisions
    most = limits.max_period_change or ORDINARY_CHANGE
    for bar in [] if request.reissue else bars(store, plan.period, Makings.of_version(new))[:1]:
        yield Concern(f"It has {bar.what} of v{bar.withdrawn.version}, which was withdrawn.")
    for period, bar in [] if request.reissue else earlier_bars(store, Makings.of_version(new)):
        yield Concern(
            f"It borrows from {bar.what} of {period} v{bar.withdrawn.version}, which was withdrawn."
        )
    if revisions:
        old = store.open(plan.period, revisions.old_version).manifest
        if reason := reason_to_hold(revisions, limits):
            yield Concern(reason)
        if rows := list(row_changes(old, new, most)):
            yield Concern(f"Against v{old.version}, {'; '.join(rows)}.", limits.has_limits)
    elif (before := store.accepted_before(plan.period)) and (
        found := surprises(before, new, estimates, most)
    ):
        words = f"Against {before.period} v{before.version}, {'; '.join(found)}."
        yield Concern(words, limits.has_limits)
    yield from _other_method(plan, request, new)
    if limits.approval == "always":
        yield Concern("The spec asks for approval of every version.")


def _other_method(plan: Plan, request: Request, new: Manifest) -> Iterator[Concern]:
    """The spec is kept for the newest period. Nobody may have meant it for an earlier one."""
    store = plan.store
    stored = [release for release in store.versions(plan.period) if release.has_manifest]
    if not stored or not store.is_past(plan.period):
        return
    old = store.accepted(plan.period) or stored[-1]
    if changes := method_changes(old.manifest, new):
        words = f"This past period is made with another method than v{old.version}"
        yield Concern(f"{words}: {listing(changes, 3)}.", request.is_unattended)

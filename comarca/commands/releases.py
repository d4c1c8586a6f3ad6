"""comarca releases"""

from typing import TYPE_CHECKING

from comarca.commands.console import SpecPath, Store, messages
from comarca.commands.options import AnyPeriod, Format, TableFormat, store_for
from comarca.commands.tables import print_table
from comarca.markup import one_line

if TYPE_CHECKING:
    from comarca.releases.release import Release


def releases(
    spec: SpecPath, period: AnyPeriod = None, style: TableFormat = Format.table, store: Store = None
) -> None:
    """List the versions in the store, with their status and deliveries."""
    import polars as pl

    from comarca.releases.planning.rejections import rejections
    from comarca.releases.verify import lost_versions

    stored = store_for(spec, store)
    found = stored.versions(stored.stored_period(period)) if period else stored.releases()
    rows = [(r.period, f"v{r.version}", stored.status(r), *_details(r)) for r in found]
    columns = ("period", "version", "status", "created", "deliveries", "note")
    print_table(pl.DataFrame(rows, dict.fromkeys(columns, pl.String), orient="row"), style)
    if not found:
        messages.print(f"{stored.root} has no release yet. Make one with `comarca run`.")
    for each in [stored.stored_period(period)] if period else stored.known_periods():
        for fault in lost_versions(stored, each):
            messages.print(one_line(fault), style="yellow")
    for rejection in rejections(stored):
        heading = f"The last run for {rejection.period} was rejected at {rejection.at}:"
        for line in (heading, *(f"- {problem}" for problem in rejection.problems)):
            messages.print(one_line(line), style="yellow")


def _details(release: "Release") -> tuple[str | None, str | None, str | None]:
    decisions = [*(("Approved", d) for d in release.approvals), ("Withdrawn", release.withdrawal)]
    notes = [
        f"{kind} by {decision.by} at {decision.at}{': ' if decision.reason else ''}"
        + (decision.reason or "")
        for kind, decision in decisions
        if decision
    ]
    if not release.has_manifest:
        return None, None, "; ".join(notes) or "Its manifest is damaged."
    manifest = release.manifest
    deliveries = ", ".join(entry.name for entry in manifest.inputs)
    if release.standing == "held" and manifest.held:
        lacking = f" It lacks {release.approvals_lacking} of {manifest.approvers} approvals."
        notes.append(manifest.held + (lacking if manifest.approvers > 1 else ""))
    if release.embargo and not release.withdrawal:
        notes.append(f"Under embargo until {release.embargo}")
    return manifest.created, deliveries, "; ".join(notes) or None

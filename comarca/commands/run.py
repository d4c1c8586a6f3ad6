"""comarca run"""

from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import Period, SpecPath, Store, messages
from comarca.commands.options import Scheduler, Workers
from comarca.commands.tables import aligned
from comarca.markup import one_line

if TYPE_CHECKING:
    from comarca.releases.release import Release

Reissue = Annotated[
    bool, typer.Option("--reissue", help="Lift the withdrawal of these deliveries or settings.")
]


def run(
    spec: SpecPath,
    period: Period = None,
    store: Store = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reissue: Reissue = False,
) -> None:
    """Run the flow on the current deliveries, and publish a version if anything changed."""
    from comarca.flows.launch import launch

    outcome = launch(spec, store, period, workers, scheduler, reissue)
    if outcome.is_new:
        messages.print("\n" + _summary(outcome.release))
    for warning in outcome.warnings:
        messages.print(one_line(f"Warning: {warning}"), style="yellow")
    is_published = outcome.release.standing == "published"
    messages.print(one_line(outcome.sentence), style="green" if is_published else "yellow")
    print(outcome.release.folder)


def _summary(release: "Release") -> str:
    import polars as pl

    from comarca.schemas.results import STATUSES

    estimates = release.table("estimates")
    found = [status for status in STATUSES if status in estimates["status"]]
    table = estimates.group_by("estimate", maintain_order=True).agg(
        pl.col("indicator").n_unique().alias("indicators"),
        pl.col("domain").n_unique().alias("areas"),
        pl.col("cv").median().round(3).alias("median_cv"),
        *((pl.col("status") == status).sum().alias(status) for status in found),
    )
    warnings = release.table("diagnostics")["attention"].sum()
    advice = f"Checks that need attention: {warnings}. See report.html in the release.\n"
    return aligned(table) + (advice if warnings else "")

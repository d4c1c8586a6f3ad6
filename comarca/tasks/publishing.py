"""The tasks that use the store. They run in the flow's own process, under the period's lock."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl
from prefect.runtime import flow_run

from comarca.deliveries.reading.maps import Feature
from comarca.estimation.chain.findings import Check
from comarca.estimation.chain.tables import assemble
from comarca.publication.report.page import render
from comarca.releases import publish as publishing
from comarca.releases.holds.review import Request
from comarca.releases.manifest import EstimateRecord
from comarca.releases.planning.plan import Plan
from comarca.releases.publish import Draft
from comarca.releases.release import Release
from comarca.releases.reuse import Part
from comarca.schemas.results import Results, combine
from comarca.tasks import artifacts, assets
from comarca.tasks.reading import Prepared
from comarca.tasks.step import Sealed, say, step


@step("reuse {name} of v{version}")
def reuse(
    name: str, version: int, prepared: Sealed[Prepared], stored: Sealed[Part]
) -> Sealed[Part]:
    """Stands in the run's graph for the stages that it saves."""
    return Sealed(stored.value)


@step("validate results")
def validate(
    checks: Sealed[Sequence[Check]], parts: Sequence[Sealed[Part]]
) -> Sealed[tuple[Results, Results]]:
    """The stored tables, and the guarded ones."""
    results = assemble(checks.value, [part.value.results for part in parts])
    guarded = combine(part.value.guarded for part in parts)
    of_deliveries = results.diagnostics.filter(pl.col("estimate").is_null())
    diagnostics = pl.concat([of_deliveries, guarded.diagnostics])
    return Sealed((results, replace(guarded, diagnostics=diagnostics)))


@step("revisions and disclosure")
def revise(
    plan: Sealed[Plan],
    rows: Mapping[str, int],
    estimates: Sealed[list[EstimateRecord]],
    tables: Sealed[tuple[Results, Results]],
    request: Sealed[Request],
) -> Sealed[Draft]:
    results, guarded = tables.value
    made = estimates.value, results, str(flow_run.id)
    draft = publishing.draft_of(plan.value, rows, *made, request.value, guarded)
    artifacts.add_revisions(draft)
    if draft.revisions:
        say(draft.revisions.headline)
    return Sealed(draft)


@step("report")
def report(draft: Sealed[Draft], geojson: Sealed[list[Feature]] | None) -> Sealed[str]:
    version, outlines = draft.value, geojson.value if geojson else None
    return Sealed(
        render(
            version.results, version.manifest, version.public_revisions, outlines, version.guarded
        )
    )


@step("publish v{version}", materializes=True)
def publish(
    version: int, plan: Sealed[Plan], draft: Sealed[Draft], page: Sealed[str]
) -> Sealed[Release]:
    release = publishing.publish(plan.value.store, draft.value, page.value)
    artifacts.add_lineage(release)
    assets.describe(release)
    return Sealed(release)

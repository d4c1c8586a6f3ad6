"""The tasks that use the store. They run in the flow's own process, under the period's lock."""

from collections.abc import Mapping, Sequence

from prefect.runtime import flow_run

from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.reading.maps import Feature
from comarca.estimation.chain.tables import assemble
from comarca.publication.report.page import render
from comarca.releases import publish as publishing
from comarca.releases.holds.review import Request
from comarca.releases.manifest import EstimateRecord
from comarca.releases.plan import Plan
from comarca.releases.publish import Draft
from comarca.releases.release import Release
from comarca.schemas.results import Results
from comarca.tasks import artifacts
from comarca.tasks.reading import Prepared
from comarca.tasks.step import Sealed, say, step


@step("reuse {name} of v{version}")
def reuse(
    name: str, version: int, prepared: Sealed[Prepared], stored: Sealed[Results]
) -> Sealed[Results]:
    """Stands in the run's graph for the stages that it saves."""
    return Sealed(stored.value)


@step("validate results")
def validate(linked: Sealed[Linked], parts: Sequence[Sealed[Results]]) -> Sealed[Results]:
    results = assemble(linked.value.checks, [part.value for part in parts])
    artifacts.add_parameters(results.parameters)
    return Sealed(results)


@step("revisions")
def revise(
    plan: Sealed[Plan],
    rows: Mapping[str, int],
    estimates: Sealed[list[EstimateRecord]],
    results: Sealed[Results],
    request: Sealed[Request],
) -> Sealed[Draft]:
    made = estimates.value, results.value, str(flow_run.id)
    draft = publishing.draft_of(plan.value, rows, *made, request.value)
    artifacts.add_revisions(draft)
    if draft.revisions:
        say(draft.revisions.headline)
    return Sealed(draft)


@step("report")
def report(draft: Sealed[Draft], geojson: Sealed[list[Feature]] | None) -> Sealed[str]:
    version, outlines = draft.value, geojson.value if geojson else None
    return Sealed(render(version.results, version.manifest, version.revisions, outlines))


@step("publish v{version}")
def publish(
    version: int, plan: Sealed[Plan], draft: Sealed[Draft], page: Sealed[str]
) -> Sealed[Release]:
    release = publishing.publish(plan.value.store, draft.value, page.value)
    artifacts.add_lineage(release)
    return Sealed(release)

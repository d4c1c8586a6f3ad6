"""What the run's page shows beside its tasks. All of it is also in the store."""

import re
from collections.abc import Iterable, Sequence

import httpx
import polars as pl
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from comarca.deliveries.periods import EARLIER
from comarca.estimation.chain.findings import Check
from comarca.markup import markdown_list, markdown_table, markdown_text
from comarca.releases.disclosure.rare_codes import without_rare_categories
from comarca.releases.lineage import diagram
from comarca.releases.manifest import GEOJSON
from comarca.releases.planning.plan import Plan
from comarca.releases.publish import Draft
from comarca.releases.release import Release
from comarca.releases.reuse import Part
from comarca.tasks.step import say

_MOST_PARAMETERS = 200
_MOST_MOVES = 20


def add_checks(stage: str, checks: Sequence[Check]) -> None:
    rows = [(check.name, check.verdict, check.attention) for check in checks]
    schema = {"check": pl.String, "verdict": pl.String, "attention": pl.Boolean}
    table = pl.DataFrame(rows, schema, orient="row")
    add(f"{stage}-summary", f"{stage.capitalize()} summary", markdown_table(table))


def add_problems(problems: Iterable[str]) -> None:
    verdict = "Nothing was published. The current version, if there is one, stays current."
    add("validation-report", "Validation report", verdict, markdown_list(problems))


def add_fit(plan: Plan, part: Part) -> None:
    """One page from an estimate's figures back to its deliveries."""
    record, table = part.record, without_rare_categories(part.guarded).parameters.drop("estimate")
    is_alone = next(e.time == "none" for e in plan.spec.estimates if e.name == record.name)
    used = [
        (role, delivery.name, plan.checksums[role][:12])
        for role, delivery in plan.deliveries.items()
        if role != GEOJSON and not (is_alone and EARLIER in role)
    ]
    warnings = part.guarded.diagnostics.filter("attention")["verdict"]
    more = table.height - _MOST_PARAMETERS
    add(
        f"parameters-{record.name}",
        f"Fit of {record.name}",
        markdown_text(f"{record.method}."),
        f"Computed for v{record.reused_from}, and unchanged since." if record.reused_from else "",
        "### Deliveries",
        f"See [the run that read them](/v2/runs/flow-run/{flow_run.parent_flow_run_id}).",
        markdown_table(pl.DataFrame(used, ["source", "delivery", "sha256"], orient="row")),
        f"### Parameters\n\n{markdown_table(table.head(_MOST_PARAMETERS))}" if table.height else "",
        f"The release has {more:,} more." if more > 0 else "",
        f"### Needs attention\n\n{markdown_list(warnings)}" if len(warnings) else "",
    )


def add_revisions(draft: Draft) -> None:
    revisions, held = draft.public_revisions, draft.manifest.held
    verdict = [
        f"**Held for approval.** {markdown_text(held)}" if held else "",
        markdown_list(draft.manifest.notices),
    ]
    if revisions is None:
        add("revisions", "Revisions", *verdict, "The period has no current version to revise.")
        return
    changes = (*revisions.inputs, *revisions.settings, *revisions.software)
    largest = revisions.largest(_MOST_MOVES)
    add(
        "revisions",
        "Revisions",
        *verdict,
        markdown_text(revisions.headline),
        markdown_list(map(str, changes)),
        markdown_table(revisions.summary),
        f"### Largest moves\n\n{markdown_table(largest)}" if largest.height else "",
    )


def add_lineage(release: Release) -> None:
    manifest = release.manifest
    inputs = pl.DataFrame([entry.model_dump() for entry in manifest.inputs])
    add(
        "lineage",
        f"Lineage of {release.label}",
        f"```mermaid\n{diagram(manifest)}\n```",
        markdown_table(inputs),
        "\n".join(
            f"- [The fit of {markdown_text(record.name)}]"
            f"(/v2/runs/flow-run/{record.flow_run_id}?tab=Artifacts)"
            for record in manifest.estimates
        ),
        f"Stored in {markdown_text(str(release.folder))}",
    )


def add(key: str, title: str, *parts: str) -> None:
    """The store is the truth, so a page that cannot be written does not fail the run."""
    text = "\n\n".join([f"## {markdown_text(title)}", *filter(None, parts)])
    try:
        create_markdown_artifact(text, re.sub("[^a-z0-9]+", "-", key.lower()), markdown_text(title))
    except httpx.HTTPError as error:
        say(f"Prefect did not take the artifact `{title}` ({type(error).__name__}).")

"""A release's report: one HTML page that needs nothing else."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from comarca.deliveries.reading.maps import Feature
from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.publication.report.drawing import house_style
from comarca.publication.report.outlines import Atlas, atlas_of
from comarca.publication.report.panels import Setting, status_counts
from comarca.publication.report.sections import section_of
from comarca.publication.report.templating import render_template
from comarca.publication.statuses import status_meanings
from comarca.releases.disclosure.handout import guarded_afterwards, handout
from comarca.releases.manifest import Manifest, run_page
from comarca.releases.revisions import Revisions
from comarca.schemas.quality import QualitySpec
from comarca.schemas.results import STATUSES, Results


def render(
    results: Results,
    manifest: Manifest,
    revisions: Revisions | None = None,
    outlines: Sequence[Feature] | None = None,
    guarded: Results | None = None,
) -> str:
    """`revisions` compare what this version and the one before it hand out, if there is one."""
    estimated = results.estimates.filter(area_level=DOMAIN_LEVEL)["domain"].unique().to_list()
    results = handout(guarded or guarded_afterwards(results, manifest.spec), manifest.spec)
    shown, areas, notes = for_readers(results)
    codes = areas.filter(area_level=DOMAIN_LEVEL)["domain"].to_list()
    spec, atlas = manifest.spec, None
    if outlines is not None:
        # Matched with every domain, since disclosure control may leave none of them to show.
        atlas = atlas_of(outlines, estimated, spec["report"].get("geojson_domain")).of_only(codes)
    setting = Setting(spec["level"], QualitySpec.model_validate(spec["quality"]), bool(atlas))
    methods = {record.name: record.method for record in manifest.estimates}
    with house_style():
        sections = [section_of(shown, k, methods[k["name"]], setting) for k in spec["estimate"]]
    return render_template(
        "report.html",
        manifest=manifest,
        setting=setting,
        runs={record.name: run_page(manifest, record.flow_run_id) for record in manifest.estimates},
        run=run_page(manifest, manifest.flow_run_id),
        meanings=status_meanings(setting.quality),
        sections=sections,
        domains=len(codes),
        statuses=status_counts(shown.estimates),
        delivery_checks=shown.diagnostics.filter(pl.col("estimate").is_null()).to_dicts(),
        revisions=revisions,
        names=dict(areas.select("domain", "domain_name").iter_rows()),
        unmapped=len(set(codes) - {domain for domain, _ in atlas.shapes}) if atlas else 0,
        data={
            "areas": areas.drop("area").rows(),
            "notes": notes,
            "statuses": STATUSES,
            "level": f"{100 * setting.level:g}%",
            "atlas": _atlas_data(atlas, areas) if atlas else None,
        },
    )


def for_readers(results: Results) -> tuple[Results, pl.DataFrame, list[str]]:
    """Rows numbered for the page's script, with the areas and the notes that the numbers mean."""
    areas = results.estimates.select("domain", "domain_name", "area_level")
    areas = areas.unique("domain", keep="first", maintain_order=True).with_row_index("area")
    notes = results.estimates["note"].drop_nulls().unique(maintain_order=True).to_list()
    numbers = areas.select("domain", "area")
    note_number = pl.col("note").replace_strict(notes, range(len(notes)), return_dtype=pl.Int64)
    estimates = results.estimates.with_columns(note_number=note_number)
    shown = replace(
        results,
        estimates=estimates.join(numbers, "domain", "left", maintain_order="left"),
        details=results.details.join(numbers, "domain", "left", maintain_order="left"),
    )
    return shown, areas, notes


def _atlas_data(atlas: Atlas, areas: pl.DataFrame) -> dict[str, Any]:
    area_of = dict(areas.select("domain", "area").iter_rows())
    shapes = [(area_of.get(domain), path) for domain, path in atlas.shapes]
    return {"width": atlas.width, "height": atlas.height, "shapes": shapes}

"""The report's charts of one indicator, from tables that were never published."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import polars as pl

from comarca.errors import InputError, listing
from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.publication.notebook.maps import map_chart
from comarca.publication.notebook.pictures import Pictures, picture_of
from comarca.publication.report.drawing import house_style
from comarca.publication.report.outlines import atlas_of, read_outlines
from comarca.publication.report.page import for_readers
from comarca.publication.report.panels import Setting
from comarca.publication.report.sections import section_of
from comarca.releases.disclosure.handout import guarded_afterwards, handout
from comarca.schemas.results import Results
from comarca.spec import Spec


def charts_of(
    results: Results,
    spec: Spec,
    exposed: Mapping[str, Collection[str]],
    estimate: str | None,
    indicator: str | None,
) -> Pictures:
    """`exposed` are each estimate's areas whose respondents its figures would give away."""
    resolved = spec.resolved()
    by_name = {keys["name"]: keys for keys in resolved["estimate"]}
    estimate = _chosen("estimate", estimate, list(by_name), default=-1)
    indicators = results.estimates.filter(estimate=estimate)["indicator"]
    indicator = _chosen("indicator", indicator, list(dict.fromkeys(indicators)), default=0)
    tables = handout(guarded_afterwards(_marked(results, exposed), resolved), resolved)
    own = tables.estimates.filter(estimate=estimate, indicator=indicator)
    if own.is_empty():
        return Pictures({})
    shown, areas, _ = for_readers(replace(tables, estimates=own))
    with house_style():
        setting = Setting(spec.level, spec.quality, has_map=True)
        section = section_of(shown, by_name[estimate], "", setting)
    (panel,) = section.panels
    figures = [*filter(None, [panel.ranked]), *panel.comparisons]
    if panel.ranked and spec.report.geojson:
        area_of = dict(areas.filter(area_level=DOMAIN_LEVEL).select("domain", "area").iter_rows())
        outlines = read_outlines(spec.report.map_file(spec.folder), spec.report)
        atlas = atlas_of(outlines, list(area_of), spec.report.geojson_domain)
        figures.insert(0, map_chart(panel, atlas, area_of))
    pictures = [(chart, f"{estimate}: {panel.title}") for chart in figures]
    pictures += [(chart, estimate) for chart in section.charts]
    pictures += [
        (c, f"{estimate}: {group.title}") for group in section.multiples for c in group.charts
    ]
    kinds = Counter(chart.kind for chart, _ in pictures)
    return Pictures(
        {
            c.kind if kinds[c.kind] == 1 else f"{c.kind}:{c.title}": picture_of(c, subject)
            for c, subject in pictures
        }
    )


def _chosen(what: str, asked: str | None, names: Sequence[str], default: int) -> str:
    if asked is not None and asked not in names:
        raise InputError(f"There is no {what} `{asked}`. Name one of: {listing(names, 20)}.")
    return names[default] if asked is None else asked


def _marked(results: Results, exposed: Mapping[str, Collection[str]]) -> Results:
    """A release refits the model without these areas. Here they are left out."""
    is_exposed = pl.any_horizontal(
        (pl.col("estimate") == name) & pl.col("domain").is_in(list(codes))
        for name, codes in exposed.items()
    )
    status = pl.when(is_exposed).then(pl.lit("confidential")).otherwise("status")
    return replace(results, estimates=results.estimates.with_columns(status=status))

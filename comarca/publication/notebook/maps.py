"""The report's map, coloured here since a notebook runs no script of ours."""

from bisect import bisect_right
from collections.abc import Mapping

from markupsafe import Markup

from comarca.publication.report.drawing import HALF, RED, Chart
from comarca.publication.report.outlines import Atlas
from comarca.publication.report.panels import Panel
from comarca.publication.report.wording import counted, fixed
from comarca.schemas.results import STATUSES

NO_FIGURE = "#c3cad4"
_SIDE = HALF[0]
_HATCH = (
    '<pattern id="comarca-hatch" width="12" height="12" patternUnits="userSpaceOnUse" '
    f'patternTransform="rotate(45)"><rect width="3" height="12" fill="{RED}"/></pattern>'
)


def map_chart(panel: Panel, atlas: Atlas, area_of: Mapping[str, int]) -> Chart:
    """`area_of` has every domain, by its code."""
    data, columns = panel.data, panel.data["columns"]
    classes = columns.get("direction") or [
        value if value is None else bisect_right(data["breaks"], value)
        for value in columns["value"]
    ]
    rows = zip(columns["area"], classes, columns["status"], strict=True)
    drawn = {
        area: (data["colours"][k], STATUSES[status])
        for area, k, status in rows
        if k is not None and area not in data["undrawn"]
    }
    paths, hatched = [], []
    for domain, path in atlas.shapes:
        colour, status = drawn.get(area_of.get(domain or ""), (NO_FIGURE, ""))
        paths.append(f'<path fill="{colour}" d="{path}"/>')
        hatched += [path] * (status == "unreliable")
    scale = _SIDE / max(atlas.width, atlas.height)
    svg = (
        f'{_HATCH}<g transform="translate({(_SIDE - scale * atlas.width) / 2:.1f}) '
        f'scale({scale:g})" fill-rule="evenodd" stroke="#fff">{"".join(paths)}'
        f'<path fill="url(#comarca-hatch)" d="{"".join(hatched)}"/></g>'
    )
    cuts = [fixed(cut, data["decimals"]) for cut in data["breaks"]]
    labels = data.get("labels") or [*(f"< {cut}" for cut in cuts[:1]), *(f"≥ {c}" for c in cuts)]
    legend = [
        ("square", colour, text) for colour, text in zip(data["colours"], labels, strict=False)
    ]
    title, caption = "Map", "Each class holds about as many domains."
    if panel.directions:
        title = "Changes that differ from zero"
        caption = "Coloured where the interval leaves out zero."
    caption += " Hatched: unreliable. Grey: confidential or missing."
    if unmapped := len(set(area_of) - {domain for domain, _ in atlas.shapes}):
        caption += f" The map has no outline for {counted(unmapped, 'domain')}."
    size = (_SIDE, round(scale * atlas.height))
    return Chart("map", title, caption, Markup(svg), size, legend, ())

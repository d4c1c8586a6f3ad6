"""A chart as an SVG that stands alone, with the title, legend and caption that the report sets."""

import base64
import os
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path

from comarca.errors import InputError
from comarca.markup import one_line
from comarca.publication.report.drawing import INK, Chart

_MARGIN, _LINE = 10, 17  # in points
_LETTER = 7.0  # the width of one, with room to spare for wide fonts
_SOFT = "#566273"
_SWATCHES = {
    "dot": '<circle cx="8" cy="-4" r="4" fill="{}"/>',
    "square": '<path d="M3-9h10v10H3z" fill="{}"/>',
    "area": '<path d="M3-9h10v10H3z" fill="{}" opacity="0.25"/>',
    "line": '<path d="M0-4h14" stroke="{}" stroke-width="2"/>',
    "dash": '<path d="M0-4h14" stroke="{}" stroke-dasharray="4 2"/>',
}


@dataclass(frozen=True, repr=False)
class Picture:
    title: str
    svg: str

    def save(self, path: str | os.PathLike[str]) -> None:
        if Path(path).suffix.lower() != ".svg":
            raise InputError(f"A chart is saved as SVG, so {path} should end in .svg.")
        Path(path).write_text(self.svg, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<chart: {self.title}>"

    def _repr_svg_(self) -> str:
        return self.svg


class Pictures(Mapping[str, Picture]):
    """By name. A notebook shows them all."""

    def __init__(self, pictures: Mapping[str, Picture]) -> None:
        self._pictures = dict(pictures)

    def __getitem__(self, name: str) -> Picture:
        if name not in self._pictures:
            remedy = " A map needs `geojson` in [report]." * (name == "map")
            raise KeyError(f"There is no chart `{name}` among {self}.{remedy}")
        return self._pictures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._pictures)

    def __len__(self) -> int:
        return len(self._pictures)

    def __repr__(self) -> str:
        return f"<charts: {', '.join(self) or 'none'}>"

    def _repr_html_(self) -> str:
        """As images, which need no script and so show in a notebook that is not trusted."""
        images = (
            f'<img alt="{escape(picture.title)}" style="max-width:100%;vertical-align:top" '
            f'src="data:image/svg+xml;base64,{base64.b64encode(picture.svg.encode()).decode()}">'
            for picture in self.values()
        )
        return "".join(images) or "<p>There is nothing that may be drawn.</p>"


def picture_of(chart: Chart, subject: str) -> Picture:
    width, height = chart.size
    y, parts = _MARGIN, list[str]()

    def write(text: str, style: str, letter: float = _LETTER) -> None:
        nonlocal y
        for line in textwrap.wrap(one_line(text), int(width / letter)):
            y += _LINE
            parts.append(f'<text x="{_MARGIN}" y="{y}" {style}>{escape(line)}</text>')

    write(chart.title, f'font-size="15" font-weight="600" fill="{INK}"', 1.4 * _LETTER)
    write(subject, f'fill="{_SOFT}"')
    x = float(width)
    for shape, colour, label in chart.legend:
        length = 26 + _LETTER * len(label)
        if x + length > width:
            x, y = _MARGIN, y + _LINE + 3
        parts.append(
            f'<g transform="translate({x:g} {y})">{_SWATCHES[shape].format(colour)}'
            f'<text x="18" fill="{_SOFT}">{escape(one_line(label))}</text></g>'
        )
        x += length
    parts.append(f'<g transform="translate({_MARGIN} {y + _MARGIN})">{chart.svg}</g>')
    y += height + _MARGIN
    write(chart.caption, f'fill="{_SOFT}"')
    width, height = width + 2 * _MARGIN, y + _MARGIN
    title = one_line(f"{chart.title}, {subject}")
    return Picture(
        title,
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" font-family="system-ui, sans-serif" '
        f'font-size="12" stroke-linejoin="round"><title>{escape(title)}</title>'
        f'<rect width="{width}" height="{height}" fill="#fff"/>{"".join(parts)}</svg>',
    )

"""Charts drawn by matplotlib, as SVG that is small enough to inline by the dozen.

A user's names never enter a drawing: titles, captions and legends are HTML, which is escaped.
"""

import io
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator

from comarca.methods.arrays import Floats, Ints
from comarca.publication.report.wording import fixed

# Blue, orange and vermilion stay apart under the common kinds of colour blindness.
BLUE, ORANGE, RED, GREEN, GREY, INK = (
    *("#1f5fa8", "#e69f00", "#c8401a", "#12876b", "#98a2b0", "#1c2633"),
)
WIDE, HALF, SMALL = (1000, 300), (490, 320), (320, 190)  # in points
MOST_POINTS = 5000

_UNITS = ((1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))
_MARGINS = (66, 42, 16, 10)  # left, bottom, right, top
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "path.simplify": False,
    "path.snap": False,
    "font.size": 12,
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.labelcolor": "#4a5666",
    "axes.xmargin": 0.03,
    "axes.ymargin": 0.06,
    "grid.color": "#e8ebf0",
    "lines.solid_capstyle": "round",
    **dict.fromkeys(("xtick.bottom", "ytick.left"), False),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "axes.spines.left"), False),
    **dict.fromkeys(("xtick.labelcolor", "ytick.labelcolor"), "#4a5666"),
}
_SETTINGS = threading.RLock()  # matplotlib has one set for the whole process
_SHORTENINGS = [
    (re.compile(pattern, re.DOTALL), replacement)
    for pattern, replacement in (
        (r"^.*?<svg[^>]*>|</svg>|<(defs|metadata)>.*?</\1>|</?g\b[^>]*>", ""),
        (r' clip-path="[^"]*"| transform="rotate\(-0 [^"]*"| ?font-family: [^;"]*;?', ""),
        (r"(?<=[ML] )(-?\d+\.\d)\d* (-?\d+(?:\.\d)?)\d*\s*", r"\1 \2"),
        (r"M ([-\d. ]+)L \1(?=[M\"])", r"M\1h0"),
        (r">\s+<", "><"),
    )
]


@dataclass(frozen=True)
class Chart:
    kind: str
    title: str
    caption: str
    svg: Markup
    size: tuple[int, int]
    legend: Sequence[tuple[str, str, str]]  # shape, colour, label
    points: Sequence[int]  # x, y and area of each point that can be asked about


@dataclass
class Drawing:
    """One pair of axes. Marks of one colour form one path, which is what keeps the SVG small."""

    size: tuple[int, int]
    legend: list[tuple[str, str, str]] = field(default_factory=list)
    _points: list[Floats] = field(default_factory=list)

    def __post_init__(self) -> None:
        (width, height), (left, bottom, right, top) = self.size, _MARGINS
        self.figure = Figure(figsize=(width / 72, height / 72), dpi=72, frameon=False)
        box = (left / width, bottom / height, 1 - right / width, 1 - top / height)
        self.axes = self.figure.add_axes((*box[:2], box[2] - box[0], box[3] - box[1]))
        for axis, most in ((self.axes.xaxis, width / 70), (self.axes.yaxis, height / 38)):
            axis.set_major_locator(MaxNLocator(min(int(most), 9), steps=[1, 2, 5, 10]))
            axis.set_major_formatter(_EvenTicks())

    def label(self, x: str, y: str = "") -> None:
        """At fixed places, which spares matplotlib the measuring of every tick."""
        (width, height), (left, bottom, right, top) = self.size, _MARGINS
        self.axes.set(xlabel=x, ylabel=y)
        at = self.figure.transFigure
        self.axes.xaxis.set_label_coords((width + left - right) / 2 / width, 16 / height, at)
        self.axes.yaxis.set_label_coords(13 / width, (height + bottom - top) / 2 / height, at)

    def logarithmic(self, which: str) -> None:
        """Make the axis `x` or `y` logarithmic, once its marks are drawn."""
        axis: Axis = getattr(self.axes, f"{which}axis")
        self.axes.set(**{f"{which}scale": "log"})
        low, high = axis.get_data_interval()
        steps = (1.0,) if high > 500 * low else (1.0, 2.0, 5.0)
        axis.set_major_locator(LogLocator(subs=steps if high > 5 * low else range(1, 10)))
        axis.set_major_formatter(FuncFormatter(_EvenTicks()))
        self.axes.minorticks_off()

    def dots(
        self, x: Floats, y: Floats, colour: str, label: str = "", areas: Ints | None = None
    ) -> None:
        known = np.isfinite(x) & np.isfinite(y)
        x, y = x[known], y[known]
        width = float(np.interp(len(x), [30, 400, 3000], [6.0, 4.0, 2.0]))
        self.axes.plot(_apart(x, x), _apart(y, y), color=colour, linewidth=width, alpha=0.85)
        self._explain("dot", colour, label if len(x) else "")
        if areas is not None:
            self._points.append(np.column_stack([x, y, areas[known]]))

    def spans(self, x: Floats, lower: Floats, upper: Floats, colour: str, width: float) -> None:
        style: dict[str, Any] = {"linewidth": width, "alpha": 0.35, "solid_capstyle": "butt"}
        self.axes.plot(_apart(x, x), _apart(lower, upper), color=colour, **style)

    def line(self, x: Floats, y: Floats, colour: str, label: str = "", width: float = 1.8) -> None:
        self.axes.plot(x, y, color=colour, linewidth=width)
        self._explain("line", colour, label)

    def guide(self, x: Sequence[float], y: Sequence[float], label: str, colour: str = INK) -> None:
        self.axes.plot(x, y, color=colour, linewidth=1, dashes=(5, 4))
        self._explain("dash", colour, label)

    def diagonal(self, *values: Floats, label: str = "") -> None:
        """The line of equality, across the range of these values."""
        joined = np.concatenate(values)
        ends = [float(np.nanmin(joined)), float(np.nanmax(joined))]
        self.guide(ends, ends, label)

    def shade(self, x: Floats, lower: Floats, upper: Floats, colour: str, label: str = "") -> None:
        known = np.isfinite(lower) & np.isfinite(upper)
        outline = np.r_[x[known], x[known][::-1]], np.r_[lower[known], upper[known][::-1]]
        if known.any():
            self.axes.fill(*outline, color=colour, alpha=0.18, linewidth=0)
            self._explain("area", colour, label)

    def chart(self, kind: str, title: str, caption: str = "") -> Chart:
        text = io.StringIO()
        canvas: Any = FigureCanvasSVG(self.figure)
        canvas.print_svg(text)  # savefig would draw it twice
        svg = text.getvalue()
        for pattern, replacement in _SHORTENINGS:
            svg = pattern.sub(replacement, svg)
        return Chart(kind, title, caption, Markup(svg), self.size, self.legend, self._placed())

    def _explain(self, shape: str, colour: str, label: str) -> None:
        if label:
            self.legend.append((shape, colour, label))

    def _placed(self) -> list[int]:
        points = np.vstack([np.empty((0, 3)), *self._points])
        x, y = self.axes.transData.transform(points[:, :2]).T
        placed = np.column_stack([x, self.size[1] - y, points[:, 2]])
        return [int(value) for value in placed.round().ravel()]


@contextmanager
def house_style() -> Iterator[None]:
    """Draw inside this, so that no matplotlibrc of the user's changes a release."""
    with _SETTINGS, mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


def thinned(count: int) -> Ints:
    """Evenly spread positions, the first and last among them, if there are too many to draw."""
    return np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(np.int64)


def _apart(start: Floats, end: Floats) -> Floats:
    return np.column_stack([start, end, np.full(len(start), np.nan)]).ravel()


class _EvenTicks(Formatter):
    """Evenly spaced ticks, all with the same unit and decimals."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        largest = max(map(abs, values), default=0.0)
        size, suffix = next((unit for unit in _UNITS if largest >= max(unit[0], 2e5)), (1.0, ""))
        step = abs(values[1] - values[0]) if len(values) > 1 else largest
        decimals = max(-int(np.floor(np.log10(step / size) + 1e-6)), 0) if step else 0
        return [fixed(value / size, decimals) + (suffix if value else "") for value in values]

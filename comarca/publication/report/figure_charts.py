"""The charts of one indicator: its ranked estimates, and how they compare with the direct ones."""

import numpy as np
import polars as pl
from matplotlib.ticker import FuncFormatter, MaxNLocator

from comarca.methods.arrays import Floats
from comarca.publication.report.drawing import (
    BLUE,
    GREY,
    HALF,
    INK,
    ORANGE,
    RED,
    WIDE,
    Chart,
    Drawing,
    thinned,
)
from comarca.schemas.quality import QualitySpec

_STATUS_COLOURS = {"ok": BLUE, "caution": ORANGE, "unreliable": RED}
# Totals of villages and cities share a chart only on a logarithmic axis.
_LOPSIDED = 20.0
_DOMAINS_PER_MEDIAN = 15


def ranked(domains: pl.DataFrame, nation: float | None, level: float, wide: bool) -> Chart:
    """`domains` have a value, and the `area` by which the page's script knows them."""
    ordered = domains.sort("value", "area").with_row_index("place", 1)
    shown = ordered[thinned(len(ordered))]
    values = shown["value"].to_numpy()
    is_log = _is_lopsided(values)
    drawing = Drawing(WIDE if wide else HALF)
    width = float(np.clip(0.7 * drawing.size[0] / len(shown), 0.4, 3))
    for status, colour in reversed(_STATUS_COLOURS.items()):
        rows = shown.filter(status=status)
        place, lower, upper = _columns(rows, "place", "lower", "upper")
        drawing.spans(place, lower.clip(values[0] / 3) if is_log else lower, upper, colour, width)
    for status, colour in _STATUS_COLOURS.items():
        rows = shown.filter(status=status)
        drawing.dots(*_pair(rows, "place", "value"), colour, status, rows["area"].to_numpy())
    if nation is not None:
        drawing.guide([1, len(ordered)], [nation, nation], "nation")
    drawing.axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    if is_log:
        drawing.logarithmic("y")
    drawing.label("Domains, from the lowest estimate to the highest", _on_scale("Estimate", is_log))
    caption = "No error was estimated, so the order may be largely chance."
    if shown["lower"].is_not_null().any():
        caption = f"Bars are {100 * level:g}% intervals. Where they overlap widely, so do ranks."
    return drawing.chart("ranked", "Ranked estimates", caption + _thinning(shown, ordered))


def against_direct(domains: pl.DataFrame) -> Chart | None:
    """`domains` have the columns `direct` and `direct_se` too."""
    known = domains.drop_nulls("direct").sort("value", "area")
    if len(known) < 2:
        return None
    shown = known[thinned(len(known))]
    x, y = _pair(shown, "value", "direct")
    is_log = _is_lopsided(x) and bool(y.min() > 0)
    drawing = Drawing(HALF)
    sizes = shown["sample_size"].fill_null(0).to_numpy()
    middle = int(np.median(sizes))
    is_large, areas = sizes > middle, shown["area"].to_numpy()
    if is_large.any():
        drawing.dots(x[~is_large], y[~is_large], GREY, f"n ≤ {middle:,}", areas[~is_large])
        drawing.dots(x[is_large], y[is_large], BLUE, f"n > {middle:,}", areas[is_large])
    else:
        drawing.dots(x, y, BLUE, areas=areas)
    drawing.diagonal(x, label="equal")
    for axis in "xy" if is_log else "":
        drawing.logarithmic(axis)
    drawing.label(_on_scale("Model estimate", is_log), "Direct estimate")
    caption = "Points should scatter evenly about the line, the more tightly the larger the sample."
    return drawing.chart("direct", "Direct against model", caption + _thinning(shown, known))


def precision(domains: pl.DataFrame, quality: QualitySpec) -> Chart | None:
    has_sizes = domains["sample_size"].max() not in (None, 0)
    order = (
        pl.col("sample_size") if has_sizes else pl.col("direct_se").rank("ordinal", descending=True)
    )
    known = domains.with_columns(x=order).filter(pl.col("x") > 0, pl.col("mse") > 0)
    if len(known) < 2:
        return None
    shown = known.sort("x", "area")[thinned(len(known))]
    x, value, mse, direct = _columns(shown, "x", "value", "mse", "direct_se")
    is_relative = bool((value > 0).all())
    unit, direct = value if is_relative else 1.0, np.where(direct > 0, direct, np.nan)
    is_compared = bool(np.isfinite(direct).any())
    drawing, areas = Drawing(HALF), shown["area"].to_numpy()
    drawing.dots(x, direct / unit, GREY, "direct", areas)
    drawing.dots(x, np.sqrt(mse) / unit, BLUE, "model" if is_compared else "", areas)
    for errors, colour in ((direct, "#5b6675"), (np.sqrt(mse), INK)):
        drawing.line(*_running_median(x, errors / unit), colour)
    for axis in "xy" if has_sizes else "y":
        drawing.logarithmic(axis)
    if is_relative:
        drawing.guide(x[[0, -1]].tolist(), [quality.caution_cv] * 2, "caution", ORANGE)
        drawing.guide(x[[0, -1]].tolist(), [quality.unreliable_cv] * 2, "unreliable", RED)
        drawing.axes.yaxis.set_major_formatter(FuncFormatter(lambda cv, _: f"{100 * cv:g}%"))
    drawing.label(
        "Respondents in the domain"
        if has_sizes
        else "Domains, by precision of the direct estimate",
        "CV" if is_relative else "Standard error",
    )
    title = "Gain in precision" if is_compared else "Precision"
    caption = "Axes are logarithmic. " if has_sizes else ""
    caption += "Solid lines follow the medians." if len(x) >= 2 * _DOMAINS_PER_MEDIAN else ""
    if is_compared and is_relative:
        caption += " Both CVs are relative to the model estimate."
    return drawing.chart("precision", title, caption + _thinning(shown, known))


def _running_median(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(y)
    groups = min(int(known.sum()) // _DOMAINS_PER_MEDIAN, 10)
    if groups < 2:
        return np.empty(0), np.empty(0)
    parts = np.array_split(np.column_stack([x, y])[known], groups)
    medians = np.array([np.median(part, axis=0) for part in parts])
    return medians[:, 0], medians[:, 1]


def _is_lopsided(values: Floats) -> bool:
    return bool(values.min() > 0 and values.max() > _LOPSIDED * np.median(values))


def _on_scale(label: str, is_log: bool) -> str:
    return f"{label} (logarithmic)" if is_log else label


def _thinning(shown: pl.DataFrame, whole: pl.DataFrame) -> str:
    return (
        f" {len(shown):,} of {len(whole):,} domains are drawn." if len(shown) < len(whole) else ""
    )


def _columns(rows: pl.DataFrame, *names: str) -> list[Floats]:
    return [rows[name].cast(pl.Float64).to_numpy() for name in names]


def _pair(rows: pl.DataFrame, x: str, y: str) -> tuple[Floats, Floats]:
    first, second = _columns(rows, x, y)
    return first, second

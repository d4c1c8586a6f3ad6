"""The charts of an estimate's fit, from the series in the details table."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
import polars as pl
from scipy.special import ndtri

from comarca.methods.arrays import Floats, Ints
from comarca.publication.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    HALF,
    ORANGE,
    RED,
    SMALL,
    Chart,
    Drawing,
    thinned,
)
from comarca.publication.report.wording import indicator_title, number

MOST_SMALL_CHARTS = 12


@dataclass(frozen=True)
class Points:
    group: str
    x: Floats
    y: Floats
    se: Floats
    areas: Ints | None


@dataclass(frozen=True)
class Multiples:
    """One small chart for each parameter."""

    title: str
    caption: str
    charts: list[Chart]


def fit_charts(details: pl.DataFrame, level: float) -> list[Chart]:
    """`details` are one estimate's, with the `area` of the points that have one."""
    is_a_line = details.filter(series="eta")["group"].n_unique() == 1
    one_each: dict[str, Callable[[Points], Chart]] = {
        "before_ensemble": _ensemble,
        "effect_qq": _effect_qq,
        "residual_qq": _residual_qq,
        "curve": lambda points: _curve(points, level),
        "eta": lambda points: _eta(points, level, is_a_line),
        "bandwidth_cv": _bandwidth,
        "no_effect_mse": _no_effect,
    }
    charts = [draw(points) for name, draw in one_each.items() for points in _series(details, name)]
    if percentiles := list(_series(details, "percentile_fit")):
        charts.append(_percentile_fit(percentiles))
    return charts


def multiples(details: pl.DataFrame, level: float) -> list[Multiples]:
    kinds: dict[str, tuple[str, str, Callable[[Points], Chart]]] = {
        "sweep": (
            "Bandwidth sweep",
            "The fit from the fixed model (0) to the mixed model (∞), with "
            f"{100 * level:g}% intervals. A slope that drifts is confounded with the area effects.",
            lambda points: _sweep(points, level),
        ),
        "trace": (
            "Traces",
            "Each colour is a chain. They should overlap, with no drift and no flat stretch.",
            _trace,
        ),
        "posterior_density": ("Posterior densities", "", _density),
    }
    found = []
    for name, (title, caption, draw) in kinds.items():
        series = list(_series(details, name))
        if len(series) > MOST_SMALL_CHARTS:
            caption += (
                f" {MOST_SMALL_CHARTS} of {len(series)} are drawn; the details table has all."
            )
            # The variances come after the slopes, and matter most.
            series = series[: MOST_SMALL_CHARTS - 4] + series[-4:]
        if series:
            found.append(Multiples(title, caption, [draw(points) for points in series]))
    return found


def _series(details: pl.DataFrame, name: str) -> Iterator[Points]:
    known = details.filter(pl.col("x").is_not_null(), pl.col("y").is_finite(), series=name)
    if name == "trace":  # a parameter's chains share a chart
        known = known.with_columns(pl.col("group").str.replace(r", chain \d+$", ""))
    for (group,), rows in known.group_by("group", maintain_order=True):
        x, y, se = (rows[column].to_numpy() for column in ("x", "y", "se"))
        areas = None if rows["area"].has_nulls() else rows["area"].to_numpy()
        yield Points(str(group or ""), x, y, se, areas)


def _titled(title: str, indicator: str) -> str:
    return title if indicator == "mean" else f"{title} ({indicator_title(indicator)})"


def _scatter(points: Points) -> Drawing:
    shown = np.argsort(points.x, kind="stable")[thinned(len(points.x))]
    drawing = Drawing(HALF)
    areas = None if points.areas is None else points.areas[shown]
    drawing.dots(points.x[shown], points.y[shown], BLUE, areas=areas)
    return drawing


def _ensemble(points: Points) -> Chart:
    bins = int(np.clip(np.sqrt(len(points.x)), 5, 40))
    edges = np.histogram_bin_edges(np.r_[points.x, points.y], bins)
    drawing = Drawing(HALF)
    for values, colour, label in ((points.x, GREY, "before"), (points.y, BLUE, "after")):
        x, counts = edges.repeat(2), np.r_[0.0, np.histogram(values, edges)[0].repeat(2), 0.0]
        drawing.shade(x, 0 * counts, counts, colour)
        drawing.line(x, counts, colour, f"{label}: standard deviation {number(values.std(), 3)}")
    drawing.axes.set_ylim(bottom=0)
    drawing.label("Estimate", "Domains")
    caption = "The best predictions lie closer together than the truth. The ensemble undoes that."
    title = _titled("Before and after the ensemble", points.group)
    return drawing.chart("ensemble", title, caption)


def _qq(points: Points, label: str) -> Drawing:
    drawing = _scatter(points)
    drawing.diagonal(points.x, label="normal")
    drawing.label("Normal quantile", label)
    return drawing


def _effect_qq(points: Points) -> Chart:
    caption = "A point far off the line is an area that the model pulls in too hard."
    drawing = _qq(points, "Standardised area residual")
    return drawing.chart("effect_qq", "Q-Q plot of the area effects", caption)


def _residual_qq(points: Points) -> Chart:
    caption = "Each point is the mean of several residuals, so none belongs to one respondent."
    drawing = _qq(points, "Standardised residual")
    return drawing.chart("residual_qq", "Q-Q plot of the residuals", caption)


def _band(points: Points, level: float) -> tuple[Floats, Floats, Floats]:
    """The points from left to right, with the lower and upper bound of each."""
    shown = np.argsort(points.x, kind="stable")[thinned(len(points.x))]
    y, reach = points.y[shown], ndtri((1 + level) / 2) * points.se[shown]
    return points.x[shown], y - reach, y + reach


def _curve(points: Points, level: float) -> Chart:
    drawing = Drawing(HALF)
    drawing.shade(*_band(points, level), BLUE, f"{100 * level:g}% band")
    drawing.line(points.x, points.y, BLUE)
    drawing.label("Covariate", "Effect on the model's scale, centred")
    caption = "What the covariate adds to a unit's prediction, with the others held fixed."
    return drawing.chart("curve", f"The curve in {points.group}", caption)


def _eta(points: Points, level: float, is_a_line: bool) -> Chart:
    """Over several covariates η is a surface, so each domain gets an interval of its own."""
    drawing = _scatter(points)
    if is_a_line:
        drawing.shade(*_band(points, level), BLUE, f"{100 * level:g}% band")
    elif np.isfinite(points.se).any():
        drawing.spans(*_band(points, level), BLUE, 1.0)
    drawing.guide([points.x.min(), points.x.max()], [0, 0], "no trend")
    drawing.label("Area covariate", "η, centred")
    caption = "The part of each area's effect that the area covariates explain."
    if np.isfinite(points.se).any():
        caption += f" The bootstrap's {100 * level:g}% bounds hold point by point."
    return drawing.chart("eta", f"η against {points.group}", caption)


def _by_bandwidth(points: Points, size: tuple[int, int]) -> tuple[Drawing, Floats, Ints]:
    """Bandwidths run from 0 to infinity, so they are spaced by their order."""
    order = np.argsort(points.x)
    place = np.arange(len(order), dtype=float)
    drawing = Drawing(size)
    drawing.line(place, points.y[order], BLUE)
    drawing.dots(place, points.y[order], BLUE)
    named = np.arange(len(order))[:: -math.ceil(len(order) / (size[0] // 50))]
    drawing.axes.set_xticks(named, [number(h, 2) for h in points.x[order][named]])
    return drawing, place, order


def _bandwidth(points: Points) -> Chart:
    drawing, place, order = _by_bandwidth(points, HALF)
    best = np.argsort(points.y[order])[:1]
    drawing.dots(place[best], points.y[order][best], RED, "lowest")
    drawing.label("Bandwidth", "Deviance above the lowest")
    caption = "Each domain is predicted from the others. Differences under 2 mean little."
    return drawing.chart("bandwidth_cv", "Choice of bandwidth", caption)


def _sweep(points: Points, level: float) -> Chart:
    drawing, place, order = _by_bandwidth(points, SMALL)
    y, reach = points.y[order], ndtri((1 + level) / 2) * points.se[order]
    lower = (y - reach).clip(0) if points.group.endswith("_variance") else y - reach
    drawing.shade(place, lower, y + reach, BLUE)
    drawing.label("Bandwidth")
    return drawing.chart("sweep", points.group)


def _no_effect(points: Points) -> Chart:
    roots = replace(points, x=np.sqrt(points.x), y=np.sqrt(points.y))
    drawing = _scatter(roots)
    drawing.diagonal(roots.x, label="equal")
    drawing.label("Posterior standard deviation", "Distance to the model without effects")
    caption = "Above the line, the model without area effects has the larger error."
    title = _titled("What the area effects gain", points.group)
    return drawing.chart("no_effect_mse", title, caption)


def _percentile_fit(series: list[Points]) -> Chart:
    drawing = Drawing(HALF)
    colours = (GREY, BLUE, GREEN, ORANGE) if len(series) > 1 else (BLUE,)
    for points, colour in zip(series, cycle(colours)):
        drawing.dots(points.x, points.y, colour, points.group)
    drawing.diagonal(*(values for p in series for values in (p.x, p.y)), label="equal")
    drawing.label("Percentile of the predictions", "Percentile in the survey")
    caption = "Predictions that have the survey's distribution lie on the line."
    return drawing.chart("percentile_fit", "Percentile fit", caption)


def _trace(points: Points) -> Chart:
    drawing = Drawing(SMALL)
    chains = np.split(np.arange(len(points.x)), np.flatnonzero(np.diff(points.x) < 0) + 1)
    for chain, colour in zip(chains, cycle((BLUE, ORANGE, GREEN, GREY))):
        drawing.line(points.x[chain], points.y[chain], colour, width=0.6)
    drawing.label("Draw")
    return drawing.chart("trace", points.group)


def _density(points: Points) -> Chart:
    drawing = Drawing(SMALL)
    drawing.shade(points.x, 0 * points.y, points.y, BLUE)
    drawing.line(points.x, points.y, BLUE)
    drawing.axes.set(ylim=(0, None), yticks=[])
    drawing.label("Value", "Density")
    return drawing.chart("posterior_density", points.group)

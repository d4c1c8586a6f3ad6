"""The two charts of a contest: error by sample size, and the distribution over domains."""

from dataclasses import replace

import numpy as np

from comarca.evaluation.measures import Outcomes, root_ase, rrmse
from comarca.evaluation.verdicts import Contest
from comarca.methods.arrays import Floats
from comarca.publication.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    HALF,
    INK,
    ORANGE,
    RED,
    Chart,
    Drawing,
)

COLOURS = (BLUE, ORANGE, GREEN, RED, "#8a4fb0", "#56b4e9", "#8c5a2b", GREY)
_MOST_GROUPS = 10
# Fewer would show the true value of a single domain.
_FEWEST_DOMAINS = 10
_SHARES = np.linspace(0.025, 0.975, 39)


def charts_of(contest: Contest) -> list[Chart]:
    """Of the best few estimates, where there are more than colours."""
    if len(contest.sample_sizes) < _FEWEST_DOMAINS:
        return []
    ranked = list(contest.rankings[0].scores if contest.rankings else contest.shared)
    shown = {key: o for key, o in contest.shared.items() if key in ranked[: len(COLOURS)]}
    contest = replace(contest, shared=shown)
    return [chart for chart in (_by_sample_size(contest), _distribution(contest)) if chart]


def _by_sample_size(contest: Contest) -> Chart | None:
    sizes = np.maximum(contest.sample_sizes, 0.5)
    limits = np.quantile(sizes, np.linspace(0, 1, min(_MOST_GROUPS, len(sizes) // 4) + 1)[1:-1])
    group = np.searchsorted(np.unique(limits), sizes)
    members = [group == number for number in np.unique(group)]
    if len(members) < 2:
        return None
    x = np.array([np.median(sizes[own]) for own in members])
    is_relative = contest.rankings and contest.rankings[0].measure == "rrmse"
    measure, scale, title = (rrmse, 100, "RRMSE, %") if is_relative else (root_ase, 1, "Root ASE")
    drawing = Drawing(HALF)
    for ((estimate, _), outcomes), colour in zip(contest.shared.items(), COLOURS, strict=False):
        cells = (np.broadcast_to(own, outcomes.value.shape) for own in members)
        found = [measure(outcomes.within(own)) for own in cells]
        y, margin = scale * np.array([(each.value, each.margin) for each in found]).T
        drawing.shade(x, y - margin, y + margin, colour)
        drawing.line(x, y, colour, estimate)
        drawing.dots(x, y, colour)
    drawing.logarithmic("x")
    drawing.axes.set_ylim(bottom=0)
    drawing.label("Respondents in the domain", title)
    caption = "Domains in groups of like sample size. Bands are 95% Monte Carlo intervals."
    if x[0] < 1:
        caption += " Unsampled domains stand at 0.5."
    return drawing.chart("error", "Error of single areas", caption)


def _distribution(contest: Contest) -> Chart:
    drawing = Drawing(HALF)
    for ((estimate, _), outcomes), colour in zip(contest.shared.items(), COLOURS, strict=False):
        drawing.line(100 * _SHARES, _quantiles(outcomes, outcomes.value), colour, estimate)
    truth = _quantiles(outcomes, outcomes.truth)
    drawing.guide((100 * _SHARES).tolist(), truth.tolist(), "truth", INK)
    drawing.label("Percentile of the domains", "Value")
    caption = (
        "Averaged over the samples. A curve steeper than the truth's overstates how much domains "
        "differ, and a flatter one understates it."
    )
    return drawing.chart("distribution", "Distribution over the domains", caption)


def _quantiles(outcomes: Outcomes, values: Floats) -> Floats:
    usable = np.isfinite(outcomes.error).any(axis=1)
    quantiles: Floats = np.nanquantile(values[usable], _SHARES, axis=1).mean(axis=1)
    return quantiles

"""Intervals of direct estimates: Student's t, in the shape that each indicator's law has."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from comarca.estimation.chain.findings import Findings, Note
from comarca.estimation.chain.indicators import poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Prediction
from comarca.estimation.design_based.inequality import (
    QUINTILE_RATIOS,
    gini_bias,
    log_quintile_share,
    pooled_terms,
)
from comarca.estimation.design_based.level import Level
from comarca.methods.arrays import Bools, Floats, divide, group_sums
from comarca.methods.direct.intervals import score_bounds, wilson_bounds
from comarca.methods.indicators import gaps
from comarca.schemas.indicators import PERCENTILE

# Plain t serves a mean up to this skewness within domains, and while the variance keeps this share
# of what it has among clusters of equal weight.
SKEWED, EVEN = 0.5, 0.85
# In samples as small as a domain's, the first-order allowance for skewness overshoots.
SKEWNESS_ALLOWED = 0.5
# What a degree of freedom is worth for a measure of inequality, whose terms have long tails.
TAIL_WORTH = 0.3
FEWEST_POOR = 10
MOSTLY_CAPTURED = 0.8
_SCORES = ndtri((np.arange(20) + 0.5) / 20)

_LOW_VARIANCE = "its MSE is under half of what the other domains suggest: go by the interval"
_FEW_POOR = f"under {FEWEST_POOR} poor respondents, so its interval is too short: use fgt1"
_CUT = "its interval reaches the end of the sample, and may be too short: use larger areas"


@dataclass(frozen=True, repr=False)
class Interval:
    """Of a level's G areas."""

    bounds: Floats  # (2, G)
    mse: Floats | None = None  # where the variance leaves something out
    doubt: str = ""
    is_doubtful: Bools | bool = False

    def mse_from(self, variance: Floats) -> Floats:
        return variance if self.mse is None else np.where(variance > 0, self.mse, variance)


def with_design_intervals(job: Job, prediction: Prediction) -> Prediction:
    levels = [Level(job, grouping) for grouping in job.areas.groupings]
    ends = np.cumsum([level.count for level in levels])[:-1]
    line, is_open = poverty_line(job, job.inputs.sample.y), ~job.is_fully_observed
    figures, notes = {}, [_few_clusters(job, levels)]
    for name, figure in prediction.figures.items():
        variance = np.asarray(figure.mse)
        values, variances = np.split(figure.value, ends), np.split(variance, ends)
        parts = [_interval(name, line, *own) for own in zip(levels, values, variances, strict=True)]
        pairs = list(zip(parts, variances, strict=True))
        bounds = np.where(is_open, np.hstack([part.bounds for part in parts]), figure.value)
        figures[name] = replace(
            figure,
            mse=np.hstack([part.mse_from(own) for part, own in pairs]),
            bounds=np.where(np.isnan(variance), np.nan, bounds),
        )
        doubts = np.hstack([np.broadcast_to(part.is_doubtful, own.shape) for part, own in pairs])
        notes.append(Note(parts[0].doubt, doubts & (variance > 0), "caution", name))
    findings = prediction.findings + Findings(notes=tuple(notes))
    return replace(prediction, figures=figures, findings=findings)


def published_mse(level: Level, name: str, value: Floats, variance: Floats) -> Floats:
    """(G,) what `direct` makes of a design variance."""
    line = poverty_line(level.job, level.job.inputs.sample.y)
    return _interval(name, line, level, value, variance).mse_from(variance)


def _few_clusters(job: Job, levels: list[Level]) -> Note:
    captured = np.hstack([level.design.captured for level in levels])
    unit = "clusters" if job.inputs.sample.design.is_clustered else "respondents"
    text = f"a few {unit} carry its weight, so the MSE is too small: go by the interval"
    return Note(text, (captured < MOSTLY_CAPTURED - 1e-9) & ~job.is_fully_observed, "caution")


def _interval(name: str, line: float, level: Level, value: Floats, variance: Floats) -> Interval:
    y = level.job.inputs.sample.y
    if name in level.job.own_indicators:
        return Interval(score_bounds(value, variance, level.t))
    match name:
        case "mean":
            return _mean(level, value, variance)
        case "total":
            return _total(level, value, variance)
        case "poverty_rate":
            return _rate(level, value, variance, gaps(y, line, 0))
        case "fgt1" | "fgt2":
            return _gap(level, value, variance, gaps(y, line, int(name[-1])))
        case "median_poverty_gap":
            return _median_gap(level, value, variance, line)
        case "gini":
            return _gini(level, value, variance)
        case "s20_s80" | "s80_s20":
            return _quintile_ratio(level, value, variance, QUINTILE_RATIOS[name])
    p = int(name[1:]) / 100 if PERCENTILE.fullmatch(name) else 0.5
    return _quantile(level, value, variance, p)


def _mean(level: Level, value: Floats, variance: Floats) -> Interval:
    y, design = level.job.inputs.sample.y, level.design
    if level.job.has_binary_response:
        return _rate(level, value, variance, y)
    residuals = y - level.means(y)[level.group]
    if abs((residuals**3).mean()) <= SKEWED * (residuals**2).mean() ** 1.5:
        is_even = design.captured >= EVEN * design.freedom / (design.freedom + 1)
        return Interval(
            score_bounds(value, variance / np.where(is_even, 1, design.captured), level.t)
        )
    terms = level.pooled_weights * residuals / level.units[level.group]
    slopes = SKEWNESS_ALLOWED * level.pooled_moments(terms)[1] * level.units * (variance > 0)
    # Few degrees of freedom widen the interval, and do not make it lean further.
    slopes *= (ndtri((1 + level.job.level) / 2) / level.t) ** 2
    return Interval(score_bounds(value, variance / design.captured, level.t, slopes))


def _total(level: Level, value: Floats, variance: Floats) -> Interval:
    sample, sizes = level.job.inputs.sample, level.job.inputs.domains.sizes
    if sizes is not None:
        size = group_sums(sizes, level.grouping.of_domain, level.count)
        mean = _mean(level, divide(value, size), divide(variance, size**2))
        return replace(mean, bounds=size * mean.bounds)
    # The sum of the weights has an error too, so the mean's interval may be the shorter.
    mean = _mean(level, level.means(sample.y), level.variance_of_mean(sample.y))
    by_mean = level.sums(sample.weight) * mean.bounds
    return Interval(_union(by_mean, score_bounds(value, variance, level.t)))


def _rate(level: Level, value: Floats, variance: Floats, cases: Floats) -> Interval:
    """Wilson's, at the effective sample size (Korn and Graubard 1998)."""
    rates = value.clip(0, 1)
    binomial = rates * (1 - rates)
    own = np.where((variance > 0) & (binomial > 1e-12), divide(variance, binomial), np.nan)
    reciprocal, t = level.moderated(own, 1 / level.expected_sizes(cases))
    bounds = wilson_bounds(rates, 1 / reciprocal, t)
    return Interval(bounds, None, _LOW_VARIANCE, 2 * own < reciprocal)


def _gap(level: Level, value: Floats, variance: Floats, terms: Floats) -> Interval:
    """A mean of gaps varies like a rate whose cases each count Σg²/Σg."""
    weights = level.job.inputs.sample.weight
    typical = float(weights @ terms**2 / (weights @ terms)) if terms.any() else 1.0
    top = np.fmax(typical, 2 * value)
    rate = _rate(level, value / top, variance / top**2, terms)
    return replace(rate, bounds=top * rate.bounds)


def _gini(level: Level, value: Floats, variance: Floats) -> Interval:
    bias, expected = gini_bias(level, value), level.pooled_moments(pooled_terms(level, "gini"))[0]
    moderated, t = level.moderated(variance, expected, TAIL_WORTH)
    mse = variance / level.design.captured + bias**2
    if level.job.inputs.sample.design.replication is not None:
        mse = variance  # as the survey's maker defines it
    return Interval(
        score_bounds(value + bias, moderated, t), mse, _LOW_VARIANCE, 2 * mse < moderated
    )


def _quintile_ratio(level: Level, value: Floats, variance: Floats, power: int) -> Interval:
    centre, own = log_quintile_share(level)
    expected = level.pooled_moments(pooled_terms(level, "s20_s80"))[0]
    moderated, t = level.moderated(own, expected, TAIL_WORTH)
    bounds = np.sort(np.exp(power * score_bounds(centre, moderated, t).clip(-20, 0)), axis=0)
    bias = np.nan_to_num(np.exp(power * centre) - value)
    mse = variance / level.design.captured + bias**2
    bounds = np.where(np.isnan(bounds), score_bounds(value, variance, level.t), bounds)
    return Interval(bounds, mse, _LOW_VARIANCE, 2 * mse < moderated * value**2)


def _quantile(level: Level, value: Floats, variance: Floats, p: float) -> Interval:
    """Woodruff's (1952): an interval for the share below the quantile, turned into responses."""
    y = level.job.inputs.sample.y
    sides = [side.astype(float) for side in (y < value[level.group], y <= value[level.group])]
    below, up_to = map(level.means, sides)
    binomial = below * (1 - below) + up_to * (1 - up_to)
    own = divide(np.add(*map(level.variance_of_mean, sides)), binomial * (binomial > 1e-12))
    sizes = level.expected_sizes((y <= np.quantile(y, p)).astype(float))
    reciprocal, t = level.moderated(own, 1 / sizes)
    error = np.sqrt(p * (1 - p) * reciprocal)
    shares = p + np.outer([-1, 1], t * error)
    bounds, is_cut = level.quantiles(shares), (shares[0] < 0) | (shares[1] > 1)
    is_short = is_cut | (bounds[0] == bounds[1])
    bounds = np.where(is_short, _union(bounds, score_bounds(value, variance, t)), bounds)
    # On a heap a density says little: another sample gives this value, or the next heap.
    on_heap = (up_to - below > error) & (level.sums(sides[1] - sides[0]) > 2)
    if on_heap.any():
        spread = ((level.quantiles(p + np.outer(_SCORES, error)) - value) ** 2).mean(axis=0)
        variance = np.where(on_heap, np.maximum(variance, spread), variance)
    return Interval(bounds, variance, _CUT, is_cut)


def _median_gap(level: Level, value: Floats, variance: Floats, line: float) -> Interval:
    """Woodruff's, among the poor."""
    y, captured = level.job.inputs.sample.y, level.design.captured
    poor, median = gaps(y, line, 0), (1 - value) * line
    of_share = level.variance_of_mean(poor * ((y <= median[level.group]) - 0.5))
    half_a_respondent = level.design.terms[:, 0] / 2
    reach = level.t * np.sqrt(of_share / captured) + half_a_respondent
    shares = level.means(poor) / 2 + np.outer([1, -1], reach)
    bounds = (1 - level.quantiles(shares) / line).clip(0)
    is_few = level.sums(poor) < FEWEST_POOR
    # The error of an estimated line counts in an area that has much of the sample.
    is_large = (level.job.estimate.poverty_line is None) & (5 * level.respondents > len(y))
    is_short = is_few | is_large | (bounds[0] >= bounds[1].clip(max=1))
    bounds = np.where(is_short, _union(bounds, score_bounds(value, variance, level.t)), bounds)
    return Interval(bounds, variance / captured, _FEW_POOR, is_few)


def _union(first: Floats, second: Floats) -> Floats:
    return np.stack([np.fmin(first[0], second[0]), np.fmax(first[1], second[1])])

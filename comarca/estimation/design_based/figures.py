"""Direct estimates: each area's own respondents with their weights, and the design variance."""

from collections.abc import Mapping, Sequence

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.areas import grouping_by
from comarca.estimation.chain.indicators import (
    POVERTY_SHARE,
    indicators_by_group,
    line_of,
    poverty_line,
)
from comarca.estimation.chain.inputs import Grouping
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures
from comarca.estimation.design_based.variances import area_weights, sampling_of, weight_shares
from comarca.methods.arrays import Bools, Floats, Ints, divide, group_means, group_sums
from comarca.methods.direct.design_variance import replicate_factors
from comarca.methods.direct.linearisation import Linearised, linearise
from comarca.methods.indicators import distribution
from comarca.methods.numerics.ragged import blocks_of
from comarca.schemas.estimate import NATION
from comarca.schemas.indicators import LINEAR, WITH_POVERTY_LINE

# A standard error this small beside its figure is rounding error, from equal responses.
_ROUNDING = 1e-12
_SINGLE_ROUNDING, _MOST_SPELLINGS = 2.0**-22, 4


def direct_figures(job: Job) -> Mapping[str, Figures]:
    """Linearised variances whatever the job's `mse`. A caller's indicator takes replicates.

    A survey's own replicates recompute a mean and a Gini coefficient. What rests on a quantile
    stays linearised, since the jackknife fails for it.
    """
    names, line = job.estimate.indicators, poverty_line(job, job.inputs.sample.y)
    own = [name for name in names if name in job.own_indicators]
    if job.inputs.sample.design.replication is not None and "gini" in names:
        own.append("gini")
    figures = linearised_figures(job, [name for name in names if name not in own], line)
    if own:
        figures |= _replicated(job, own)
    return {name: figures[name] for name in names}


def linearised_figures(job: Job, names: list[str], line: float) -> dict[str, Figures]:
    values: dict[str, list[Floats]] = {name: [] for name in names}
    variances: dict[str, list[Floats]] = {name: [] for name in names}
    is_estimated = job.estimate.poverty_line is None and set(names) & set(WITH_POVERTY_LINE)
    line_terms, line_variance = _line_error(job) if is_estimated else (None, 0.0)
    clusters = []
    for grouping in job.areas.groupings:
        crossing, shares = sampling_of(job, grouping), weight_shares(job, grouping)
        clusters.append(crossing.cluster_counts)
        agree = _responses_agree(job, grouping)
        for name, part in _linear_parts(job, grouping, names, line).items():
            is_sum = name == "total" and job.inputs.domains.sizes is None
            variance = crossing.variance(part.terms, None if is_sum else shares)
            variance, slope = np.where(agree & (not is_sum), 0.0, variance), part.line_slope
            if line_terms is not None and slope.any():
                covariance = crossing.covariance(part.terms, line_terms)
                with_line = variance + 2 * slope * covariance + slope**2 * line_variance
                # The line's error alone would make a sample with nobody poor look precise.
                variance = np.where(_is_rounding(variance, part.value), 0.0, with_line.clip(0))
            values[name].append(part.value)
            variances[name].append(variance)
    counts = np.concatenate(clusters)
    return {n: _figures(job, np.hstack(values[n]), np.hstack(variances[n]), counts) for n in names}


def _linear_parts(
    job: Job, grouping: Grouping, names: list[str], line: float
) -> dict[str, Linearised]:
    sample, count = job.inputs.sample, len(grouping.labels)
    group, weights = grouping.of_domain[sample.domain], area_weights(job, grouping)
    others = [name for name in names if name not in LINEAR]
    parts = linearise(others, sample.y, weights, group, count, line) if others else {}
    mean, no_slope = group_means(sample.y, weights, group, count), np.zeros(count)
    weight = group_sums(weights, group, count)
    terms = weights * (sample.y - mean[group]) / weight[group]
    if "mean" in names:
        parts["mean"] = Linearised(mean, terms, no_slope)
    if "total" in names and (sizes := _sizes(job, grouping)) is not None:
        parts["total"] = Linearised(mean * sizes, terms * sizes[group], no_slope)
    elif "total" in names:
        parts["total"] = Linearised(mean * weight, weights * sample.y, no_slope)
    return parts


def _line_error(job: Job) -> tuple[Floats, float]:
    """The respondents' terms of the estimated poverty line, and its variance."""
    sample = job.inputs.sample
    nation = np.zeros_like(sample.domain)
    median = linearise(["median"], sample.y, sample.weight, nation, 1, np.nan)["median"]
    terms = POVERTY_SHARE * median.terms
    whole = sampling_of(job, grouping_by(job.inputs.domains, NATION))
    return terms, float(whole.variance(terms)[0])


def _replicated(job: Job, names: list[str]) -> dict[str, Figures]:
    values, clusters = direct_values(job, names), cluster_counts(job)
    if (given := job.inputs.sample.design.replication) is not None:
        worlds = [direct_values(job, names, factors) for factors in given.factors.T]
        errors = {n: np.stack([world[n] - values[n] for world in worlds], axis=1) for n in names}
        return {n: _figures(job, values[n], given.variance(errors[n]), clusters) for n in names}
    streams = [job.stream("replicate", number) for number in range(job.estimate.replicates)]
    figures = {}
    for name, replicates in replicate_values(job, names, streams).items():
        squares = (replicates - values[name]) ** 2
        variance = divide(np.nansum(squares, axis=0), np.isfinite(squares).sum(axis=0))
        figures[name] = _figures(job, values[name], variance, clusters)
    return figures


def replicate_values(
    job: Job, names: Sequence[str], streams: Sequence[np.random.Generator]
) -> dict[str, Floats]:
    design = job.inputs.sample.design
    factors = (replicate_factors(design.stratum_of_cluster, random) for random in streams)
    worlds = [direct_values(job, names, factor[design.cluster]) for factor in factors]
    return {name: np.stack([world[name] for world in worlds]) for name in names}


def direct_values(
    job: Job, names: Sequence[str], factors: Floats | None = None
) -> dict[str, Floats]:
    """(A,) by indicator, with the weights times (n,) factors."""
    sample, line = job.inputs.sample, poverty_line(job, job.inputs.sample.y)
    scale = np.ones(len(sample.y)) if factors is None else factors
    kept = scale != 0
    y = sample.y[kept]
    if factors is not None and np.isfinite(line) and kept.any():
        line = line_of(job, distribution(y, (sample.weight * factors)[kept]))
    levels = []
    for grouping in job.areas.groupings:
        group, count = grouping.of_domain[sample.domain[kept]], len(grouping.labels)
        units = (y, (area_weights(job, grouping) * scale)[kept])
        level = indicators_by_group(job, names, blocks_of(group, count), count, units, line, True)
        if "total" in names and (sizes := _sizes(job, grouping)) is not None:
            level["total"] = group_means(*units, group, count) * sizes
        elif "total" in names and factors is not None:
            level["total"] = np.nan_to_num(level["total"])
        levels.append(level)
    return {name: np.concatenate([level[name] for level in levels]) for name in names}


def _figures(job: Job, value: Floats, variance: Floats, clusters: Ints) -> Figures:
    variance = np.where(_is_rounding(variance, value), 0.0, variance)
    variance = np.where(job.is_fully_observed, 0.0, np.where(clusters > 1, variance, np.nan))
    return Figures(value, np.where(np.isfinite(value), variance, np.nan))


def _is_rounding(variance: Floats, value: Floats) -> Bools:
    return np.asarray(variance <= (_ROUNDING * value) ** 2)


def _responses_agree(job: Job, grouping: Grouping) -> Bools:
    """(G,) but for rounding, as when some of them passed through a 4-byte float."""
    sample, count = job.inputs.sample, len(grouping.labels)
    group = grouping.of_domain[sample.domain]
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, group, sample.y)
    np.maximum.at(high, group, sample.y)
    is_close = (low <= high) & (high - low <= _SINGLE_ROUNDING * np.abs(high))
    # Many values that close together are a real spread about a large origin.
    rows = is_close[group]
    spellings = np.unique(np.column_stack([group[rows], sample.y[rows]]), axis=0)[:, 0]
    are_few = np.bincount(spellings.astype(np.int64), minlength=count) <= _MOST_SPELLINGS
    return np.asarray(is_close & are_few)


def cluster_counts(job: Job) -> Ints:
    return np.concatenate([sampling_of(job, g).cluster_counts for g in job.areas.groupings])


def _sizes(job: Job, grouping: Grouping) -> Floats | None:
    """What turns means into totals. Without it a total is the weighted sum."""
    if (sizes := job.inputs.domains.sizes) is not None:
        return group_sums(sizes, grouping.of_domain, len(grouping.labels))
    if not job.inputs.sample.has_weights:
        raise InputError(
            f"Estimate `{job.estimate.name}`: a total needs survey weights or population sizes. "
            "Set the survey's `weight`, or add a [register], or [totals] with `size`."
        )
    return None

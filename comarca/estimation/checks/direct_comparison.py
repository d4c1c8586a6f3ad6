"""Diagnostics of any model against the direct estimates (Brown and others 2001)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from comarca.errors import listing
from comarca.estimation.chain.areas import grouping_by
from comarca.estimation.chain.findings import Check, Findings, Series
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures
from comarca.estimation.checks.spatial_pattern import morans_check
from comarca.estimation.design_based.direct_estimates import (
    Directs,
    binary_views,
    directs_of,
    modelled,
    reciprocal_sizes,
    smoothed,
    unsampled_share,
    variance_power,
)
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.model_error import brown_checks
from comarca.schemas.estimate import NATION
from comarca.schemas.indicators import ADDITIVE, PERCENTILE

FEWEST_DOMAINS = 8
# The direct estimate of an indicator that does not add up is biased in a smaller sample.
FEWEST_FOR_NONLINEAR = 20
FEWEST_TO_SHOW = 3
# A release has dozens of these checks, so each asks for attention only on strong evidence,
# and only of a departure that is large enough to matter.
SIGNIFICANT = 0.003
NOTABLE_SLOPE = 0.05
NOTABLE_MISFIT = 1.25
NOTABLE_SHORTFALL = 0.03
NOTABLE_DIFFERENCE = 0.01


@dataclass(frozen=True, repr=False)
class Pairs:
    """The m domains in which both estimates can be compared."""

    indicator: str
    adds_up: bool
    domain: Ints
    direct: Floats
    variances: Floats  # smoothed: a small sample's own is too often near zero to divide by
    model: Floats
    mse: Floats | None


def compare_with_direct(job: Job, figures: Mapping[str, Figures]) -> Findings:
    if job.estimate.offer.is_design_based:
        return Findings()
    if not job.estimate.offer.has_categories:
        return _compare(job, figures, {name: name for name in job.estimate.indicators})
    return sum((_compare(one, figures, names) for one, names in binary_views(job)), Findings())


def _compare(job: Job, figures: Mapping[str, Figures], names: Mapping[str, str]) -> Findings:
    """`names` gives the published name of each of the job's indicators."""
    directs = directs_of(job)
    checks: list[Check] = []
    series = []
    for kind, name in names.items():
        figure, direct = figures[name], directs[modelled(kind)]
        series.append(_series(job, kind, name, figure, direct))
        if kind != "total" or "mean" not in names:
            checks += _checks(job, _pairs(job, kind, name, figure, direct))
    return Findings(checks=tuple(checks), series=tuple(series))


def _size(job: Job, indicator: str) -> Floats:
    sizes = job.inputs.domains.sizes
    return sizes if indicator == "total" and sizes is not None else np.ones(job.domain_count)


def _series(job: Job, kind: str, name: str, figure: Figures, directs: Directs) -> Series:
    model, size = figure.value[: job.domain_count], _size(job, kind)
    is_shown = np.isfinite(model + directs.value) & ~(job.sample_sizes < FEWEST_TO_SHOW)
    value = directs.value * size
    # A direct quantile is one respondent's value, and a caller's own indicator may be.
    if kind == "median" or PERCENTILE.fullmatch(kind) or kind in job.own_indicators:
        value = np.full_like(value, np.nan)
    se, domain = np.sqrt(directs.variance) * size, np.flatnonzero(is_shown)
    return Series("direct", model[domain], value[domain], name, se[domain], domain)


def _pairs(job: Job, kind: str, name: str, figure: Figures, directs: Directs) -> Pairs:
    size, domains = _size(job, kind), slice(job.domain_count)
    model = divide(figure.value[domains], size)
    mse = None if figure.mse is None else divide(figure.mse[domains], size**2)
    if directs.is_rate and not (job.estimate.variance and job.has_binary_response):
        variances = reciprocal_sizes(job, directs) * _binomial_variances(model, mse)
    else:
        unit = np.where(model > 0, model, 1.0) ** (variance_power(job, directs) * (model > 0).all())
        variances = smoothed(job, directs, unit) * unit
    variances = variances * unsampled_share(job)
    is_usable = np.isfinite(model + directs.value) & (variances > 0) & ~job.is_census
    if mse is not None:
        is_usable &= np.isfinite(mse)
    if kind not in ADDITIVE:
        is_usable &= ~(job.sample_sizes < FEWEST_FOR_NONLINEAR)
    d = np.flatnonzero(is_usable)
    errors = None if mse is None else mse[d]
    return Pairs(name, kind in ADDITIVE, d, directs.value[d], variances[d], model[d], errors)


def _binomial_variances(rates: Floats, mse: Floats | None) -> Floats:
    """p(1 − p) at the model's rate, kept one standard error away from 0 and 1."""
    margin = 0.0 if mse is None else np.sqrt(np.nan_to_num(mse)).clip(max=0.5)
    rates = rates.clip(margin, 1 - margin)
    return rates * (1 - rates)


def _checks(job: Job, pairs: Pairs) -> Iterator[Check]:
    count = len(pairs.domain)
    if pairs.adds_up and count:
        for level in (NATION, *job.inputs.domains.groupings):
            yield _agreement(job, pairs, level)
    gaps = pairs.direct - pairs.model
    yield from morans_check(job, pairs.indicator, pairs.domain, gaps, pairs.variances, pairs.mse)
    if pairs.mse is None:
        return
    if count < FEWEST_DOMAINS:
        verdict = f"Only {count} domains have a sample that can test the {pairs.indicator}."
        yield Check(f"goodness_of_fit:{pairs.indicator}", None, verdict)
        return
    arrays = (pairs.direct, pairs.variances, pairs.model, pairs.mse)
    if line := brown_checks.bias_line(*arrays):
        yield _bias(pairs.indicator, line)
    yield _goodness_of_fit(pairs.indicator, brown_checks.wald(*arrays), count)
    yield _overlap(pairs.indicator, brown_checks.overlap(*arrays, job.level), count, job.level)
    gain = float(np.median(np.sqrt(pairs.mse / pairs.variances)))
    verdict = (
        f"In the median domain the model's error for the {pairs.indicator} is {gain:.0%} of the "
        "direct estimate's smoothed standard error."
    )
    yield Check(f"error_ratio:{pairs.indicator}", gain, verdict)


def _bias(name: str, line: brown_checks.Line) -> Check:
    excess = abs(line.slope - 1) - line.leeway
    is_off = excess > max(NOTABLE_SLOPE, -ndtri(SIGNIFICANT / 2) * line.slope_se)
    verdict = (
        f"Direct regressed on model estimates of the {name} gives a slope of {line.slope:.2f} "
        f"(standard error {line.slope_se:.2f})"
    )
    if not is_off:
        verdict += ", which a sound model can give."
    elif line.slope > 1:
        verdict += ": the model understates the differences between domains."
    else:
        verdict += ": the model overstates the differences between domains."
    return Check(f"direct_slope:{name}", line.slope, verdict, is_off)


def _goodness_of_fit(name: str, wald: brown_checks.Wald, count: int) -> Check:
    is_off = wald.p_value < SIGNIFICANT and wald.statistic > NOTABLE_MISFIT * count
    amount = "more than" if is_off else "no more than"
    verdict = (
        f"Direct and model estimates of the {name} differ by {amount} their errors allow "
        f"(W = {wald.statistic:,.0f} in {count:,} domains)."
    )
    verdict += " The model is biased, or its MSE is too small." if is_off else ""
    return Check(f"goodness_of_fit:{name}", wald.p_value, verdict, is_off)


def _overlap(name: str, overlap: brown_checks.Overlap, count: int, level: float) -> Check:
    is_off = overlap.p_value < SIGNIFICANT and overlap.share < level - NOTABLE_SHORTFALL
    verdict = (
        f"The direct and the model interval of the {name} overlap in {overlap.share:.1%} of "
        f"{count:,} domains; {100 * level:g}% or more is expected."
    )
    verdict += " The model's intervals are too narrow or misplaced." if is_off else ""
    return Check(f"interval_overlap:{name}", overlap.share, verdict, is_off)


def _agreement(job: Job, pairs: Pairs, level: str) -> Check:
    grouping = grouping_by(job.inputs.domains, level)
    found = brown_checks.agreement(
        pairs.direct,
        pairs.model,
        pairs.variances + (0.0 if pairs.mse is None else pairs.mse),
        _weights(job)[pairs.domain],
        grouping.of_domain[pairs.domain],
        len(grouping.labels),
    )
    z, relative = np.nan_to_num(found.z), np.nan_to_num(found.relative, nan=np.inf)
    limit = -ndtri(SIGNIFICANT / 2 / np.isfinite(found.z).sum())
    is_off = (np.abs(z) > limit) & (np.abs(relative) > NOTABLE_DIFFERENCE)
    worst, name = int(np.abs(z).argmax()), pairs.indicator
    where = "the nation" if level == NATION else f"each {level}"
    verdict = f"Summed to {where}, the {name} agrees with the direct estimate"
    if is_off.any():
        labels = listing(grouping.labels[area] for area in np.flatnonzero(is_off))
        verdict = f"Summed to {where}, the {name} departs from the direct estimate"
        verdict += "" if level == NATION else f" in {labels}"
    if level == NATION and np.isfinite(relative[0]) and len(pairs.domain) >= FEWEST_DOMAINS:
        verdict += f" ({relative[0]:+z.1%}, or {abs(z[0]):.1f} standard errors)."
    else:
        verdict += f" (by {abs(z[worst]):.1f} standard errors at most)."
    verdict += " Add covariates, or set `benchmark`." if is_off.any() else ""
    return Check(f"agreement:{level}:{name}", float(z[worst]), verdict, bool(is_off.any()))


def _weights(job: Job) -> Floats:
    """(D,) those that add the domains' direct estimates up to a larger area's."""
    sample, sizes = job.inputs.sample, job.inputs.domains.sizes
    if not job.estimate.is_area_level:
        return group_sums(sample.weight, sample.domain, job.domain_count)
    if sizes is not None:
        return sizes
    return job.sample_sizes if np.isfinite(job.sample_sizes).all() else np.ones(job.domain_count)

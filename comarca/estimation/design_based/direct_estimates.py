"""Direct estimates by domain, whatever form the survey has, and their smoothed variances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.areas import require_sizes
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.figures import direct_figures
from comarca.estimation.design_based.information import information_of
from comarca.estimation.design_based.variances import variance_terms
from comarca.methods.arrays import Floats, divide
from comarca.methods.direct import sampling_variances
from comarca.methods.direct.sampling_variances import VarianceTerms
from comarca.methods.direct.supplied_variances import (
    are_binomial,
    reciprocal_without_cases,
    without_rounding_noise,
)

# A domain's own variance and the variance function count alike at this many degrees of freedom.
FUNCTION_FREEDOM = 100.0


@dataclass(frozen=True, repr=False)
class Directs:
    """One indicator. A total appears as its mean."""

    value: Floats  # (D,) NaN without a sample
    variance: Floats  # (D,) as the design or the delivery gives it; NaN where it gives none
    design: VarianceTerms
    is_rate: bool


def modelled(indicator: str) -> str:
    return "mean" if indicator == "total" else indicator


def directs_of(job: Job) -> dict[str, Directs]:
    """By indicator, with `mean` in the place of `total`."""
    estimate = job.estimate
    names = tuple(dict.fromkeys(map(modelled, estimate.indicators)))
    if estimate.is_area_level:
        return {name: _supplied(job, name) for name in names}
    by_domain = estimate.model_copy(update={"indicators": names, "aggregate": ()})
    design = variance_terms(job, job.areas.groupings[0])
    unknown = np.full(job.domain_count, np.nan)
    return {
        name: Directs(
            figure.value,
            unknown if figure.mse is None else figure.mse,
            design,
            _is_rate(job, name),
        )
        for name, figure in direct_figures(replace(job, estimate=by_domain)).items()
    }


def binary_views(job: Job) -> Iterator[tuple[Job, dict[str, str]]]:
    """A multinomial's shares and ratios as binary responses, with their published names."""
    estimate, categories = job.estimate, job.inputs.categories
    for category in categories:
        names = {k: f"{'share' if k == 'mean' else k}={category}" for k in estimate.indicators}
        yield _binary_view(job, (category,), categories, estimate.indicators), names
    for name, ratio in estimate.ratios.items():
        if set(ratio.numerator) <= set(ratio.denominator):
            yield _binary_view(job, ratio.numerator, ratio.denominator, ("mean",)), {"mean": name}


def _binary_view(
    job: Job, cases: Sequence[str], among: Sequence[str], indicators: tuple[str, ...]
) -> Job:
    sample, is_counts = job.inputs.sample, job.estimate.is_area_level
    y, trials = (sample.y @ np.isin(job.inputs.categories, part) for part in (cases, among))
    rows = trials > 0
    sample = replace(
        sample,
        **{name: getattr(sample, name)[rows] for name in ("domain", "x", "weight", "persons")},
        y=y[rows],
        trials=trials[rows] if is_counts else None,
        design=sample.design.of_rows(rows),
    )
    keys = {"response": "y", "trials": "n" if is_counts else None, "indicators": indicators}
    estimate = job.estimate.model_copy(update=keys)
    return replace(job, estimate=estimate, inputs=replace(job.inputs, sample=sample))


def _supplied(job: Job, name: str) -> Directs:
    sample, sizes = job.inputs.sample, job.sample_sizes
    value, variance = np.full((2, job.domain_count), np.nan)
    value[sample.domain] = sample.y
    if sample.variance is None:
        value = divide(value, sizes)
        variance = divide(value * (1 - value), (sizes - 1).clip(0))
        return Directs(value, variance, sampling_variances.from_sizes(sizes), is_rate=True)
    variance[sample.domain] = sample.variance
    if job.estimate.indicators == ("total",):
        population = require_sizes(job.inputs.domains, "A supplied total")
        value, variance = divide(value, population), divide(variance, population**2)
    variance = without_rounding_noise(value, variance)
    is_rate = _is_rate(job, name) or (
        name == "mean" and job.estimate.scale == "none" and are_binomial(value, variance, sizes)
    )
    return Directs(value, variance, sampling_variances.from_sizes(sizes), is_rate)


def _is_rate(job: Job, name: str) -> bool:
    return name == "poverty_rate" or (name == "mean" and job.has_binary_response)


def smoothed(job: Job, directs: Directs, unit: Floats | float = 1.0, fully: bool = False) -> Floats:
    """(D,) variances divided by `unit`, `fully` or partly smoothed. NaN if impossible."""
    observed = directs.variance / directs.design.captured / unit
    return _smoothed(job, observed, _own_freedom(job, directs), directs.design.terms, fully)


def reciprocal_sizes(job: Job, directs: Directs, fully: bool = False) -> Floats:
    """(D,) for rates p, the variance over p(1 − p): one over the effective sample size."""
    design, binomial = directs.design, directs.value * (1 - directs.value)
    if job.estimate.trials:
        return design.terms[:, 0]
    if job.estimate.variance:
        observed = divide(directs.variance, binomial)
        found = _smoothed(job, observed, design.freedom, design.terms, fully)
        unknown = (binomial == 0) & np.isnan(job.sample_sizes)
        return np.where(unknown, reciprocal_without_cases(directs.value, observed), found)
    variance = directs.variance / design.captured
    # The mean of p̂(1 − p̂) is p(1 − p) less the variance. A sample with few cases says little.
    observed = divide(variance, binomial + variance)
    freedom = design.freedom * np.nan_to_num(4 * binomial)
    found = _smoothed(job, observed, freedom, design.terms, fully)
    return np.where(np.isnan(found), design.terms[:, -1], np.minimum(found, 1))


def unsampled_share(job: Job) -> Floats:
    """(D,) the finite-population correction. Supplied variances have their own."""
    if job.inputs.domains.sizes is None or job.estimate.variance:
        return np.ones(job.domain_count)
    return 1 - information_of(job, job.inputs.sample.y[:, None]).seen


def variance_power(job: Job, directs: Directs) -> float:
    """k, such that the variance of a respondents' amount goes as its level to the power k."""
    if job.estimate.is_area_level or (directs.value < 0).any():
        return 0.0
    observed = directs.variance / directs.design.captured
    ratios = divide(observed, smoothed(job, directs, fully=True))
    return sampling_variances.level_power(ratios, directs.value, _own_freedom(job, directs))


def _own_freedom(job: Job, directs: Directs) -> Floats:
    freedom, sample = directs.design.freedom, job.inputs.sample
    if job.estimate.is_area_level:
        return freedom
    return freedom * sampling_variances.tail_discount(sample.y, sample.domain, len(freedom))


def own_shares(job: Job, directs: Directs) -> Floats:
    """(D,) the weight of a domain's own variance in its smoothed one."""
    freedom = _own_freedom(job, directs)
    return freedom / (freedom + FUNCTION_FREEDOM)


def _smoothed(job: Job, observed: Floats, freedom: Floats, terms: Floats, fully: bool) -> Floats:
    is_supplied, is_usable = job.estimate.variance is not None, observed > 0
    # Among respondents a zero is a draw like any other. In a delivery it stands for "unknown".
    counted = np.where(job.is_census | (is_supplied & ~is_usable), 0.0, freedom)
    fitted = sampling_variances.variance_function(observed, counted, terms)
    if is_supplied and is_usable.any():  # without its sample size, assume the worst of a domain
        fitted = np.where(np.isnan(fitted), observed[is_usable].max(), fitted)
    if fully:
        return fitted
    if is_supplied:
        return np.where(is_usable, observed, fitted)
    return sampling_variances.blended(observed, counted, fitted, FUNCTION_FREEDOM)

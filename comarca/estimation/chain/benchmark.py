"""Benchmarking to the direct estimate of the nation or of each region."""

from dataclasses import replace

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.areas import grouping_by, require_sizes
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Prediction, Values
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.benchmarking import scaled_to, shifted_to
from comarca.schemas.indicators import ADDITIVE, LINEAR

LARGE_ADJUSTMENT = 0.1


def benchmarked(job: Job, values: Values, direct: Values) -> Values:
    """(B, A) values with the additive indicators benchmarked, from (B, D) direct estimates."""
    if job.estimate.benchmark is None:
        return values
    return {
        name: _benchmarked(job, name, by_area, _direct_of(name, direct))
        if name in ADDITIVE
        else by_area
        for name, by_area in values.items()
    }


def benchmarked_prediction(job: Job, prediction: Prediction) -> Prediction:
    # A multinomial benchmarks its shares together, so that they still add to one.
    if job.estimate.benchmark is None or job.estimate.offer.has_categories:
        return prediction
    figures, findings = dict(prediction.figures), prediction.findings
    for name, figure in prediction.figures.items():
        if figure.change_in is not None:
            continue  # it is the difference of benchmarked levels already
        if name not in ADDITIVE:
            findings += Findings(
                notes=(Note("not benchmarked: it does not add up", None, "ok", name),)
            )
            continue
        _require_every_domain(job, figure)
        direct = _direct_of(name, prediction.direct)[None]
        value = _benchmarked(job, name, figure.value[None], direct)[0]
        # A posterior's MSE grows by the squared move (Datta and others 2011).
        mse = None if figure.mse is None else figure.mse + (value - figure.value) ** 2
        figures[name] = replace(figure, value=value, mse=mse)
        findings += describe_benchmark(job, name, figure.value, value, direct[0])
    return replace(prediction, figures=figures, findings=findings)


def describe_benchmark(
    job: Job, name: str, before: Floats, after: Floats, direct: Floats
) -> Findings:
    unmet = np.isnan(_targets(job, direct[None])[0])[_regions(job)[0]]
    note = Note("not benchmarked: its region has no respondents", unmet, "caution", name)
    return Findings(checks=(_size_check(job, name, before, after),), notes=(note,))


def _direct_of(name: str, direct: Values) -> Floats:
    return direct["mean"] if name == "total" and name not in direct else direct[name]


def _regions(job: Job) -> tuple[Ints, int]:
    grouping = grouping_by(job.inputs.domains, str(job.estimate.benchmark))
    return grouping.of_domain, len(grouping.labels)


def _targets(job: Job, direct: Floats) -> Floats:
    """(B, R) Hájek means by region, which are the domains' weighted by their sums of weights."""
    sample = job.inputs.sample
    weights = group_sums(sample.weight, sample.domain, job.domain_count)
    if job.estimate.is_area_level:
        weights = require_sizes(job.inputs.domains, "`benchmark`")
    known = np.isfinite(direct)
    totals = group_sums(np.where(known, direct, 0) * weights, *_regions(job))
    return divide(totals, group_sums(known * weights, *_regions(job)))


def _benchmarked(job: Job, name: str, by_area: Floats, direct: Floats) -> Floats:
    sizes = require_sizes(job.inputs.domains, "`benchmark`")
    region, regions = _regions(job)
    means = by_area[:, : job.domain_count]
    if name == "total":
        means = divide(means, sizes, 0.0)
    targets = _targets(job, direct)
    # A domain that was observed in full is known, so the others take up the difference.
    free = np.where(job.is_census, 0.0, sizes)
    totals = targets * group_sums(sizes, region, regions)
    totals -= group_sums(means * (sizes - free), region, regions)
    is_rate = name == "poverty_rate" or (name in LINEAR and job.has_binary_response)
    adjusted = (shifted_to if is_rate else scaled_to)(means, free, region, totals)
    means = np.where(job.is_census | np.isnan(targets)[:, region], means, adjusted)
    return job.areas.sums(means * sizes) if name == "total" else job.areas.means(means)


def _require_every_domain(job: Job, figure: Figures) -> None:
    if missing := int(np.isnan(figure.value[: job.domain_count]).sum()):
        raise InputError(
            f"Estimate `{job.estimate.name}`: {missing} domains have no estimate, so the others "
            "cannot be made to add up. Remove `benchmark`, or use a model that estimates "
            "unsampled domains, such as mixed."
        )


def _size_check(job: Job, name: str, before: Floats, after: Floats) -> Check:
    domains = slice(job.domain_count)
    moved = float(divide(np.abs(after - before), np.abs(before), 0.0)[domains].max())
    verdict = f"Benchmarking moved the {name} of a domain by {moved:.1%} at most."
    if moved > LARGE_ADJUSTMENT:
        verdict += " Either the model is off, or these direct estimates are too noisy as targets."
    return Check(f"benchmark_adjustment:{name}", moved, verdict, moved > LARGE_ADJUSTMENT)

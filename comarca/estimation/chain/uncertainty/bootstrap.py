"""The bootstrap of any chain: its batches, its failures, and the MSE that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import chndtrix, ndtri, stdtrit

from comarca.errors import InputError
from comarca.estimation.chain.benchmark import benchmarked
from comarca.estimation.chain.findings import Check, Findings, Note, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Prediction, Values
from comarca.estimation.chain.uncertainty.intervals import range_of
from comarca.estimation.chain.uncertainty.unmodelled import (
    describe_bias,
    describe_unmodelled,
    moments_of,
    unmodelled,
)
from comarca.methods.arrays import Floats, divide
from comarca.methods.model_error import level_dependence
from comarca.methods.model_error.level_dependence import Base, error_sums

# Batch sizes never depend on the number of workers, so neither does any sum.
LINEAR_BATCH = 50
POPULATION_BATCH = 10
MOST_RESPONSES_PER_BATCH = 10_000_000
TOLERATED_FAILURES = 0.05


@dataclass(frozen=True)
class ReplicateErrors:
    """What is kept of a batch of replicates: sums by area, and no unit's data."""

    replicates: int
    failed: int
    sums: Values  # (·, A) by indicator: its `error_sums`
    parameters: Values  # (replicates,) by name
    gaps: Values = field(default_factory=dict)  # (·, A) by indicator: their moments


def batches(job: Job) -> list[range]:
    estimate = job.estimate
    if estimate.uncertainty not in ("bootstrap", "residual_bootstrap"):
        return []
    size = LINEAR_BATCH if estimate.offer.has_cheap_replicates else POPULATION_BATCH
    size = max(1, min(size, MOST_RESPONSES_PER_BATCH // len(job.inputs.sample.y)))
    numbers = range(estimate.replicates)
    return [numbers[start : start + size] for start in numbers[::size]]


def replicate(job: Job, model: Model[Any], fitted: Any, batch: range) -> ReplicateErrors:
    """A batch that raises is run again one by one, so that only the culprits count as failed."""
    try:
        return _errors(job, model, fitted, batch)
    except (ArithmeticError, np.linalg.LinAlgError, InputError):
        if len(batch) == 1:
            return ReplicateErrors(1, 1, {}, {})
    return _merged([replicate(job, model, fitted, range(n, n + 1)) for n in batch])


def with_bootstrap(
    job: Job, prediction: Prediction, parts: Sequence[ReplicateErrors]
) -> Prediction:
    errors = _merged(parts)
    unknown = error_sums(np.full((1, len(job.areas)), np.nan), None)
    figures, own = {}, Findings(checks=(_failure_check(errors),))
    for name, figure in prediction.figures.items():
        figures[name], found = _with_error(job, name, prediction, errors, unknown)
        own += found
        counts = errors.sums.get(name, unknown)[0]
        thin = np.isfinite(figure.value) & (counts < (1 - TOLERATED_FAILURES) * errors.replicates)
        text = f"over {TOLERATED_FAILURES:.0%} of the bootstrap replicates failed"
        own += Findings(notes=(Note(text, thin, "unreliable", name),))
    parameters = tuple(_with_se(p, errors.parameters) for p in prediction.findings.parameters)
    findings = replace(prediction.findings, parameters=parameters)
    return replace(prediction, figures=figures, findings=findings + own)


def _with_error(
    job: Job, name: str, prediction: Prediction, errors: ReplicateErrors, unknown: Floats
) -> tuple[Figures, Findings]:
    """The MSE at the figure's own level, with what the model misses, and its interval."""
    figure, sums = prediction.figures[name], errors.sums.get(name, unknown)
    value, base, power = figure.value, _base(job, name), 0
    if base is not None and not job.estimate.trust_model:
        power = level_dependence.best_power(sums, np.arange(len(value)) < job.domain_count)
    bases = 1.0 if base is None else base.of(value)
    mse = level_dependence.mse_at(sums, power, bases) * prediction.dispersion
    biases, findings = np.zeros(len(value)), Findings()
    if name in errors.gaps:
        missed = unmodelled(job, value, base, prediction.gaps[name], errors.gaps[name])
        missed = missed.times(prediction.exposure)
        findings = describe_unmodelled(job, name, mse, missed)
        if not job.estimate.trust_model:
            in_worlds = level_dependence.bias_at(sums, power, bases)
            biases = in_worlds + missed.biases
            mse = mse - in_worlds**2 + biases**2 + missed.variances
            findings += describe_bias(name, biases, mse)
    if prediction.without_mse is not None:
        mse[prediction.without_mse] = np.nan
    if job.estimate.trust_model or job.estimate.offer.is_design_based:
        return replace(figure, mse=mse, bounds=None), findings
    # A known bias needs less room than noise of the same size.
    offset = np.nan_to_num(divide(biases**2, mse - biases**2, 0.0)).clip(0, 1e4)
    reach = np.sqrt(chndtrix(job.level, 1, offset) / (1 + offset))
    # The MSE is itself estimated, from so many replicates.
    reach *= stdtrit(sums[0].clip(2), (1 + job.level) / 2) / ndtri((1 + job.level) / 2)
    exponent = float(level_dependence.POWERS[power])
    bounds = level_dependence.bounds_at(value, reach, np.sqrt(mse), base or Base(False), exponent)
    return replace(figure, mse=mse, bounds=bounds), findings


def _base(job: Job, name: str) -> Base | None:
    """None where the error cannot follow the level, or where the replicates have it already."""
    if name in job.own_indicators and not job.estimate.offer.is_design_based:
        return Base(is_rate=False)
    low, high = range_of(job, name, Figures(np.empty(0)))
    if job.estimate.offer.is_design_based or low < 0 or "_change_" in name:
        return None
    sizes = job.inputs.domains.sizes
    unit = job.areas.sums(sizes) if name == "total" and sizes is not None else 1.0
    return Base(bool(np.isfinite(high).all()), unit)


def _errors(job: Job, model: Model[Any], fitted: Any, batch: range) -> ReplicateErrors:
    if model.replicate is None:
        raise NotImplementedError(f"the model {job.estimate.model} has no bootstrap")
    worlds = model.replicate(job, fitted, [job.stream("replicate", number) for number in batch])
    estimates = benchmarked(job, worlds.estimates, worlds.direct)
    misses = {name: worlds.truths[name] - values for name, values in estimates.items()}
    succeeded = np.any([np.isfinite(values).any(axis=1) for values in misses.values()], axis=0)
    bases = {name: _base(job, name) for name in estimates}
    return ReplicateErrors(
        replicates=len(batch),
        failed=len(batch) - int(succeeded.sum()),
        sums={
            name: error_sums(misses[name], None if base is None else base.of(estimates[name]))
            for name, base in bases.items()
        },
        parameters=worlds.parameters,
        gaps={
            k: moments_of(gaps, worlds.estimates[k], bases[k]) for k, gaps in worlds.gaps.items()
        },
    )


def _merged(parts: Sequence[ReplicateErrors]) -> ReplicateErrors:
    return ReplicateErrors(
        replicates=sum(part.replicates for part in parts),
        failed=sum(part.failed for part in parts),
        sums={k: np.sum(v, axis=0) for k, v in _by_name([p.sums for p in parts]).items()},
        parameters={k: np.hstack(v) for k, v in _by_name([p.parameters for p in parts]).items()},
        gaps={k: np.sum(v, axis=0) for k, v in _by_name([p.gaps for p in parts]).items()},
    )


def _by_name(parts: Sequence[Values]) -> dict[str, list[Floats]]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: [part[name] for part in parts if name in part] for name in names}


def _with_se(parameter: Parameter, replicated: Values) -> Parameter:
    values = replicated.get(parameter.name, np.empty(0))
    values = values[np.isfinite(values)]
    return replace(parameter, se=float(values.std(ddof=1))) if len(values) > 1 else parameter


def _failure_check(errors: ReplicateErrors) -> Check:
    if errors.failed == 0:
        return Check("failed_replicates", 0, f"All {errors.replicates:,} replicates were fitted.")
    verdict = (
        f"{errors.failed:,} of {errors.replicates:,} replicates could not be fitted. "
        "The MSE rests on the others, and may be too small."
    )
    return Check("failed_replicates", errors.failed, verdict, attention=True)

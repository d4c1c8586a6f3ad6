"""The bootstrap of any chain: its batches, its failures, and the MSE that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.benchmark import benchmarked
from comarca.estimation.chain.findings import Check, Findings, Note, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Prediction, Values
from comarca.estimation.chain.unmodelled import gap_moments, unmodelled, with_unmodelled
from comarca.methods.arrays import Floats, divide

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
    squares: Values  # (A,) by indicator: the sum of squared errors
    counts: Values  # (A,) by indicator: the replicates in that sum
    parameters: Values  # (replicates,) by name
    gaps: Values = field(default_factory=dict)  # (3, A) by indicator: their `gap_moments`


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
            return ReplicateErrors(1, 1, {}, {}, {})
    return _merged([replicate(job, model, fitted, range(n, n + 1)) for n in batch])


def with_bootstrap(
    job: Job, prediction: Prediction, parts: Sequence[ReplicateErrors]
) -> Prediction:
    errors = _merged(parts)
    unknown = np.zeros(len(job.areas))
    figures, own = {}, Findings(checks=(_failure_check(errors),))
    for name, figure in prediction.figures.items():
        counts = errors.counts.get(name, unknown)
        mse = divide(errors.squares.get(name, unknown), counts)
        if name in errors.gaps:
            missed = unmodelled(job, name, figure.value, prediction.gaps[name], errors.gaps[name])
            mse, found = with_unmodelled(job, name, mse, missed)
            own += found
        if prediction.without_mse is not None:
            mse[prediction.without_mse] = np.nan
        figures[name] = replace(figure, mse=mse, bounds=None)
        thin = np.isfinite(figure.value) & (counts < (1 - TOLERATED_FAILURES) * errors.replicates)
        text = f"over {TOLERATED_FAILURES:.0%} of the bootstrap replicates failed"
        own += Findings(notes=(Note(text, thin, "unreliable", name),))
    parameters = tuple(_with_se(p, errors.parameters) for p in prediction.findings.parameters)
    findings = replace(prediction.findings, parameters=parameters)
    return replace(prediction, figures=figures, findings=findings + own)


def _errors(job: Job, model: Model[Any], fitted: Any, batch: range) -> ReplicateErrors:
    if model.replicate is None:
        raise NotImplementedError(f"the model {job.estimate.model} has no bootstrap")
    worlds = model.replicate(job, fitted, [job.stream("replicate", number) for number in batch])
    estimates = benchmarked(job, worlds.estimates, worlds.direct)
    squares = {name: (values - worlds.truths[name]) ** 2 for name, values in estimates.items()}
    usable = {name: np.isfinite(values) for name, values in squares.items()}
    succeeded = np.any([found.any(axis=1) for found in usable.values()], axis=0)
    return ReplicateErrors(
        replicates=len(batch),
        failed=len(batch) - int(succeeded.sum()),
        squares={name: values.sum(axis=0, where=usable[name]) for name, values in squares.items()},
        counts={name: found.sum(axis=0, dtype=float) for name, found in usable.items()},
        parameters=worlds.parameters,
        gaps={name: gap_moments(gaps) for name, gaps in worlds.gaps.items()},
    )


def _merged(parts: Sequence[ReplicateErrors]) -> ReplicateErrors:
    return ReplicateErrors(
        replicates=sum(part.replicates for part in parts),
        failed=sum(part.failed for part in parts),
        squares={k: np.sum(v, axis=0) for k, v in _by_name([p.squares for p in parts]).items()},
        counts={k: np.sum(v, axis=0) for k, v in _by_name([p.counts for p in parts]).items()},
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

"""An estimate's periods as jobs of their own, and how their sampling errors go together."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats, Ints
from comarca.methods.borrowing.overlap import correlation_matrix, made_valid

Result = TypeVar("Result")
NOTABLE_CORRELATION = 0.1


def period_jobs(job: Job) -> list[Job]:
    """Oldest first; the last is the job itself."""
    earlier = job.inputs.history.earlier if job.inputs.history else ()
    return [*(replace(job, inputs=inputs) for inputs in earlier), job]


def period_labels(job: Job) -> tuple[str, ...]:
    return job.inputs.history.periods if job.inputs.history else ("",)


def positions_of(job: Job) -> Ints:
    return job.inputs.history.positions if job.inputs.history else np.zeros(1, dtype=np.int64)


def by_period(job: Job, step: Callable[[Job], Result]) -> list[Result]:
    """A refusal says which earlier period it is about."""
    results = []
    for label, own in zip(period_labels(job), period_jobs(job), strict=True):
        try:
            results.append(step(own))
        except InputError as error:
            if own is job:
                raise
            raise InputError(*(f"In {label}: {problem}" for problem in error.problems)) from None
    return results


def compared_periods(job: Job) -> dict[int, int | None]:
    """For each lag of `changes`, the index of that period; None if it is missing."""
    positions = positions_of(job)
    index = {int(positions[-1] - position): k for k, position in enumerate(positions)}
    return {lag: index.get(lag) for lag in job.estimate.changes}


def persistence(job: Job) -> Floats:
    """(K, T, T) the correlation of one unit's answers; none unless ids show it."""
    overlap = job.inputs.history.overlap if job.inputs.history else None
    by_lag = np.zeros((_answers(job), 0)) if overlap is None else overlap.of_units
    return np.stack([correlation_matrix(own, positions_of(job)) for own in by_lag])


def sampling_correlations(job: Job) -> tuple[Floats, Findings]:
    """(K, T, T) for the K columns of the response."""
    positions, given = positions_of(job), job.estimate.sampling_correlation
    overlap = job.inputs.history.overlap if job.inputs.history else None
    if given is None and overlap is not None:
        matrices = [made_valid(correlation_matrix(own, positions)) for own in overlap.of_errors]
        verdict = f"Estimated from the units that are sampled again: {_by_lag(overlap.of_errors)}."
        return np.stack(matrices), _finding(overlap.of_errors, verdict)
    by_lag = np.array(given or (), dtype=float)
    matrix = correlation_matrix(by_lag, positions)
    if np.linalg.eigvalsh(matrix)[0] < 1e-6:
        raise job.refusal(
            f"no errors can have the correlations {by_lag.tolist()} and none at longer lags, over "
            f"{len(positions)} periods. Let `sampling_correlation` fall off more gradually."
        )
    matrices = [matrix] * _answers(job)
    if len(positions) == 1:
        return np.stack(matrices), Findings()
    used = np.pad(by_lag, (0, int(positions[-1])))[None, : positions[-1]]
    if overlap is not None and (overlap.of_errors - used).mean(axis=0).max() > NOTABLE_CORRELATION:
        verdict = (
            f"The same units are sampled again, so their errors correlate: "
            f"{_by_lag(overlap.of_errors)}. The fit assumes less, and overstates what earlier "
            "periods add. Remove `sampling_correlation`."
        )
        note = Note("the MSE ignores that the periods' samples overlap", status="caution")
        return np.stack(matrices), _finding(used, verdict, True) + Findings(notes=(note,))
    verdict = f"As the spec gives it: {_by_lag(used)}."
    if given is None:
        verdict = (
            "The periods' samples are taken as independent. For a rotating panel, set "
            "`sampling_correlation`, or name the `id` of respondents in [survey]."
        )
    return np.stack(matrices), _finding(used, verdict)


def _answers(job: Job) -> int:
    return len(job.inputs.categories) or 1


def _by_lag(correlations: Floats) -> str:
    mean = correlations.mean(axis=0)
    shown = mean[: max(np.flatnonzero(np.abs(mean) >= 0.005).tolist(), default=0) + 1]
    return ", ".join(f"{value:.2f} at lag {lag}" for lag, value in enumerate(shown[:8], 1))


def _finding(correlations: Floats, verdict: str, attention: bool = False) -> Findings:
    first = float(correlations[:, 0].mean())
    return Findings(checks=(Check("sampling_correlation", first, verdict, attention),))

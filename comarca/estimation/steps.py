"""One estimate from linked inputs to result tables. The flow runs these steps as its tasks."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from typing import Any

from comarca.blas import single_threaded
from comarca.estimation.chain.benchmark import benchmarked_prediction
from comarca.estimation.chain.condensed import at_half_resolution, describe_condensing
from comarca.estimation.chain.findings import Findings
from comarca.estimation.chain.flags import quality_notes
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Outlook, Prediction
from comarca.estimation.chain.tables import tabulate
from comarca.estimation.chain.uncertainty import bootstrap
from comarca.estimation.chain.uncertainty.bootstrap import ReplicateErrors
from comarca.estimation.chain.uncertainty.intervals import with_intervals
from comarca.estimation.chain.uncertainty.tail_error import with_tail_error
from comarca.estimation.checks.direct_comparison import compare_with_direct
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.results import Results

__all__ = ["ReplicateErrors", "batches", "finish", "fit", "outlook", "predict", "replicate", "run"]


def model_of(estimate: EstimateSpec) -> Model[Any]:
    model: Model[Any] = import_module(estimate.offer.module).MODEL
    return model


def fit(job: Job) -> Any:
    model = model_of(job.estimate)
    with single_threaded():
        return model.fit(job)


def outlook(job: Job) -> Outlook:
    of_fit = model_of(job.estimate).outlook
    assert of_fit is not None
    return of_fit(fit(job))


def predict(job: Job, fitted: Any) -> Prediction:
    model = model_of(job.estimate)
    with single_threaded():
        prediction = benchmarked_prediction(job, model.predict(job, fitted))
    if (coarser := at_half_resolution(job)) is None:
        return prediction
    figures = predict(coarser, fit(coarser)).figures
    return replace(prediction, coarser={name: own.value for name, own in figures.items()})


def batches(job: Job) -> list[range]:
    """A direct estimate draws no replicates where the survey brings its own."""
    if job.estimate.offer.is_design_based and job.inputs.sample.design.replication is not None:
        return []
    return bootstrap.batches(job)


def replicate(job: Job, fitted: Any, batch: range) -> ReplicateErrors:
    model = model_of(job.estimate)
    with single_threaded():
        return bootstrap.replicate(job, model, fitted, batch)


def finish(job: Job, prediction: Prediction, errors: Sequence[ReplicateErrors]) -> Results:
    """Add the errors, flags and checks. `errors` are those of `batches(job)`, in that order."""
    if errors:
        prediction = bootstrap.with_bootstrap(job, prediction, errors)
    if (conclude := model_of(job.estimate).conclude) and job.estimate.uncertainty != "none":
        prediction = conclude(job, prediction)
    figures = with_intervals(job, with_tail_error(job, with_intervals(job, prediction.figures)))
    with single_threaded():
        findings = job.inputs.findings + prediction.findings + compare_with_direct(job, figures)
    findings += describe_condensing(figures, prediction.coarser)
    flags = quality_notes(job, replace(prediction, figures=figures))
    return tabulate(job, figures, Findings(notes=flags) + findings)


def run(
    job: Job, workers: int = 1, progress: Callable[[int], None] = lambda replicates: None
) -> Results:
    fitted = fit(job)
    prediction = predict(job, fitted)
    errors = []
    pool = ThreadPoolExecutor(workers)
    try:
        for batch in pool.map(lambda numbers: replicate(job, fitted, numbers), batches(job)):
            errors.append(batch)
            progress(batch.replicates)
    finally:
        pool.shutdown(cancel_futures=True)
    return finish(job, prediction, errors)

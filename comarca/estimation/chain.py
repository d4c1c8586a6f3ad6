"""One estimate from linked inputs to result tables. The flow runs these steps as its tasks."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from comarca.estimation import bootstrap
from comarca.estimation.benchmark import benchmarked_prediction
from comarca.estimation.blas import single_threaded
from comarca.estimation.bootstrap import ReplicateErrors, batches
from comarca.estimation.direct_comparison import compare_with_direct
from comarca.estimation.findings import Findings
from comarca.estimation.flags import quality_notes
from comarca.estimation.inputs import Inputs
from comarca.estimation.intervals import with_intervals
from comarca.estimation.job import Job
from comarca.estimation.model import Prediction
from comarca.estimation.models.table import model_of
from comarca.estimation.tables import tabulate
from comarca.methods.indicators import OwnIndicator
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.results import Results
from comarca.schemas.spec import Spec

__all__ = ["ReplicateErrors", "batches", "finish", "fit", "job_for", "predict", "replicate", "run"]


def job_for(
    spec: Spec,
    estimate: EstimateSpec,
    inputs: Inputs,
    own_indicators: Mapping[str, OwnIndicator] | None = None,
) -> Job:
    return Job(estimate, inputs, spec.seed, spec.level, spec.quality, own_indicators or {})


def fit(job: Job) -> Any:
    model = model_of(job.estimate)
    with single_threaded():
        return model.fit(job)


def predict(job: Job, fitted: Any) -> Prediction:
    model = model_of(job.estimate)
    with single_threaded():
        return benchmarked_prediction(job, model.predict(job, fitted))


def replicate(job: Job, fitted: Any, batch: range) -> ReplicateErrors:
    model = model_of(job.estimate)
    with single_threaded():
        return bootstrap.replicate(job, model, fitted, batch)


def finish(job: Job, prediction: Prediction, errors: Sequence[ReplicateErrors]) -> Results:
    """Add the errors, flags and checks. `errors` are those of `batches(job)`, in that order."""
    if errors:
        prediction = bootstrap.with_bootstrap(job, prediction, errors)
    figures = with_intervals(job, prediction.figures)
    with single_threaded():
        findings = job.inputs.findings + prediction.findings + compare_with_direct(job, figures)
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

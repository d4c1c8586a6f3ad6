"""The stages of one estimate. They may run on any worker, and touch no file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from comarca.estimation import steps
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Prediction
from comarca.estimation.disclosure import guarded, refit
from comarca.estimation.disclosure.exposure import Exposure
from comarca.schemas.results import Results
from comarca.tasks.reading import Prepared
from comarca.tasks.sharing import require_code
from comarca.tasks.step import Sealed, step


@dataclass(frozen=True, repr=False)
class Fitted:
    """The job travels with its fit, so that a cluster is sent the data once."""

    job: Job
    fit: Any
    code: str

    def checked(self) -> "Fitted":
        require_code(self.code)
        return self


@step("fit {name}")
def fit(name: str, prepared: Sealed[Prepared], code: str) -> Sealed[Fitted]:
    job = prepared.value.job
    return Sealed(Fitted(job, steps.fit(job), code).checked())


@step("predict {name}")
def predict(name: str, fitted: Sealed[Fitted]) -> Sealed[Prediction]:
    model = fitted.value.checked()
    return Sealed(steps.predict(model.job, model.fit))


@step("replicates {name} {first}-{last}")
def replicate(
    name: str, first: int, last: int, fitted: Sealed[Fitted]
) -> Sealed[list[steps.ReplicateErrors]]:
    """Replicates count from 1. Each batch keeps its own sums, so the chunking changes no bit."""
    model = fitted.value.checked()
    batches = [batch for batch in steps.batches(model.job) if first <= batch.start + 1 <= last]
    return Sealed([steps.replicate(model.job, model.fit, batch) for batch in batches])


@step("flag {name}")
def finish(
    name: str,
    fitted: Sealed[Fitted],
    prediction: Sealed[Prediction],
    chunks: Sequence[Sealed[list[steps.ReplicateErrors]]],
) -> Sealed[Results]:
    errors = [batch for chunk in chunks for batch in chunk.value]
    return Sealed(steps.finish(fitted.value.checked().job, prediction.value, errors))


@step("refit {name} without exposed respondents")
def refit_without(
    name: str, fitted: Sealed[Fitted], exposure: Sealed[Exposure], workers: int
) -> Sealed[Results | None]:
    return Sealed(refit.refit(fitted.value.checked().job, exposure.value, workers))


@step("guard {name}")
def guard(
    name: str,
    prepared: Sealed[Prepared],
    results: Sealed[Results],
    second: Sealed[Results | None] | None,
    is_unpooled: bool,
) -> Sealed[Results]:
    job, exposure = prepared.value.job, prepared.value.exposure
    tables = results.value, second.value if second else None
    return Sealed(guarded.guard(job, exposure, *tables, is_unpooled))

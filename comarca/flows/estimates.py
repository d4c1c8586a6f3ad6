"""Spreading a run's estimates over its workers, and reusing those that have not changed."""

from collections.abc import Sequence
from typing import Any

from prefect.futures import PrefectFuture

from comarca.deliveries.linking.linked import Linked
from comarca.estimation import steps
from comarca.estimation.steps import model_of
from comarca.flows.runners import Workforce
from comarca.releases.fingerprint import code_version
from comarca.releases.manifest import EstimateRecord
from comarca.releases.plan import Plan
from comarca.releases.publish import method_of
from comarca.releases.reuse import stored_results
from comarca.tasks import estimating, publishing, reading
from comarca.tasks.reading import Prepared
from comarca.tasks.step import Sealed, say

Stages = list[PrefectFuture[Any]]  # each after those that it needs; the last gives the tables
_CHUNKS_PER_WORKER = 2


def estimate_all(
    plan: Sealed[Plan], linked: Sealed[Linked], force: Workforce
) -> tuple[list[EstimateRecord], list[Any]]:
    """Each estimate's record, and its sealed tables or their future, in the spec's order."""
    records, parts = [], dict[str, Any]()
    running: dict[str, Stages] = {}
    for estimate in plan.value.spec.estimates:
        model_of(estimate)  # imported before any thread runs, as two at once can deadlock
    for estimate in plan.value.spec.estimates:
        _await(running, until=force.width)
        name, method = estimate.name, method_of(estimate)
        prepared = reading.prepare(name, plan, linked)
        key, version = prepared.value.key, None
        if stored := stored_results(plan.value.store, plan.value.period, key):
            version, tables = stored
            parts[name] = publishing.reuse(name, version, prepared, Sealed(tables))
            say(f"Kept {name}: unchanged since v{version}.")
        else:
            running[name] = _submit(name, prepared, force)
            parts[name] = running[name][-1]
        records.append(EstimateRecord(name=name, method=method, key=key, reused_from=version))
    plan.value.confirm()  # nothing is read from here on
    _await(running, until=0)
    return records, list(parts.values())


def _submit(name: str, prepared: Sealed[Prepared], force: Workforce) -> Stages:
    def submit(task: Any, **arguments: Any) -> PrefectFuture[Any]:
        future: PrefectFuture[Any] = force.runner.submit(task, {"name": name, **arguments})
        return future

    fitted = submit(estimating.fit, prepared=prepared, code=code_version())
    prediction = submit(estimating.predict, fitted=fitted)
    chunks = [
        submit(estimating.replicate, first=first, last=last, fitted=fitted)
        for first, last in _chunks(steps.batches(prepared.value.job), force.width)
    ]
    tables = submit(estimating.finish, fitted=fitted, prediction=prediction, chunks=chunks)
    return [fitted, prediction, *chunks, tables]


def _chunks(batches: Sequence[range], width: int) -> list[tuple[int, int]]:
    """The first and last replicate of each run of whole batches."""
    size = max(1, -(-len(batches) // (_CHUNKS_PER_WORKER * width)))
    runs = [batches[start : start + size] for start in range(0, len(batches), size)]
    return [(run[0].start + 1, run[-1].stop) for run in runs]


def _await(running: dict[str, Stages], until: int) -> None:
    """Let go of the oldest estimates as they end, since each holds a copy of the register."""
    while len(running) > until:
        name = next(iter(running))
        for stage in running.pop(name):
            stage.result()  # in order, so that a failure is told by the stage that failed
        say(f"Estimated {name}.")

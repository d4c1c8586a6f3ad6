"""Each estimate as a subflow: spread over the workers, or reused if it has not changed."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

from prefect import flow
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run

from comarca.deliveries.linking.linked import Linked
from comarca.estimation import steps
from comarca.estimation.disclosure.guarded import needs_refit
from comarca.estimation.steps import model_of
from comarca.flows.runners import Workforce
from comarca.markup import one_line
from comarca.releases.fingerprint import code_version
from comarca.releases.manifest import EstimateRecord
from comarca.releases.planning.plan import Plan
from comarca.releases.publish import method_of
from comarca.releases.reuse import Part, stored_part
from comarca.tasks import artifacts, estimating, publishing, reading
from comarca.tasks.reading import Prepared
from comarca.tasks.step import Local, Sealed, discreet, say

_CHUNKS_PER_WORKER = 2


@dataclass(frozen=True, repr=False)
class Setting:
    plan: Plan
    force: Workforce
    preparing: threading.Lock  # one at a time, since each goes through the whole register


def estimate_all(plan: Plan, linked: Sealed[Linked], force: Workforce) -> list[Sealed[Part]]:
    """In the spec's order, and as many at once as there are workers: each holds the register."""
    for each in plan.spec.estimates:
        model_of(each)  # imported before any thread runs, as two at once can deadlock
    setting = Local(Setting(plan, force, threading.Lock()))
    pool = ThreadPoolExecutor(force.width)
    try:
        running = [
            pool.submit(copy_context().run, _subflow, each.name, linked, setting)
            for each in plan.spec.estimates
        ]
        parts = [future.result() for future in running]
    except Exception:
        pool.shutdown(cancel_futures=True)  # those under way end, and are recorded as they ended
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    plan.confirm()  # nothing is read from here on
    return parts


def _subflow(name: str, linked: Sealed[Linked], setting: Sealed[Setting]) -> Sealed[Part]:
    return estimate(one_line(name), name, linked, setting)


@flow(flow_run_name="{title}", persist_result=False, validate_parameters=False)
@discreet
def estimate(title: str, name: str, linked: Any, setting: Any) -> Sealed[Part]:
    """Fit, predict, measure the errors and guard the respondents, for one estimate."""
    plan, force = setting.value.plan, setting.value.force
    with setting.value.preparing:
        prepared = reading.prepare(name, Sealed(plan), Sealed(linked.value))
    if stored := stored_part(plan.store, plan.period, prepared.value.key):
        version = int(stored.record.reused_from or 0)
        part = publishing.reuse(name, version, prepared, Sealed(stored)).value
        say(f"Kept {name}: unchanged since v{version}.")
    else:
        part = _compute(name, prepared, force)
        say(f"Estimated {name}.")
    artifacts.add_fit(plan, part)
    record = part.record.model_copy(update={"flow_run_id": str(flow_run.id)})
    return Sealed(Part(record, part.results, part.guarded))


def _compute(name: str, prepared: Sealed[Prepared], force: Workforce) -> Part:
    def submit(task: Any, **arguments: Any) -> PrefectFuture[Any]:
        future: PrefectFuture[Any] = force.runner.submit(task, {"name": name, **arguments})
        return future

    job, exposure = prepared.value.job, prepared.value.exposure
    fitted = submit(estimating.fit, prepared=prepared, code=code_version())
    fitted.result()  # each stage is awaited in order, so that a failure is told by its own stage
    prediction = submit(estimating.predict, fitted=fitted)
    is_unpooled, second = prediction.result().value.is_unpooled, None
    if needs_refit(job, exposure, is_unpooled):
        arguments = {"exposure": Sealed(exposure), "workers": force.width}
        second = submit(estimating.refit_without, fitted=fitted, **arguments)
    chunks = [
        submit(estimating.replicate, first=first, last=last, fitted=fitted)
        for first, last in _chunks(steps.batches(job), force.width)
    ]
    for chunk in chunks:
        chunk.result()
    tables = submit(estimating.finish, fitted=fitted, prediction=prediction, chunks=chunks)
    results = tables.result()
    if second:
        second.result()
    guard: Any = estimating.guard  # it is given futures, which draw the edges
    guarded = guard(name, Sealed(prepared.value), tables, second, is_unpooled)
    record = EstimateRecord(name=name, method=method_of(job.estimate), key=prepared.value.key)
    return Part(record, results.value, guarded.value)


def _chunks(batches: Sequence[range], width: int) -> list[tuple[int, int]]:
    """The first and last replicate of each run of whole batches."""
    size = max(1, -(-len(batches) // (_CHUNKS_PER_WORKER * width)))
    runs = [batches[start : start + size] for start in range(0, len(batches), size)]
    return [(run[0].start + 1, run[-1].stop) for run in runs]

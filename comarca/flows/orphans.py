"""Runs whose process was killed, and which Prefect would show as running for ever.

A run holds a lock for as long as it lives, which the operating system gives up when it dies.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas import filters
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from comarca.files import exclusive, is_locked
from comarca.releases.store import Store

KILLED = "Its process was killed."
_FOLDER = ".runs"


@contextmanager
def alive(store: Store) -> Iterator[None]:
    lock = store.private_folder(store.work_path() / _FOLDER) / f"{flow_run.id}.lock"
    marker = lock.with_suffix(".run")
    try:
        with exclusive(lock):
            marker.touch()  # only under the lock, so that a run that is starting never looks dead
            try:
                yield
            finally:
                marker.unlink(missing_ok=True)
    finally:
        with suppress(OSError):
            lock.unlink()


def close_orphans(store: Store) -> None:
    for marker in (store.work_path() / _FOLDER).glob("*.run"):
        lock = marker.with_suffix(".lock")
        # A run that is not found is on another server, and is left for that one.
        with suppress(OSError, ValueError, ObjectNotFound, httpx.HTTPError):
            if not is_locked(lock):
                if marker.exists():
                    close_as_crashed(UUID(marker.stem))
                marker.unlink(missing_ok=True)
                lock.unlink()


def close_as_crashed(run: UUID) -> None:
    """With its unfinished tasks and subflows."""
    own = filters.FlowRunFilter(id=filters.FlowRunFilterId(any_=[run]))
    below = filters.FlowRunFilter(
        parent_flow_run_id=filters.FlowRunFilterParentFlowRunId(any_=[run])
    )
    with get_client(sync_client=True) as client:
        state = client.read_flow_run(run).state
        for subflow in client.read_flow_runs(flow_run_filter=below):
            close_as_crashed(subflow.id)
        for task in client.read_task_runs(flow_run_filter=own):
            if not (task.state and task.state.is_final()):
                client.set_task_run_state(task.id, Crashed(message=KILLED), force=True)
        if not (state and state.is_final()):
            client.set_flow_run_state(run, Crashed(message=KILLED), force=True)

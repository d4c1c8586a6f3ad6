"""Keeping Prefect's records of runs complete and truthful."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import TaskRunFilter, TaskRunFilterId

from comarca.flows.server.unofficial import send_pending_records
from comarca.tasks.step import finished_tasks

_SECONDS_TO_RECORD = 120
_INCOMPLETE = (
    "Warning: Prefect's server has not recorded the run's last tasks, so its UI may lack them. "
    "The store is not affected. Check that the server is up and its machine is not overloaded."
)


@contextmanager
def complete_records() -> Iterator[None]:
    """Tasks and logs reach the server in the background, and are lost if it stops too soon."""
    finished_tasks.clear()
    try:
        yield
    finally:
        send_pending_records(_SECONDS_TO_RECORD)
        if finished_tasks and not _become_final(list(set(finished_tasks))):
            print(_INCOMPLETE, file=sys.stderr)


def _become_final(last: list[UUID]) -> bool:
    """The server records events in the order sent, so the last few tasks speak for all."""
    deadline = time.monotonic() + _SECONDS_TO_RECORD
    wanted = TaskRunFilter(id=TaskRunFilterId(any_=last))
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            runs = client.read_task_runs(task_run_filter=wanted)
            if sum(run.state is not None and run.state.is_final() for run in runs) == len(last):
                return True
            time.sleep(0.1)
    return False

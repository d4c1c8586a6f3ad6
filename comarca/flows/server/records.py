"""Keeping Prefect's records of runs complete and truthful."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import TaskRunFilter, TaskRunFilterId

from comarca.flows.server.unofficial import send_pending_records
from comarca.tasks.step import finished_tasks

_SECONDS_TO_RECORD = 30


@contextmanager
def complete_records() -> Iterator[None]:
    """Tasks and logs reach the server in the background, and are lost if it stops too soon."""
    finished_tasks.clear()
    try:
        yield
    finally:
        send_pending_records(_SECONDS_TO_RECORD)
        with suppress(httpx.HTTPError):
            _wait_until_final(list(set(finished_tasks)))


def _wait_until_final(last: list[UUID]) -> None:
    """The server records events in the order sent, so the last few tasks speak for all."""
    deadline = time.monotonic() + _SECONDS_TO_RECORD
    with get_client(sync_client=True) as client:
        while last and time.monotonic() < deadline:
            wanted = TaskRunFilter(id=TaskRunFilterId(any_=last))
            runs = client.read_task_runs(task_run_filter=wanted)
            if sum(run.state is not None and run.state.is_final() for run in runs) == len(last):
                return
            time.sleep(0.1)

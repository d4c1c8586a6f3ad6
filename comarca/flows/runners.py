"""Where submitted tasks run: on local threads, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from comarca.failures import RunError
from comarca.machine import cores

_SECONDS_TO_FIND_A_WORKER = 120


@contextmanager
def task_runner(workers: int | None, scheduler: str | None = None) -> Iterator[TaskRunner[Any]]:
    """Threads suffice on one machine, since numpy releases the interpreter's lock."""
    if scheduler is None:
        with ThreadPoolTaskRunner[Any](max_workers=workers or cores()) as threads:
            yield threads
        return
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise RunError('--scheduler needs Dask. Add it with: pip install "comarca[dask]"') from None

    with DaskTaskRunner(address=scheduler) as cluster:
        try:
            cluster.client.wait_for_workers(1, timeout=_SECONDS_TO_FIND_A_WORKER)
        except (OSError, ValueError):
            raise RunError(
                f"No Dask scheduler with a worker answers at {scheduler}. Start them, or correct "
                "--scheduler."
            ) from None
        yield cluster


@dataclass(frozen=True)
class Workforce:
    runner: TaskRunner[Any]
    width: int  # how many tasks run at once


@contextmanager
def workforce(workers: int | None, scheduler: str | None) -> Iterator[Workforce]:
    with task_runner(workers, scheduler) as runner:
        client = getattr(runner, "client", None)
        yield Workforce(runner, workers or (sum(client.nthreads().values()) if client else cores()))

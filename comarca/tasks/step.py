"""What every task has in common: nothing is cached, persisted or disclosed."""

import functools
import sys
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, ParamSpec, TypeVar
from uuid import UUID

from prefect import Task, get_run_logger, task
from prefect.assets import materialize
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.runtime import task_run

from comarca.errors import InputError
from comarca.failures import PassingError, RunError, is_passing, wording_of
from comarca.markup import one_line

P = ParamSpec("P")
T = TypeVar("T")

_RETRY_DELAYS: list[float] = [1, 5, 20]

# The tasks that ended last in this process, for waiting until the server has recorded them.
finished_tasks: deque[UUID] = deque(maxlen=50)


class Sealed(Generic[T]):
    """Hides a value from Prefect, which would walk through it and infer edges from its parts.

    It has no `__dict__`, from which Prefect would record a subflow's parameters.
    """

    __slots__ = ("__weakref__", "value")

    def __init__(self, value: T) -> None:
        self.value = value


class Local(Sealed[T]):
    """Stays in this process. Prefect sends a flow's parameters with each task to a cluster."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return Sealed, (None,)


def discreet(function: Callable[P, T]) -> Callable[P, T]:
    """Let only our own messages out: Prefect records an exception's text, and its causes'."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except BaseException as error:
            # A panic in a Rust library is no Exception.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            safe = _safe_twin(error)
        raise safe  # outside the handler, so that it has no context

    return guarded


def _safe_twin(error: BaseException) -> Exception:
    wording = wording_of(error)
    if isinstance(error, RunError):
        return type(error)(wording)
    if is_passing(error):
        is_told = isinstance(error, OSError) and error.strerror
        return PassingError(wording if is_told else "The system could not read or write a file.")
    return InputError(*error.problems) if isinstance(error, InputError) else RunError(wording)


def step(run_name: str, materializes: bool = False) -> Callable[[Callable[P, T]], Task[P, T]]:
    """Declare a task. `run_name` may name its parameters, as in "read {role}".

    One that `materializes` is told its asset by `with_options` when it is called.
    """
    decorator: Callable[..., Any] = partial(materialize, "comarca://") if materializes else task

    def declare(function: Callable[P, T]) -> Task[P, T]:
        declared: Task[P, T] = decorator(
            task_run_name=run_name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(_RETRY_DELAYS),
            retry_delay_seconds=_RETRY_DELAYS,
            retry_condition_fn=_is_passing,
        )(_noted(discreet(function)))
        return declared

    return declare


def _noted(function: Callable[P, T]) -> Callable[P, T]:
    @functools.wraps(function)
    def noted(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        finally:
            finished_tasks.append(UUID(task_run.id))

    return noted


def _is_passing(_task: Task[..., Any], _run: TaskRun, state: State[Any]) -> bool:
    return isinstance(state.data, PassingError)


def say(text: str) -> None:
    """Report progress on the terminal and in the run's log."""
    get_run_logger().info("%s", one_line(text))
    print(one_line(text), file=sys.stderr, flush=True)

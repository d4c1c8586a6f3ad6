"""What lets a task run on another machine: the same code there, and its own share of the rows."""

from collections.abc import Callable
from typing import Any

from comarca.deliveries.reading.streamed.batches import Rows
from comarca.failures import RunError
from comarca.releases.fingerprint import code_version
from comarca.tasks.step import Sealed, step


def require_code(code: str) -> None:
    if code != code_version():
        raise RunError(
            "A worker has another version of comarca or of its libraries, and could give other "
            "numbers. Install the same versions everywhere, and restart the workers."
        )


@step("read register, pass {turn}, share {number}")
def read_share(
    turn: int, number: int, work: Sealed[Callable[[Rows], Any]], rows: Sealed[Rows], code: str
) -> Sealed[Any]:
    """Nothing if this worker does not have the same files at the same paths."""
    require_code(code)
    return Sealed(work.value(rows.value) if rows.value.is_in_reach() else None)

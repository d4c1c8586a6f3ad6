"""Passes through a streamed register, with each worker of a cluster reading its own share."""

from collections import deque
from collections.abc import Callable, Iterator
from contextvars import copy_context
from itertools import count
from typing import Any

from comarca.deliveries.reading.streamed.batches import Readers, Rows
from comarca.failures import RunError
from comarca.flows.runners import Workforce
from comarca.releases.fingerprint import code_version
from comarca.tasks.sharing import read_share
from comarca.tasks.step import Sealed, say


def readers_of(force: Workforce) -> Readers:
    # Prefect sends a task its caller's parameters too. Those of this flow hold no data.
    of_the_flow, turns = copy_context(), count(1)

    def read(work: Callable[[Rows], Any], rows: Rows) -> Iterator[Any]:
        shares, same = rows.shares(force.width), {"turn": next(turns), "code": code_version()}
        running = deque[Any](
            of_the_flow.copy().run(
                force.runner.submit,
                read_share,
                {"number": number, "work": Sealed(work), "rows": Sealed(share), **same},
            )
            for number, share in enumerate(shares, 1)
        )
        for number, share in enumerate(shares, 1):
            try:
                found, why = running.popleft().result().value, "does not see the register's files"
            except RunError:  # of a damaged file, say, which only this process can put in words
                found, why = None, "failed"
            if found is None:
                say(f"A worker {why}, so share {number} is read here.")
            yield work(share) if found is None else found

    return read

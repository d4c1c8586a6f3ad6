"""Running the main flow from a command. Prefect is imported only if there is work for it."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from comarca.errors import InputError
from comarca.failures import DeliveryChangedError, PassingError, RunError
from comarca.files import exclusive
from comarca.flows.outcome import Outcome, unchanged
from comarca.flows.server.connection import Listener, connected
from comarca.flows.service.lateness import late_period
from comarca.releases.planning.plan import period_of, plan_for
from comarca.releases.store import store_of
from comarca.spec import read_spec


def launch(
    spec_path: Path,
    store_root: Path | None = None,
    period: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    reissue: bool = False,
) -> Outcome:
    spec = read_spec(spec_path)
    store, period = store_of(spec, store_root), period_of(spec, period)
    # The flow meets a passing fault again, and has the patience for it. It also raises the alarm.
    to_announce = (InputError, RunError) if spec.alerts.urls else ()
    with suppress(DeliveryChangedError, PassingError, OSError, *to_announce):
        plan = plan_for(spec, store, period)
        if existing := plan.existing(reissue):
            return unchanged(plan, existing)
    with connected(store, preload="comarca.flows.produce"):
        from comarca.flows import alerts
        from comarca.flows.produce import produce

        blocks = alerts.blocks_of(spec)
        arguments = str(spec_path.resolve()), str(store.root), period, workers, scheduler, reissue
        state = produce(*arguments, return_state=True)
        alerts.announce(blocks, f"{store.name} {period}", state)
        if state.is_cancelled():
            raise RunError("The run was cancelled.")
        sealed: Any = state.result()
        outcome: Outcome = sealed.value
    return outcome


def launch_service(
    spec_path: Path,
    store_root: Path | None,
    listener: Listener,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Serve until interrupted or terminated."""
    spec = read_spec(spec_path)
    store = store_of(spec, store_root)
    if spec.period is None:
        raise InputError('The spec needs a period to serve. Add period = "latest", or name one.')

    late_period(spec, store, datetime.now(UTC))  # refuses a `due` that it cannot follow

    def refuse() -> None:
        raise RunError(f"`{store.name}` is already served from {store.root}. Stop that one first.")

    with (
        suppress(KeyboardInterrupt),
        exclusive(store.work_folder() / ".serve.lock", refuse),
        connected(store, listener, preload="comarca.flows.service.serving") as address,
    ):
        from comarca.flows.service.serving import Service

        Service(spec_path.resolve(), spec, store, workers, scheduler).run(address)

"""The service: a deployment with its schedule and trigger, and the watcher's events."""

import asyncio
import signal
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger, emit_event
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

import comarca
from comarca.errors import InputError
from comarca.failures import RunError
from comarca.files import sha256
from comarca.flows import alerts
from comarca.flows.naming import deployment_name, owner_tag
from comarca.flows.orphans import close_as_crashed, close_orphans
from comarca.flows.produce import produce
from comarca.flows.service.lateness import late_period
from comarca.flows.service.watch import Watcher
from comarca.markup import one_line
from comarca.releases.planning.plan import Plan
from comarca.releases.store import Store
from comarca.spec import Spec, read_spec

EVENT = "comarca.delivery.arrived"
_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_BETWEEN_POLLS = 2
_LOOKS_BETWEEN_ROUNDS = 10
_FIRST_ROUND = 3  # by then the server has loaded the automations
_UNFINISHED = [StateType.SCHEDULED, StateType.PENDING, StateType.RUNNING]


@dataclass(frozen=True)
class Service:
    spec_path: Path
    spec: Spec
    store: Store
    workers: int | None
    scheduler: str | None
    started: datetime = field(default_factory=lambda: datetime.now(UTC))

    def run(self, address: str) -> None:
        asyncio.run(self._serve(address))
        _tell("Stopped.")

    async def _serve(self, address: str) -> None:
        # One run at a time: each uses every core.
        runner = Runner("comarca", query_seconds=_SECONDS_BETWEEN_POLLS, limit=1)
        deployment = await runner.aadd_deployment(await self._deployment())
        await asyncio.to_thread(self._close_pending, deployment)
        await asyncio.to_thread(alerts.register, self.spec, self._name, deployment, self._resource)
        serving = asyncio.create_task(runner.start())
        while not (runner.started or serving.done()):  # until then a stop could be lost
            await asyncio.sleep(0.05)
        signal.signal(signal.SIGINT, runner.handle_sigterm)
        self._greet(address)
        watching = asyncio.create_task(self._watch(deployment))
        await asyncio.wait([watching, serving], return_when=asyncio.FIRST_COMPLETED)
        if watching.done():  # a service that no longer watches must not look alive
            await runner.astop()
            await serving
            watching.result()
        watching.cancel()
        await serving

    async def _deployment(self) -> RunnerDeployment:
        trigger = DeploymentEventTrigger(
            name=f"New delivery for {self._name}",
            expect={EVENT},
            match={"prefect.resource.id": self._resource},
            for_each={"comarca.period"},
            parameters={"period": "{{ event.resource['comarca.period'] }}"},
        )
        parameters: dict[str, Any] = {
            "spec": str(self.spec_path),
            "store": str(self.store.root),
            "workers": self.workers,
            "scheduler": self.scheduler,
        }
        return await produce.ato_deployment(
            self._name,
            schedules=self._schedules(),
            tags=[owner_tag(self.store)],
            triggers=[trigger],
            parameters=parameters,
            description=self.spec.description,
            version=comarca.__version__,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    def _schedules(self) -> list[Schedule]:
        schedule = self.spec.schedule
        try:
            return (
                [Cron(schedule.cron, timezone=schedule.timezone)]
                if schedule and schedule.cron
                else []
            )
        except ValueError:
            raise InputError("[schedule]: Prefect cannot read `cron`. Simplify it.") from None

    @cached_property
    def _name(self) -> str:
        return deployment_name(self.store)

    @property
    def _resource(self) -> str:
        owner = sha256(f"{owner_tag(self.store)} {self.store.name}".encode())
        return f"comarca.deliveries.{owner[:16]}"

    def _greet(self, address: str) -> None:
        print(address, flush=True)
        schedule = self.spec.schedule
        when = (
            f", and at `{schedule.cron}` ({schedule.timezone})"
            if schedule and schedule.cron
            else ""
        )
        _tell(f"Serving {self.store.name}. It runs on each new delivery{when}. Ctrl-C stops it.")
        if self._name != self.store.name:
            _tell(
                f"Its deployment is named `{self._name}`, as its own name is taken or not allowed."
            )

    async def _watch(self, deployment: UUID) -> None:
        watcher = Watcher(
            self.spec_path, self.store, self._complain, lambda: self._is_idle(deployment)
        )
        for look in count():
            if look % _LOOKS_BETWEEN_ROUNDS == _FIRST_ROUND:
                with watcher.memory.in_use():
                    await asyncio.to_thread(self._make_round, deployment)
            for plan in await asyncio.to_thread(lambda: list(watcher.due())):
                self._announce(plan)
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)

    def _make_round(self, deployment: UUID) -> None:
        close_orphans(self.store)
        with suppress(InputError, OSError):  # the watcher tells of a broken spec
            self._tell_if_late()
        try:
            with get_client(sync_client=True) as client:
                is_ours = owner_tag(self.store) in client.read_deployment(deployment).tags
        except ObjectNotFound:
            is_ours = False
        except httpx.HTTPError:
            return
        if not is_ours:
            raise RunError(
                f"The deployment `{self._name}` was deleted, or taken by another service, so "
                "nothing more would be produced. Start this service again."
            )

    def _tell_if_late(self) -> None:
        late = late_period(read_spec(self.spec_path), self.store, datetime.now(UTC))
        if late is None:
            return
        told, due = self.store.work_folder(late.period) / "late", late.due.isoformat()
        if not (told.exists() and told.read_text() == due):
            self._emit(alerts.LATE_EVENT, period=late.period, due=due)
            _tell(f"The deliveries for {late.period} are late: they were due at {due}.")
            told.write_text(due)

    def _complain(self, text: str) -> None:
        _tell(text)
        if "no file matches" not in text:  # which is only waiting, until `due`
            self._emit(alerts.BLOCKED_EVENT)

    def _emit(self, event: str, payload: dict[str, Any] | None = None, **labels: str) -> None:
        resource = {
            "prefect.resource.id": self._resource,
            "prefect.resource.name": f"Deliveries of {self.store.name}",
            "comarca.product": self.store.name,
        }
        resource |= {f"comarca.{key}": value for key, value in labels.items()}
        emit_event(event, resource, payload=payload)

    def _close_pending(self, deployment: UUID) -> None:
        """Runs that a killed service had taken and not yet started. No other can start them."""
        pending = filters.FlowRunFilterStateType(any_=[StateType.PENDING])
        runs = filters.FlowRunFilter(
            deployment_id=filters.FlowRunFilterDeploymentId(any_=[deployment]),
            state=filters.FlowRunFilterState(type=pending),
        )
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            for run in client.read_flow_runs(flow_run_filter=runs):
                close_as_crashed(run.id)

    def _announce(self, plan: Plan) -> None:
        names = {role: delivery.name for role, delivery in plan.deliveries.items()}
        self._emit(EVENT, {"names": names, "sha256": dict(plan.checksums)}, period=plan.period)
        _tell(f"Starting a run for {plan.period}: {', '.join(dict.fromkeys(names.values()))}.")

    def _is_idle(self, deployment: UUID) -> bool:
        """Runs from before this service do not count: a kill may have left them running."""
        runs = filters.FlowRunFilter(
            deployment_id=filters.FlowRunFilterDeploymentId(any_=[deployment]),
            state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=_UNFINISHED)),
            expected_start_time=filters.FlowRunFilterExpectedStartTime(
                after_=self.started, before_=datetime.now(UTC)
            ),
        )
        try:
            with get_client(sync_client=True) as client:
                return not client.read_flow_runs(flow_run_filter=runs, limit=1)
        except httpx.HTTPError:
            return False


def _tell(text: str) -> None:
    print(f"{datetime.now():%Y-%m-%d %H:%M:%S} {one_line(text)}", file=sys.stderr, flush=True)

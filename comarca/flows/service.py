"""The service: a deployment with its schedule and trigger, and the watcher's events."""

import asyncio
import signal
import sys
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger, emit_event
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

import comarca
from comarca.files import sha256
from comarca.flows.produce import produce
from comarca.flows.watch import Watcher
from comarca.markup import one_line
from comarca.releases.plan import Plan
from comarca.releases.store import Store
from comarca.spec import Spec

EVENT = "comarca.delivery.arrived"
_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_BETWEEN_POLLS = 2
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
        signal.signal(signal.SIGINT, runner.handle_sigterm)
        self._greet(address)
        watching = asyncio.create_task(self._watch(deployment))
        serving = asyncio.create_task(runner.start())
        await asyncio.wait([watching, serving], return_when=asyncio.FIRST_COMPLETED)
        if watching.done():  # a service that no longer watches must not look alive
            await runner.astop()
            await serving
            watching.result()
        watching.cancel()
        await serving

    async def _deployment(self) -> RunnerDeployment:
        schedule = self.spec.schedule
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
            schedules=[Cron(schedule.cron, timezone=schedule.timezone)] if schedule else [],
            triggers=[trigger],
            parameters=parameters,
            description=self.spec.description,
            version=comarca.__version__,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    @property
    def _name(self) -> str:
        """Prefect refuses some characters in a deployment's name."""
        return "".join("-" if c in "/%&<>" else c for c in one_line(self.store.name))

    @property
    def _resource(self) -> str:
        return f"comarca.deliveries.{sha256(bytes(self.store.folder))[:16]}"

    def _greet(self, address: str) -> None:
        print(address, flush=True)
        schedule = self.spec.schedule
        when = f", and at `{schedule.cron}` ({schedule.timezone})" if schedule else ""
        _tell(f"Serving {self.store.name}. It runs on each new delivery{when}. Ctrl-C stops it.")

    async def _watch(self, deployment: UUID) -> None:
        watcher = Watcher(self.spec_path, self.store, _tell, lambda: self._is_idle(deployment))
        while True:
            for plan in await asyncio.to_thread(lambda: list(watcher.due())):
                self._announce(plan)
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)

    def _announce(self, plan: Plan) -> None:
        names = {role: delivery.name for role, delivery in plan.deliveries.items()}
        resource = {
            "prefect.resource.id": self._resource,
            "prefect.resource.name": f"Deliveries of {self.store.name}",
            "comarca.period": plan.period,
        }
        emit_event(EVENT, resource, payload={"names": names, "sha256": dict(plan.checksums)})
        _tell(f"Starting a run for {plan.period}: {', '.join(names.values())}.")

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

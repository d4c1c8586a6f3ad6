"""What a Prefect server has recorded, read as its UI reads it."""

import time
import uuid
from dataclasses import dataclass

import httpx

from tests.support.commands import PATIENCE


def eventually(look):
    """The first answer of `look` that is not empty."""
    deadline = time.monotonic() + PATIENCE
    while not (answer := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.3)
    return answer


@dataclass(frozen=True)
class Api:
    address: str

    def get(self, path, **options):
        url = f"{self.address}/api/{path}"
        return httpx.get(url, trust_env=False, timeout=PATIENCE, **options)

    def filter(self, kind, **filters):
        client = str(uuid.uuid4())
        token = self.get("csrf-token", params={"client": client}).json()["token"]
        headers = {"Prefect-Csrf-Token": token, "Prefect-Csrf-Client": client}
        url = f"{self.address}/api/{kind}/filter"
        answer = httpx.post(url, json=filters, headers=headers, trust_env=False, timeout=PATIENCE)
        return answer.raise_for_status().json()

    def runs(self):
        """Those that have started, oldest first, without subflows."""
        started = {"start_time": {"is_null_": False}}
        found = self.filter("flow_runs", flow_runs=started, sort="START_TIME_ASC")
        return [run for run in found if run["parent_task_run_id"] is None]

    def tasks(self, run_id):
        found = self.filter("task_runs", flow_runs={"id": {"any_": [run_id]}})
        return {task["name"]: task for task in found}

    def parents(self, run_id):
        """The edges of the run's graph: for each task's name, those of the tasks that feed it."""
        nodes = dict(self.get(f"flow_runs/{run_id}/graph-v2").json()["nodes"])
        return {
            node["label"]: {nodes[parent["id"]]["label"] for parent in node["parents"]}
            for node in nodes.values()
        }

    def artifacts(self, run_id):
        found = self.filter("artifacts", flow_runs={"id": {"any_": [run_id]}})
        return {artifact["key"]: artifact["data"] for artifact in found}

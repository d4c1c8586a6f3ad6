"""A command waits until the server has recorded its tasks, or says that it has not."""

from uuid import uuid4

import httpx
import pytest

from comarca.flows.server import records
from comarca.tasks.step import finished_tasks
from tests.support.prefect_api import Api

WARNING = "has not recorded the run's last tasks"


def test_the_tasks_are_on_record_when_a_command_ends(office, prefect_server):
    ended = office.command("run")
    assert ended.status == 0 and WARNING not in ended.stderr
    tasks = Api(prefect_server.address).tasks(office.release(1).manifest.flow_run_id)
    assert len(tasks) == 10 and {task["state_type"] for task in tasks.values()} == {"COMPLETED"}


@pytest.mark.parametrize("server", ["is behind", "is gone"])
def test_a_task_that_is_not_recorded_is_warned_of(prefect_server, monkeypatch, capsys, server):
    def refused(**_):
        raise httpx.ConnectError("refused")

    monkeypatch.setattr(records, "_SECONDS_TO_RECORD", 0.3)
    if server == "is gone":
        monkeypatch.setattr(records, "get_client", refused)
    with records.complete_records():
        finished_tasks.append(uuid4())
    assert WARNING in capsys.readouterr().err

"""Prefect is used through its documented API, but for one file. These fail if it changes there."""

import ast
import inspect
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import comarca
from comarca.flows.server.unofficial import new_database

pytestmark = pytest.mark.slow

DOCUMENTED = {
    *("", "artifacts", "assets", "automations", "blocks.abstract", "blocks.notifications"),
    *("cache_policies", "client.schemas", "client.schemas.filters", "client.schemas.objects"),
    *("deployments.runner", "events", "exceptions", "futures", "runner", "runtime", "schedules"),
    *("settings", "states", "task_runners", "types.entrypoint"),
}


def prefect_imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{a.name}" for a in node.names if a.name.startswith("_"))


def test_only_one_file_goes_beyond_the_documented_modules():
    beyond = {
        file.name
        for file in Path(comarca.__file__).parent.rglob("*.py")
        for module in prefect_imports(file)
        if str(module).partition(".")[0] == "prefect" and module.partition(".")[2] not in DOCUMENTED
    }
    assert beyond == {"unofficial.py"}


def test_prefect_still_has_what_that_file_uses():
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.server.api.server import create_app

    inspect.signature(create_app).bind(ephemeral=True)
    for worker in (EventsWorker, APILogWorker):
        inspect.signature(worker.drain_all).bind(timeout=1)


def test_a_new_database_is_the_one_that_prefect_builds(running_server):
    def schema(database):
        """Alembic writes a table's constraints in any order."""
        entries = database.execute("SELECT name, sql FROM sqlite_master WHERE sql IS NOT NULL")
        found = {
            name: sorted(line.strip(", \t") for line in sql.split("\n")) for name, sql in entries
        }
        return found, database.execute("SELECT * FROM alembic_version").fetchall()

    with (
        closing(sqlite3.connect(":memory:")) as ours,
        closing(sqlite3.connect(running_server.home / "prefect.db")) as theirs,
    ):
        ours.deserialize(new_database())
        assert schema(ours) == schema(theirs) and "flow_run" in schema(ours)[0]

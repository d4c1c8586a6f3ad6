import sqlite3
import time
import uuid
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest

from comarca.deliveries.remote import looks
from comarca.flows.service import watch
from comarca.releases.planning import arrivals
from tests.support.servers import PASSWORD, object_store, postgres_server


@pytest.fixture(scope="session")
def running_postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture
def postgres(running_postgres, monkeypatch):
    monkeypatch.setenv("TEST_DB_PASSWORD", PASSWORD)
    running_postgres.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return running_postgres


@dataclass(frozen=True)
class Sqlite:
    file: Path

    @property
    def url(self):
        return f"sqlite:///{self.file}"

    def execute(self, statement):
        with closing(sqlite3.connect(self.file)) as connection, connection:
            return connection.execute(statement).fetchall()

    def load(self, table, frame):
        with closing(sqlite3.connect(self.file)) as connection, connection:
            connection.execute(f"DROP TABLE IF EXISTS {table}")
            connection.execute(f"CREATE TABLE {table} ({', '.join(map(repr, frame.columns))})")
            marks = ", ".join("?" * frame.width)
            connection.executemany(f"INSERT INTO {table} VALUES ({marks})", frame.rows())


@pytest.fixture
def sqlite(tmp_path):
    return Sqlite(tmp_path / "office #1.db")


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.server)])
def database(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def running_store():
    with object_store() as store:
        yield store


@pytest.fixture
def bucket(running_store):
    client, name = running_store.client(), f"office-{uuid.uuid4().hex}"
    client.create_bucket(Bucket=name)
    return SimpleNamespace(
        keys=lambda key: {"path": f"s3://{name}/{key}", "endpoint": running_store.endpoint},
        put=lambda key, body: client.put_object(Bucket=name, Key=key, Body=body),
    )


@pytest.fixture
def clock(monkeypatch):
    """Time passes only when a test moves it, or when the code sleeps."""
    state = SimpleNamespace(now=0.0, slept=[], on_sleep=lambda: None)

    def sleep(seconds):
        state.now += seconds
        state.slept.append(seconds)
        state.on_sleep()

    state.time = SimpleNamespace(monotonic=lambda: state.now, time=time.time, sleep=sleep)
    for module in (watch, arrivals, looks):
        monkeypatch.setattr(module, "time", state.time)
    return state


@pytest.fixture
def service(office, clock):
    """`service.after(seconds)` gives the periods that the watcher announces meanwhile."""
    complaints = []
    watcher = watch.Watcher(office.spec, office.store, complaints.append, lambda: False)

    def after(seconds):
        announced = []
        for _ in range(0, seconds, 5):
            clock.now += 5
            announced += [plan.period for plan in watcher.due()]
        return announced

    return SimpleNamespace(after=after, complaints=complaints)

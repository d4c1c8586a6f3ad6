"""One Prefect server for all the tests of a process, since it is slow to start."""

import gc
import os
import tempfile
from contextlib import ExitStack

import pytest

import comarca.flows  # noqa: F401  (turns Prefect's telemetry off before any test imports it)
from tests.support.office import new_office

# No test may reach the user's own server or touch their Prefect home.
for _name in [name for name in os.environ if name.startswith("PREFECT_") and "API" in name]:
    del os.environ[_name]
_HOME = tempfile.TemporaryDirectory(prefix="comarca-tests-", ignore_cleanup_errors=True)
os.environ["PREFECT_HOME"] = _HOME.name
os.environ["PREFECT_PROFILES_PATH"] = os.path.join(_HOME.name, "profiles.toml")  # noqa: PTH118


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that need the server go to one worker, so that it starts once."""
    for item in items:
        if "running_server" in item.fixturenames:
            item.add_marker(pytest.mark.server)
            if not item.get_closest_marker("xdist_group"):
                item.add_marker(pytest.mark.xdist_group("prefect"))
    gc.freeze()  # else every full collection walks through all the imported libraries


@pytest.fixture(scope="session")
def running_server(tmp_path_factory):
    """A server as a command starts it, without UI or automations. test_serve has a full one."""
    from comarca.flows.server import DATABASE, DATABASE_KEY
    from comarca.flows.server.connection import started, wait_until_healthy

    home = tmp_path_factory.mktemp("prefect")
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:  # Prefect itself builds one that is named
            patch.setenv(DATABASE_KEY, f"sqlite+aiosqlite:///{home / DATABASE}")
            server = stack.enter_context(started(home, None, password=None))
        wait_until_healthy(server)
        yield server


@pytest.fixture
def prefect_server(running_server, monkeypatch):
    """Flows in this process and in its children run on that server. Yields the server."""
    from prefect import settings

    api = f"{running_server.address}/api"
    monkeypatch.setenv("PREFECT_API_URL", api)
    with settings.temporary_settings({settings.PREFECT_API_URL: api}):
        yield running_server


@pytest.fixture
def office(tmp_path):
    return new_office(tmp_path / "office")

"""Starting a Prefect server whose data lives in the store, or joining the one at PREFECT_API_URL.

Prefect is imported late here: it reads its home when imported, and the server boots meanwhile.
"""

import ipaddress
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from comarca.errors import InputError
from comarca.failures import RunError
from comarca.files import exclusive
from comarca.flows import PRIVATE_SERVER
from comarca.flows.server import DATABASE_KEY, DATABASE_URL
from comarca.releases.store import Store
from comarca.startup import importing

LOOPBACK = "127.0.0.1"
_SECONDS_TO_START = 600  # a first start compiles Prefect and builds its database


@dataclass(frozen=True)
class Listener:
    """Where a full server, with its UI, schedules and triggers, listens."""

    host: str = LOOPBACK
    port: int = 4200


@dataclass(frozen=True)
class Server:
    process: "subprocess.Popen[bytes]"
    address: str
    home: Path
    password: str | None = field(repr=False)


@contextmanager
def connected(
    store: Store, listener: Listener | None = None, preload: str = "prefect"
) -> Iterator[str]:
    """Make flows run on a server, and yield the address of its UI.

    Without a listener, a server that is started here is private to this process. The module
    named by `preload` is imported while it boots.
    """
    with ExitStack() as stack:
        if api := os.environ.get("PREFECT_API_URL"):
            address = api.rstrip("/").removesuffix("/api")
            with importing():
                _check_reachable(api)
                import_module(preload)
        else:
            address = stack.enter_context(_own_server(store, listener, preload))
        from comarca.flows.orphans import close_orphans
        from comarca.flows.server.records import complete_records

        close_orphans(store)
        with complete_records():
            yield address


@contextmanager
def _own_server(store: Store, listener: Listener | None, preload: str) -> Iterator[str]:
    password = _password(listener)
    home = store.private_folder(store.root / ".prefect")
    os.environ["PREFECT_HOME"] = str(home)
    with ExitStack() as stack:
        # Two servers may share the database, but not the building of it.
        with exclusive(home / "start.lock"):
            server = stack.enter_context(started(home, listener, password))
            if listener is None:
                os.environ[PRIVATE_SERVER] = f"{server.address}/api"
            with importing():
                stack.enter_context(_as_client_of(server))
                import_module(preload)
                import_module("fastapi")  # else Prefect does, once the run has begun
            wait_until_healthy(server)
        yield server.address


def _password(listener: Listener | None) -> str | None:
    if listener is None:
        return f"comarca:{secrets.token_urlsafe()}"
    password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or None
    if password is None and not _is_loopback(listener.host):
        raise InputError(
            f"A server on {listener.host} can be reached from other machines, so it needs a "
            "password. Set PREFECT_SERVER_API_AUTH_STRING to user:password."
        )
    return password


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def started(home: Path, listener: Listener | None, password: str | None) -> Iterator[Server]:
    where = listener or Listener(port=0)
    with (
        (home / "server.log").open("ab") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.process", where.host, str(where.port)],
            cwd=home,
            env=_server_environment(home, password, is_private=listener is None),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            # Out of Ctrl-C's reach, so that it can still record how the runs ended.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as process,
    ):
        answer = process.stdout.readline().decode().strip() if process.stdout else ""
        if not answer.isdigit():
            raise RunError(
                f"Cannot listen on {where.host}, port {where.port}: {answer or 'no answer'}. "
                "Choose another --port or --host."
            )
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(where.host, where.host)
        _bypass_proxies(host)
        address = f"http://[{host}]:{answer}" if ":" in host else f"http://{host}:{answer}"
        yield Server(process, address, home, password)


def _server_environment(home: Path, password: str | None, is_private: bool) -> Mapping[str, str]:
    environment = os.environ | {
        "PREFECT_SERVER_CSRF_PROTECTION_ENABLED": "true",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # it would import every plugin
        "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",  # type checks in a library of its task queue
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        "PREFECT_SERVER_API_AUTH_STRING": password or "",
        PRIVATE_SERVER: "1" if is_private else "",
    }
    if is_private:  # the automations in its database are the service's to carry out
        environment["PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED"] = "false"
    if password is None:
        del environment["PREFECT_SERVER_API_AUTH_STRING"]
    if not any(key.endswith("_DATABASE_CONNECTION_URL") for key in environment):
        environment[DATABASE_KEY] = DATABASE_URL
    return environment


def _bypass_proxies(host: str) -> None:
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if listed != "*" and host not in listed.split(","):
        os.environ["no_proxy"] = f"{listed},{host}".lstrip(",")


@contextmanager
def _as_client_of(server: Server) -> Iterator[None]:
    from prefect import settings

    with settings.temporary_settings(
        {
            settings.PREFECT_API_URL: f"{server.address}/api",
            settings.PREFECT_API_AUTH_STRING: server.password,
            settings.PREFECT_API_KEY: None,
        }
    ):
        yield


def wait_until_healthy(server: Server) -> None:
    import httpx

    deadline = time.monotonic() + _SECONDS_TO_START
    with httpx.Client(timeout=2, trust_env=False, verify=False) as client:  # it has no TLS
        while server.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if client.get(f"{server.address}/api/health").is_success:
                    return
            time.sleep(0.1)
    raise RunError(
        f"Prefect's server did not start. Check that the disk has room, and see "
        f"{server.home / 'server.log'}."
    )


def _check_reachable(api: str) -> None:
    import httpx
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except httpx.HTTPError as error:
        raise RunError(
            f"Cannot use the Prefect server at {api} ({type(error).__name__}). Start it, check "
            "PREFECT_API_AUTH_STRING, or unset PREFECT_API_URL to use a server in the store."
        ) from None

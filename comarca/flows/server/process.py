"""A Prefect server that ends when its standard input closes, and so never outlives its parent.

Run as `python -m comarca.flows.server.process HOST PORT`. It prints its port at once.
"""

import asyncio
import gc
import os
import random
import socket
import sys
import threading
import traceback
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from comarca.files import write_atomically
from comarca.flows import PRIVATE_SERVER
from comarca.flows.server import DATABASE, DATABASE_KEY, DATABASE_URL
from comarca.flows.server.unofficial import new_database, server_app
from comarca.startup import importing

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SECONDS_TO_STOP = 10
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # it builds its routes and queries on first use
_ATTEMPTS = 40
_BUSY = 503


def main(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        print(error.strerror, flush=True)
        return
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    _serve(listener, host)


def _serve(listener: socket.socket, host: str) -> None:
    with importing():
        import uvicorn

        app = patient(server_app(is_private=bool(os.environ.get(PRIVATE_SERVER))))
        _prepare_database()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if not os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        app = _for_own_pages(app, host)
    config = uvicorn.Config(app, log_level="warning", lifespan="on", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        threading.Event().wait(_SECONDS_TO_STOP)
        os._exit(1)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run(sockets=[listener])
    os._exit(0)  # tearing the interpreter down would keep the parent waiting for a second


def _prepare_database() -> None:
    """Whole or not at all. If the short way fails, the server builds it itself."""
    file = Path(DATABASE)
    if os.environ.get(DATABASE_KEY) == DATABASE_URL and not any(Path().glob(f"{DATABASE}*")):
        try:
            write_atomically(file, new_database())
        except Exception:
            traceback.print_exc()


def patient(app: "ASGIApp") -> "ASGIApp":
    """Repeat a request that found SQLite busy. Prefect's own client does; its UI does not.

    A transaction that reads and then writes fails at once if another wrote between, and is undone.
    """

    async def retrying(scope: "Scope", receive: "Receive", send: "Send") -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        request = [await receive()]
        while request[-1].get("more_body"):
            request.append(await receive())
        for attempt in range(_ATTEMPTS - 1):
            if await _answers(app, dict(scope), _replay(request, receive), send):
                return None
            await asyncio.sleep(random.uniform(0, min(0.02 * (attempt + 1), 0.3)))
        return await app(scope, _replay(request, receive), send)

    return retrying


def _replay(request: "list[Message]", receive: "Receive") -> "Receive":
    parts = iter(request)

    async def again() -> "Message":
        return next(parts, None) or await receive()

    return again


async def _answers(app: "ASGIApp", scope: "Scope", receive: "Receive", send: "Send") -> bool:
    """False, with nothing sent, if it is busy."""
    is_busy = False

    async def unless_busy(message: "Message") -> None:
        nonlocal is_busy
        is_busy |= message.get("status") == _BUSY
        if not is_busy:
            await send(message)

    try:
        await app(scope, receive, unless_busy)
    except Exception:  # Starlette raises it again, once it has answered
        if not is_busy:
            raise
    return not is_busy


def _for_own_pages(app: "ASGIApp", host: str) -> "ASGIApp":
    """Refuse other web sites, which CORS lets through by WebSocket or by DNS rebinding."""
    from starlette.datastructures import Headers
    from starlette.responses import PlainTextResponse

    async def guarded(scope: "Scope", receive: "Receive", send: "Send") -> None:
        handler = app
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            address = headers.get("host", "")
            is_local = urlsplit(f"//{address}").hostname in (host, "localhost", "127.0.0.1", "::1")
            if not is_local or headers.get("origin") not in (None, f"http://{address}"):
                handler = PlainTextResponse("Other sites may not use this server.", 403)
        await handler(scope, receive, send)

    return guarded


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))

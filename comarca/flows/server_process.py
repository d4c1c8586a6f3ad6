"""A Prefect server that ends when its standard input closes, and so never outlives its parent.

Run as `python -m comarca.flows.server_process HOST PORT`. It prints its port at once.
"""

import gc
import os
import socket
import sys
import threading
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Receive, Scope, Send

_SECONDS_TO_STOP = 10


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
    gc.disable()  # start-up makes little garbage, and collecting it takes a fifth of the time
    import uvicorn
    from prefect.server.api.server import create_app

    app: ASGIApp = create_app()
    gc.freeze()
    gc.enable()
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

"""comarca serve"""

from typing import Annotated

import typer

from comarca.commands.console import SpecPath, Store
from comarca.commands.options import Scheduler, Workers


def serve(
    spec: SpecPath,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The UI's port; 0 for any free one.")
    ] = 4200,
    host: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback needs a password."),
    ] = "127.0.0.1",
    store: Store = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Start Prefect's server and UI, keep the schedule, and rerun on each new delivery."""
    from comarca.flows.launch import launch_service
    from comarca.flows.server.connection import Listener

    launch_service(spec, store, Listener(host, port), workers, scheduler)

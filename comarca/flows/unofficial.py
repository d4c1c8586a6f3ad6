"""All that comarca uses of Prefect beyond its documented API. A test watches each."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from starlette.types import ASGIApp


def server_app(is_private: bool) -> "ASGIApp":
    """`prefect server start` cannot take a socket, nor a guard in front of it.

    A private server has no UI, and runs no schedules.
    """
    from prefect.server.api.server import create_app

    return create_app(ephemeral=is_private)


def send_pending_records(seconds: float) -> None:
    """Prefect does this only when the interpreter exits, and by then our server has stopped."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=seconds)
    APILogWorker.drain_all(timeout=seconds)

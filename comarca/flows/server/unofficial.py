"""All that comarca uses of Prefect beyond its documented API. A test watches each."""

import warnings
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from starlette.types import ASGIApp


def server_app(is_private: bool) -> "ASGIApp":
    """`prefect server start` cannot take a socket, nor a guard in front of it.

    A private server has no UI, and runs no schedules.
    """
    from prefect.server.api.server import create_app

    return create_app(ephemeral=is_private)


def new_database() -> bytes:
    """An SQLite file after all of Prefect's migrations.

    The server would run them through an asynchronous driver, which takes twice as long.
    """
    import sqlalchemy
    from alembic.migration import MigrationContext
    from alembic.operations import Operations
    from alembic.script import ScriptDirectory
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    folder = database.orm.versions_dir
    scripts = ScriptDirectory(str(folder.parents[1]), version_locations=[str(folder)])
    options = {"target_metadata": database.Base.metadata, "transaction_per_migration": True}
    engine = sqlalchemy.create_engine("sqlite://", isolation_level="AUTOCOMMIT")
    with engine.connect() as connection, warnings.catch_warnings(action="ignore"):
        context = MigrationContext.configure(connection, opts=options)
        with Operations.context(context):
            for script in reversed(list(scripts.walk_revisions())):
                with context.begin_transaction(_per_migration=True):
                    script.module.upgrade()
        context.stamp(scripts, "head")
        memory: Any = connection.connection.dbapi_connection
        return bytes(memory.serialize())


def send_pending_records(seconds: float) -> None:
    """Prefect does this only when the interpreter exits, and by then our server has stopped."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=seconds)
    APILogWorker.drain_all(timeout=seconds)

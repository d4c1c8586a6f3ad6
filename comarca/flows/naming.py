"""Names, tags and addresses on a Prefect server, which other stores may share."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from urllib.parse import urlsplit

from prefect import get_client, tags
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from comarca.files import sha256, write_atomically
from comarca.flows import PRIVATE_SERVER
from comarca.markup import one_line
from comarca.releases.store import Store

_OWNER = "store:"
USUAL_UI = "http://127.0.0.1:4200"


@cache
def owner_tag(store: Store) -> str:
    """The path tells a store from its copy, and a token from another machine's at that path."""
    token = store.work_folder() / ".token"
    if not token.exists():
        write_atomically(token, secrets.token_hex(16).encode())
    return _OWNER + sha256(bytes(store.folder) + token.read_bytes())[:8]


def deployment_name(store: Store) -> str:
    """The spec's name, unless another store has it: registering it again would take it over."""
    plain = "".join("-" if c in "/%&<>" else c for c in one_line(store.name))
    try:
        with get_client(sync_client=True) as client:
            taken = client.read_deployment_by_name(f"produce/{plain}")
    except ObjectNotFound:
        return plain
    owners = [tag for tag in taken.tags if tag.startswith(_OWNER)]
    is_at_our_path = taken.parameters.get("store") == str(store.root)
    if owners == [owner_tag(store)] or (is_at_our_path and not owners):
        return plain
    return f"{plain} ({owner_tag(store).removeprefix(_OWNER)})"


def name_run(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, name=one_line(name))


@contextmanager
def tagged(product: str, period: str) -> Iterator[None]:
    """Tag this run, and the subflows and tasks that start inside."""
    with get_client(sync_client=True) as client:
        run = client.read_flow_run(flow_run.id)
        own = [one_line(f"product:{product}"), one_line(f"period:{period}"), f"cause:{_cause(run)}"]
        client.update_flow_run(run.id, tags=sorted({*run.tags, *own}))
    with tags(*own):
        yield


def _cause(run: FlowRun) -> str:
    if run.deployment_id is None:
        return "command"
    if run.auto_scheduled:
        return "schedule"
    return "delivery" if run.created_by and run.created_by.type == "AUTOMATION" else "request"


def ui_url() -> str:
    """A server that a command starts for itself has no UI. `serve` shows its runs later."""
    settings = get_current_settings()
    if address := os.environ.get("PREFECT_UI_URL"):
        return address.rstrip("/")
    if os.environ.get(PRIVATE_SERVER) == settings.api.url:
        return USUAL_UI
    parts = urlsplit(str(settings.api.url).rstrip("/").removesuffix("/api"))
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()  # without a password

"""Names on a Prefect server that other stores may share."""

import secrets
from functools import cache

from prefect import get_client
from prefect.exceptions import ObjectNotFound

from comarca.files import sha256, write_atomically
from comarca.markup import one_line
from comarca.releases.store import Store

_OWNER = "store:"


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

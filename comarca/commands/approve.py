"""comarca approve"""

from typing import Annotated

import typer

from comarca.commands.console import Period, SpecPath, Store, messages
from comarca.commands.options import store_for
from comarca.markup import one_line


def approve(
    spec: SpecPath,
    version: Annotated[
        int | None, typer.Option(metavar="N", help="The version. Default: the only one that waits.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Why its revisions are right.")] = None,
    period: Period = None,
    store: Store = None,
) -> None:
    """Release a version that was held back for approval."""
    stored = store_for(spec, store)
    release = stored.held(period) if version is None else stored.open(period, version)
    release.approve(reason)
    stored.keep_books(release.period)
    now = f"is now {stored.status(release)}"
    if lacking := release.approvals_lacking:
        now = f"stays held for {lacking} more of {release.manifest.approvers} approvers"
    elif release.embargo:
        now = f"is under embargo until {release.embargo}"
    messages.print(one_line(f"Approved {release.label}, which {now}."))

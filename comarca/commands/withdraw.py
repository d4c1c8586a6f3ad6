"""comarca withdraw"""

from typing import Annotated

import typer

from comarca.commands.console import Period, SpecPath, Store, messages
from comarca.commands.options import store_for
from comarca.markup import one_line


def withdraw(
    spec: SpecPath,
    version: Annotated[int, typer.Option(metavar="N", help="The version.")],
    reason: Annotated[str, typer.Option(help="Why it should not be used.")],
    period: Period = None,
    store: Store = None,
) -> None:
    """Mark a version as not to be used. Nothing is deleted."""
    stored = store_for(spec, store)
    release = stored.open(period, version)
    release.withdraw(reason)
    current = stored.current(release.period)
    now = f"v{current.version} is current" if current else "The period has no current version"
    messages.print(one_line(f"Withdrew {release.label}. {now}."))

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
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE", help="The source that was wrong, as survey. Repeatable."),
    ] = None,
    period: Period = None,
    store: Store = None,
) -> None:
    """Mark a version as not to be used. Nothing is deleted."""
    from comarca.releases.holds.withdrawals import heirs

    stored = store_for(spec, store)
    release = stored.open(period, version)
    release.withdraw(reason, source or ())
    stored.keep_books(release.period)
    current = stored.current(release.period)
    now = f"v{current.version} is current" if current else "The period has no current version"
    messages.print(one_line(f"Withdrew {release.label}. {now}."))
    for heir, what in heirs(stored, release):
        warning = f"Warning: v{heir.version} has {what} too, and is {stored.status(heir)}."
        messages.print(one_line(warning), style="yellow")

"""comarca diff"""

from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import Period, SpecPath, Store
from comarca.commands.options import Format, store_for
from comarca.commands.tables import print_table
from comarca.errors import InputError
from comarca.markup import one_line

if TYPE_CHECKING:
    from comarca.releases import store as stores
    from comarca.releases.release import Release
    from comarca.releases.revisions import Revisions

_MOST_MOVES = 10


def diff(
    spec: SpecPath,
    old: Annotated[
        str | None, typer.Argument(help="A version, as 1 or v1. Default: the one NEW replaced.")
    ] = None,
    new: Annotated[str | None, typer.Argument(help="A version. Default: the newest.")] = None,
    period: Period = None,
    style: Annotated[
        Format, typer.Option("--format", help="A summary, or every figure as csv or json.")
    ] = Format.table,
    store: Store = None,
) -> None:
    """Compare two versions: which inputs and settings changed, and which figures moved."""
    from comarca.releases.revisions import compare

    stored = store_for(spec, store)
    period = stored.stored_period(period)
    later = stored.open(period, _number(new)) if new else stored.versions(period)[-1]
    earlier = stored.open(period, _number(old)) if old else _replaced_by(later, stored)
    revisions = compare(earlier, later.manifest, later.table("estimates"))
    if style == Format.table:
        print(one_line(f"{earlier.label} ({stored.status(earlier)}) -> "), end="")
        print(f"v{later.version} ({stored.status(later)})")
        _print_summary(revisions)
    else:
        print_table(revisions.figures, style)


def _number(text: str) -> int:
    digits = text.removeprefix("v")
    if not digits.isdecimal():
        raise InputError(f"`{text}` is not a version. Give a number, as in 2 or v2.")
    return int(digits)


def _replaced_by(release: "Release", store: "stores.Store") -> "Release":
    version = release.manifest.previous_version or release.version - 1
    if version < 1:
        raise InputError(f"{release.label} is the first version, so there is none to compare with.")
    return store.open(release.period, version)


def _print_summary(revisions: "Revisions") -> None:
    groups = {"Inputs": revisions.inputs, "Settings": revisions.settings}
    for title, changes in (groups | {"Software": revisions.software}).items():
        print(f"\n{title}" if changes else f"\n{title}: no change")
        for change in changes:
            print(one_line(f"  {change}"))
    print(f"\n{revisions.headline}")
    print_table(revisions.summary)
    largest = revisions.largest(_MOST_MOVES)
    if largest.height:
        print("\nLargest moves")
        print_table(largest)

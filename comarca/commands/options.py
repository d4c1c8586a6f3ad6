"""The arguments of the commands that run flows or read the store."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from comarca.releases.store import Store


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Version = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="The version. Default: the current one.")
]
AnyPeriod = Annotated[str | None, typer.Option(metavar="P", help="Only this period.")]
TableFormat = Annotated[Format, typer.Option("--format", help="How to print the table.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Tasks at once. Default: one per core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the estimates on this Dask cluster.")
]


def store_for(spec: Path, root: Path | None) -> "Store":
    from comarca.releases.store import store_of
    from comarca.spec import read_spec

    return store_of(read_spec(spec), root)

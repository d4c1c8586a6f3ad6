"""comarca show"""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import Period, SpecPath, Store, messages
from comarca.commands.options import Format, TableFormat, Version, store_for
from comarca.commands.tables import print_table
from comarca.errors import InputError, listing, suggestion
from comarca.markup import one_line

if TYPE_CHECKING:
    import polars as pl


class Table(StrEnum):
    estimates = "estimates"
    parameters = "parameters"
    diagnostics = "diagnostics"
    details = "details"


Only = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only its rows. May be repeated.")
]


def show(
    spec: SpecPath,
    period: Period = None,
    version: Version = None,
    table: Annotated[Table, typer.Option(help="Which table.")] = Table.estimates,
    estimate: Only = None,
    indicator: Only = None,
    domain: Only = None,
    style: TableFormat = Format.table,
    store: Store = None,
) -> None:
    """Print a table of a release, by default the estimates of the current version."""
    releases = store_for(spec, store)
    release = releases.open(period, version)
    rows = release.table(table)
    for column, names in {"estimate": estimate, "indicator": indicator, "domain": domain}.items():
        rows = _only(rows, column, names) if names else rows
    print_table(rows, style)
    messages.print(one_line(f"{release.label}, {releases.status(release)}."))
    for other in releases.not_superseded(release.period):
        if other.version > release.version and version is None:
            messages.print(f"The newer v{other.version} is {other.standing}.", style="yellow")
    for lost in releases.lost_versions(release.period):
        if lost > release.version and version is None:
            messages.print(f"The newer v{lost} is missing from the store.", style="yellow")
    if "status" in rows.columns:
        least = release.manifest.spec["quality"]["confidential_respondents"]
        if "confidential" in rows["status"] or rows["sample_size"].is_between(1, least - 1).any():
            messages.print("Confidential figures are shown. `comarca export` protects them.")


def _only(rows: "pl.DataFrame", column: str, names: list[str]) -> "pl.DataFrame":
    if column not in rows.columns:
        raise InputError(f"This table has no column `{column}`. Leave --{column} out.")
    known = rows[column].drop_nulls().unique(maintain_order=True).to_list()
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" There are {listing(known)}."
            raise InputError(f"No row has the {column} `{name}`.{hint}")
    return rows.filter(rows[column].is_in(names))

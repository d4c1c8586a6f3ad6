"""`comarca export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from comarca.commands.console import Period, SpecPath, Store, messages
from comarca.errors import InputError


def export(
    spec: SpecPath,
    file_format: Annotated[
        Literal["csv", "parquet", "xlsx", "sdmx"] | None,
        typer.Option("--format", help="Default: by the name of --output, or else csv."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: standard output.")
    ] = None,
    period: Period = None,
    version: Annotated[
        int | None, typer.Option(metavar="N", help="The version. Default: the current one.")
    ] = None,
    series: Annotated[
        bool, typer.Option("--series", help="The current version of every period.")
    ] = False,
    layout: Annotated[
        Literal["long", "wide"], typer.Option(help="A row for each figure, or for each domain.")
    ] = "long",
    estimate: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this estimate. Repeatable.")
    ] = None,
    dataflow: Annotated[
        str | None, typer.Option(metavar="REF", help="For sdmx, as AGENCY:ID(1.0).")
    ] = None,
    structure: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For sdmx: also write its structure and code lists."),
    ] = None,
    store: Store = None,
) -> None:
    """Write a release, or the series over periods, with confidential figures blanked."""
    from comarca.markup import one_line
    from comarca.publication.exports import export as exports
    from comarca.releases.store import store_of
    from comarca.spec import read_spec

    name = exports.format_for(file_format, output)
    if structure and (name != "sdmx" or structure == output):
        raise InputError("--structure goes with --format sdmx, and needs a file of its own.")
    stored = store_of(read_spec(spec), store)
    releases = exports.chosen_releases(stored, period, version, series)
    made = exports.export_of(releases, name, layout, estimate or (), dataflow)
    if structure:
        exports.save(exports.structure_of(releases, estimate or (), dataflow), structure, stored)
    if output is None:
        sys.stdout.buffer.write(made.content)
    else:
        exports.save(made.content, output, stored)
    for warning in (*made.warnings, *exports.gaps(stored, releases, series)):
        messages.print(one_line(f"Warning: {warning}"))
    labels = ", ".join(release.label for release in releases)
    summary = f"{made.rows:,} rows, {made.blanked:,} confidential figures blanked"
    if made.substituted:
        summary += f", {made.substituted:,} estimated without their own respondents"
    messages.print(one_line(f"Exported {labels} to {output or 'standard output'}: {summary}."))

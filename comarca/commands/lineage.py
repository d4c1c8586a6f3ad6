"""comarca lineage"""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import Period, SpecPath, Store, messages
from comarca.commands.options import Version, store_for
from comarca.errors import InputError
from comarca.markup import one_line

if TYPE_CHECKING:
    from comarca.releases import store as stores


class Shape(StrEnum):
    text = "text"
    mermaid = "mermaid"
    json = "json"


def lineage(
    spec: SpecPath,
    period: Period = None,
    version: Version = None,
    delivery: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="List the releases that used this file, name or checksum."
        ),
    ] = None,
    shape: Annotated[
        Shape, typer.Option("--format", help="Text, a diagram, or the manifest.")
    ] = Shape.text,
    store: Store = None,
) -> None:
    """Trace a release back to its deliveries, or a delivery to its releases."""
    from comarca.releases.lineage import diagram, story

    stored = store_for(spec, store)
    if delivery is not None:
        if version or shape == Shape.mermaid:
            raise InputError("--delivery lists versions. Leave out --version and --format mermaid.")
        _print_uses(stored, delivery, period, shape)
        return
    release = stored.open(period, version)
    if shape == Shape.text:
        print("\n".join(map(one_line, [*story(release), f"Status: {stored.status(release)}"])))
    elif shape == Shape.mermaid:
        print(diagram(release.manifest))
    else:
        print(release.manifest.model_dump_json(indent=2))


def _print_uses(store: "stores.Store", delivery: str, period: str | None, shape: Shape) -> None:
    import polars as pl

    from comarca.commands.tables import print_table
    from comarca.releases.lineage import uses_of

    rows = [
        (r.period, f"v{r.version}", store.status(r), entry.role, entry.name, entry.sha256)
        for r, entry in uses_of(store, delivery)
        if period is None or r.period == store.stored_period(period)
    ]
    columns = ("period", "version", "status", "source", "delivery", "sha256")
    print_table(pl.DataFrame(rows, dict.fromkeys(columns, pl.String), orient="row"), shape)
    if not rows:
        messages.print(one_line(f"No release used {delivery}."))

"""comarca demo"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import Store, messages
from comarca.commands.options import Workers
from comarca.commands.tables import aligned
from comarca.errors import listing
from comarca.markup import one_line

if TYPE_CHECKING:
    from comarca.demo.country import Country
    from comarca.releases.release import Release

Folder = Annotated[Path, typer.Argument(metavar="[DIR]", help="A new or empty folder.")]


def demo(folder: Folder = Path("demo"), store: Store = None, workers: Workers = None) -> None:
    """Write a synthetic country with its spec, run it, and set the results beside the truth."""
    from comarca.demo.country import FULL, draw_country
    from comarca.demo.folder import SPEC, contents, write_demo
    from comarca.flows.launch import launch

    country = draw_country(FULL)
    changed = write_demo(folder, contents(country))
    messages.print(
        f"{folder} holds a synthetic country: {FULL.persons:,} persons in {FULL.municipalities} "
        f"municipalities, and a clustered survey of {len(country.survey):,} in each of "
        f"{FULL.years} years. "
        "No person or place in it is real."
    )
    if changed:
        messages.print(f"Kept as they are, since they differ from the demo's: {listing(changed)}.")
    spec = folder / SPEC
    outcome = launch(spec, store, workers=workers)
    messages.print(one_line(outcome.sentence), style="green")
    if not changed:
        _show(outcome.release, country)
    options = f"{spec}{f' --store {store}' if store else ''}"
    messages.print(
        f"\nOpen the report: {outcome.release.folder / 'report.html'}\n"
        f"Every estimate:  comarca show {options}\n"
        f"Compare methods: comarca evaluate {options}"
    )


def _show(release: "Release", country: "Country") -> None:
    from comarca.demo.scores import examples, publishable, scores, with_truth

    estimates = release.table("estimates")
    rows = with_truth(estimates, country)
    print("\nMean income in five synthetic municipalities, with the model's 95% interval")
    print(aligned(examples(rows)))
    print("All municipalities against the truth")
    print(aligned(scores(rows)))
    print(f"Of {len(country.municipalities)} municipalities, those with a publishable figure")
    print(aligned(publishable(estimates)), end="", flush=True)

"""comarca evaluate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import Period, SpecPath, Store, messages
from comarca.commands.options import Format, TableFormat, Workers
from comarca.commands.tables import aligned, print_table
from comarca.errors import InputError
from comarca.markup import one_line

if TYPE_CHECKING:
    from comarca.evaluation.evaluation import Evaluation

Samples = Annotated[
    int | None, typer.Option(metavar="K", help="How many samples to draw. Default: the spec's.")
]
Output = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where the CSV and HTML go. Default: STORE/NAME/PERIOD/evaluation."
    ),
]


def evaluate(
    spec: SpecPath,
    period: Period = None,
    samples: Samples = None,
    output: Output = None,
    style: TableFormat = Format.table,
    store: Store = None,
    workers: Workers = None,
) -> None:
    """Compare the spec's estimates on repeated samples from the register, taken as the truth."""
    from comarca.deliveries.locate import find_deliveries
    from comarca.flows.server.connection import connected
    from comarca.releases.planning.plan import period_of
    from comarca.releases.store import store_of
    from comarca.schemas.evaluation import MOST_SAMPLES
    from comarca.spec import read_spec

    settings = read_spec(spec)
    releases, period = store_of(settings, store), period_of(settings, period)
    folder = (output or releases.period_folder(period) / "evaluation").resolve()
    if samples is not None and not 2 <= samples <= MOST_SAMPLES:
        raise InputError(f"--samples must be from 2 to {MOST_SAMPLES:,}.")
    if any(place.is_file() for place in (folder, *folder.parents)):
        raise InputError(f"A file stands in the way of {folder}. Give --output a folder.")
    find_deliveries(settings, period)  # a missing file need not wait for the server to start
    with connected(releases, preload="comarca.flows.evaluate"):
        from comarca.flows.evaluate import evaluate as flow

        title = one_line(f"{releases.name} {period}")
        evaluation = flow(str(spec.resolve()), title, period, str(folder), samples, workers).value
    _report(evaluation, style, folder)


def _as_text(evaluation: "Evaluation") -> str:
    """The verdicts come last, where the terminal leaves them in view."""
    tables = [aligned(t) for contest in evaluation.contests for t in evaluation.tables(contest)]
    verdicts = [
        "\n  ".join(map(one_line, (contest.quantity, *contest.sentences)))
        for contest in evaluation.contests
        if contest.sentences
    ]
    return "\n".join(["", *tables, *verdicts])


def _report(evaluation: "Evaluation", style: Format, folder: Path) -> None:
    from comarca.evaluation.evaluation import CSV, HTML, INTERVALS

    if style == Format.table:
        print(_as_text(evaluation), flush=True)
    else:
        print_table(evaluation.table, style)
    for caution in evaluation.cautions:
        messages.print(one_line(caution), style="yellow")
    messages.print(f"\nEvery measure by class: {folder / HTML}, with {CSV} and {INTERVALS}.")

"""comarca init"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from comarca.commands.console import messages
from comarca.errors import InputError, listing
from comarca.markup import one_line

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="The survey, and any register, totals or map."),
]
Response = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The survey's column to estimate.")
]
Domain = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The survey's column of areas. Default: a guess."),
]
Output = Annotated[Path, typer.Option(metavar="FILE", help="The new spec.")]


def init(
    files: Files,
    response: Response = None,
    domain: Domain = None,
    output: Output = Path("spec.toml"),
) -> None:
    """Look at the files, and write a first spec with a direct estimate and a model."""
    from comarca.drafting.draft import draft_spec

    taken = InputError(f"{output} exists, and is never overwritten. Name another with --output.")
    if output.exists():
        raise taken
    _require_files(files)
    output.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_spec(files, output.resolve().parent, response, domain, _ask)
    try:
        with output.open("x", encoding="utf-8") as spec:
            spec.write(draft.text)
    except FileExistsError:
        raise taken from None
    roles = ", ".join(f"{name} as the {role}" for role, name in draft.roles.items())
    messages.print(one_line(f"Wrote {output}, with {roles}."), style="green")
    for problem in draft.problems:
        messages.print(one_line(f"Still to settle: {problem}"), style="yellow")
    messages.print(one_line(f"Read its guesses, then: comarca check {output}"))


def _require_files(files: list[Path]) -> None:
    """An address is not repeated, since it may hold a password."""
    for file in (file for file in files if not file.exists()):
        if ":/" in file.as_posix()[2:] or "@" in str(file):
            raise InputError("init reads files. Draft from an extract, then set `url` or `path`.")
        raise InputError(f"There is no file {file}. Check the path.")


def _ask(columns: list[str]) -> str:
    choices = one_line(listing(columns, 20))
    if not sys.stdin.isatty():
        raise InputError(f"Name the column to estimate with --response. It could be: {choices}.")
    return str(typer.prompt(f"Which column is the response ({choices})", err=True))

"""What the commands share: their common arguments and the two output streams."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

# Names and labels come from users' files, so nothing in them is read as markup.
data = Console(markup=False, highlight=False, emoji=False)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The TOML spec.")]
Store = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The store of releases. Default: releases/ beside the spec."),
]
Period = Annotated[str | None, typer.Option(metavar="P", help="The period. Default: the spec's.")]

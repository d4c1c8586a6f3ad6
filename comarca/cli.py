"""The command line's front door. Each command is in commands/, and imports what it needs late."""

import functools
import gc
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

import comarca
from comarca.commands.console import messages
from comarca.errors import InputError
from comarca.failures import wording_of
from comarca.markup import one_line
from comarca.startup import hide_pandas

BAD_INPUT, FAILURE = 2, 1
_WITH_PANDAS = ("--structure", "--scheduler")  # for pysdmx and for Dask
_COMMANDS = {
    "Produce": ("demo", "init", "check", "run", "serve", "evaluate"),
    "Releases": ("show", "releases", "diff", "lineage", "verify", "approve", "withdraw", "export"),
}

app = typer.Typer(
    help="Small area estimation: from survey and register deliveries to versioned tables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"comarca {comarca.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """No traceback is printed, because a library's message can quote a unit's value."""

    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
            sys.stdout.flush()
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            _fail("Interrupted.", FAILURE)
        except Exception as error:
            _fail(wording_of(error), BAD_INPUT if isinstance(error, InputError) else FAILURE)

    return guarded


def _fail(text: str, status: int) -> None:
    messages.print("Error: " + "\n".join(map(one_line, text.split("\n"))), style="red")
    raise typer.Exit(status)


for _panel, _names in _COMMANDS.items():
    for _name in _names:
        _command = getattr(import_module(f"comarca.commands.{_name}"), _name)
        app.command(rich_help_panel=_panel)(_with_exit_status(_command))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # Windows pipes default to a code page that lacks most place names.
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    # A service manager's stop then unwinds as Ctrl-C does, and the run is recorded as ended.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not any(word.startswith(_WITH_PANDAS) for word in sys.argv[1:]):
        hide_pandas()
    try:
        app(prog_name="comarca")
    finally:
        gc.freeze()  # else the interpreter goes through every library's objects before it ends

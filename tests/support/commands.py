"""Running the `comarca` command in tests."""

import subprocess
import sys
from dataclasses import dataclass

from typer.testing import CliRunner

from comarca.cli import app

PATIENCE = 600  # seconds; only a hung test waits this long


@dataclass(frozen=True)
class Ended:
    status: int
    stdout: str
    stderr: str


def comarca(*arguments):
    """In this process. A command that runs a flow needs the `prefect_server` fixture."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return Ended(result.exit_code, result.stdout, result.stderr)


def command_line(*arguments):
    return [sys.executable, "-m", "comarca", *map(str, arguments)]


def comarca_process(*arguments, **options):
    """In a process of its own. `options` are those of `subprocess.run`."""
    ended = subprocess.run(
        command_line(*arguments), capture_output=True, text=True, timeout=PATIENCE, **options
    )
    return Ended(ended.returncode, ended.stdout, ended.stderr)

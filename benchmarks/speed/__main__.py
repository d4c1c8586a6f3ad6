"""Prints the tables of docs/benchmarks.md. Run it on an idle machine."""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain
from pathlib import Path

import polars as pl

from benchmarks.speed.borrowing import borrowing_times
from benchmarks.speed.ours import FAY_HERRIOT_AREAS, JOBS
from benchmarks.speed.process import Timing, run, timing
from benchmarks.speed.rates import draws_per_second
from benchmarks.speed.reading import reading_times
from benchmarks.speed.small_job import small_commands
from benchmarks.speed.streaming import streaming_costs
from benchmarks.speed.workload import POVERTY_LINE, write_categorical, write_workload

HERE = Path(__file__).parent
PEERS = HERE.parent / ".peers"
COMARCA = Path(sys.executable).with_name("comarca")
REPLICATES = 200
PEER_REPLICATES = 2  # of empirical_best, scaled up to REPLICATES
LARGE_REGISTER = 100_000_000

Rows = Iterator[tuple[str, ...]]


@cache
def _workload(scratch: Path, scale: int) -> Path:
    folder = scratch / f"workload-{scale}"
    # In a child, since a process starts with the peak memory of its parent.
    _in_child(write_workload, folder, scale)
    return folder


def _in_child(write: Callable[[Path, int], object], folder: Path, size: int) -> None:
    call = f"w.{write.__name__}(w.Path({str(folder)!r}), {size})"
    run(sys.executable, "-c", f"import {write.__module__} as w; {call}")


@cache
def _ours(job: str, folder: Path) -> Timing:
    return timing(sys.executable, "-m", "benchmarks.speed.ours", job, folder)


def _peer(folder: Path, predictor: str, replicates: int) -> Timing:
    python = PEERS / "bin" / "python"
    if not python.exists():
        newer = shutil.which("python3.12")
        if newer is None:
            raise SystemExit("svy-sae needs Python 3.12. Put python3.12 on the PATH.")
        run(newer, "-m", "venv", PEERS)
        run(python, "-m", "pip", "install", "--quiet", "svy-sae==0.4.1")
    return timing(python, HERE / "svy_peer.py", folder, predictor, replicates, POVERTY_LINE)


def _cost(seconds: float, gigabytes: float) -> str:
    return f"{seconds:,.{3 if seconds < 1 else 1}f} s, {gigabytes:.1f} GB"


def peers(scratch: Path) -> Rows:
    folder = _workload(scratch, 1)
    linear, bare = _peer(folder, "linear", REPLICATES), _peer(folder, "empirical_best", 0)
    few = _peer(folder, "empirical_best", PEER_REPLICATES)
    scaled = bare.seconds + (few.seconds - bare.seconds) * REPLICATES / PEER_REPLICATES
    theirs = {
        "mixed": (linear.seconds, linear.gigabytes),
        "empirical_best_only": (bare.seconds, bare.gigabytes),
        "empirical_best": (scaled, few.gigabytes),
    }
    yield "job", "comarca", "svy-sae", "times faster"
    for job, (seconds, gigabytes) in theirs.items():
        ours = _ours(job, folder)
        gain = f"{seconds / ours.seconds:,.0f}"
        yield job, _cost(ours.seconds, ours.gigabytes), _cost(seconds, gigabytes), gain
    errors = [_errors(folder, found) for found in (_ours("empirical_best_only", folder), bare)]
    for name in errors[0]:
        yield f"root MSE of {name}", *(f"{error[name]:.4g}" for error in errors), ""


def _errors(folder: Path, found: Timing) -> dict[str, float]:
    truth = pl.read_parquet(folder / "truth.parquet").cast({"domain": pl.String})
    long = truth.unpivot(index="domain", variable_name="indicator", value_name="truth")
    both = long.join(found.figures, on=["domain", "indicator"], maintain_order="left")
    error = ((pl.col("value") - pl.col("truth")) ** 2).mean().sqrt()
    return dict(both.group_by("indicator", maintain_order=True).agg(error).iter_rows())


def jobs(scratch: Path) -> Rows:
    yield "job", "the workload"
    for job in JOBS:
        ours = _ours(job, _workload(scratch, 1))
        yield job, _cost(ours.seconds, ours.gigabytes)


def tenfold(scratch: Path) -> Rows:
    yield "job", "ten times the workload", "times as long"
    for job in JOBS:
        small, large = (_ours(job, _workload(scratch, scale)) for scale in (1, 10))
        yield job, _cost(large.seconds, large.gigabytes), f"{large.seconds / small.seconds:.1f}"


def commands(scratch: Path) -> Rows:
    yield "job", "comarca"
    areas = _ours("fay_herriot", scratch)
    yield f"fay_herriot, {FAY_HERRIOT_AREAS:,} areas", _cost(areas.seconds, areas.gigabytes)
    _in_child(write_categorical, scratch / "large", LARGE_REGISTER)
    demo, large = scratch / "demo" / "spec.toml", scratch / "large" / "spec.toml"
    calls: dict[str, tuple[str | Path, ...]] = {
        "`comarca demo`": ("demo", demo.parent),
        "`comarca run` with nothing changed": ("run", demo),
        "`comarca show`": ("show", demo),
        "`comarca --help`": ("--help",),
        f"`comarca run`, register of {LARGE_REGISTER:,} rows": ("run", large),
    }
    for label, arguments in chain(small_commands(scratch / "small"), calls.items()):
        finished = run(COMARCA, *arguments)
        yield label, _cost(finished.seconds, finished.gigabytes)


PARTS: dict[str, Callable[[Path], Rows]] = {
    "jobs": jobs,
    "peers": peers,
    "tenfold": tenfold,
    "commands": commands,
    "rates": draws_per_second,
    "reading": reading_times,
    "streaming": streaming_costs,
    "borrowing": borrowing_times,
}


def _print_table(rows: Iterable[tuple[str, ...]]) -> None:
    for number, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    chosen = parser.parse_args().only
    with tempfile.TemporaryDirectory() as scratch:
        for name in chosen:
            _print_table(PARTS[name](Path(scratch)))


if __name__ == "__main__":
    main()

"""Running a child process for its time, its peak memory and its output. Linux only."""

import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import polars as pl


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    output: str
    cpu_seconds: float


@dataclass(frozen=True)
class Timing:
    """Of the call alone, as the child measured it. The memory is the whole process's."""

    seconds: float
    gigabytes: float
    figures: pl.DataFrame  # domain, indicator, value


def run(*command: str | Path | float) -> Run:
    start = time.perf_counter()
    with subprocess.Popen([str(part) for part in command], stdout=subprocess.PIPE) as child:
        output = child.stdout.read().decode() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        raise SystemExit(f"This failed: {' '.join(map(str, command))}")
    seconds, cpu_seconds = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return Run(seconds, usage.ru_maxrss * 1024 / 1e9, output, cpu_seconds)


def timing(*command: str | Path | float) -> Timing:
    finished = run(*command)
    report = json.loads(finished.output.splitlines()[-1])
    figures = pl.DataFrame(report["figures"], ["domain", "indicator", "value"], orient="row")
    return Timing(report["seconds"], finished.gigabytes, figures)

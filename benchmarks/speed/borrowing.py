"""Fay-Herriot over time and space on large generated panels, from frames to tables with MSE."""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import Delaunay

import comarca
from benchmarks.speed.process import run

JOBS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "`ar1`": (8000, 20, {"time": "ar1", "changes": [1]}),
    "`bym2`": (35_000, 1, {"space": "bym2"}),
    "`sar`": (35_000, 1, {"space": "sar"}),
    "`ar1` and `bym2`": (3000, 10, {"time": "ar1", "changes": [1], "space": "bym2"}),
    "`ar1` and `sar`": (3000, 10, {"time": "ar1", "changes": [1], "space": "sar"}),
}


def borrowing_times(scratch: Path) -> Iterator[tuple[str, ...]]:
    yield "fit", "domains", "periods", "comarca"
    for job, (domains, periods, _) in JOBS.items():
        finished = run(sys.executable, "-m", __name__, job)
        cost = f"{json.loads(finished.output)['seconds']:.1f} s, {finished.gigabytes:.1f} GB"
        yield job, f"{domains:,}", str(periods), cost


def _frames(domains: int, periods: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Domains are the cells around random points, and so have six neighbours on average."""
    random = np.random.default_rng(1)
    sites = random.random((domains, 2))
    corners = Delaunay(sites).simplices
    pairs = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    moving = random.normal(0, 0.3, (domains, periods))
    for period in range(1, periods):
        moving[:, period] += 0.6 * moving[:, period - 1]
    lasting = np.sin(9 * sites[:, 0]) * np.cos(7 * sites[:, 1]) + random.normal(0, 0.5, domains)
    x, variance = random.normal(size=(2, *moving.shape)), random.uniform(0.3, 2, moving.shape)
    y = 20 + x[0] - x[1] + lasting[:, None] + random.normal(moving, np.sqrt(variance))
    area, year = np.indices(moving.shape)
    columns = {
        "area": area,
        "year": 2006 + year,
        "y": y,
        "variance": variance,
        "a": x[0],
        "b": x[1],
    }
    survey = pl.DataFrame({name: values.ravel() for name, values in columns.items()})
    return survey, pl.DataFrame(pairs, ["domain", "neighbour"], orient="row")


def _time(domains: int, periods: int, keys: dict[str, Any]) -> dict[str, float]:
    survey, pairs = _frames(domains, periods)
    estimate = {"name": "it", "model": "fay_herriot", "response": "y", "variance": "variance"}
    spec = {
        "survey": {"domain": "area", "period": "year"},
        "estimate": [estimate | {"area_covariates": ["a", "b"]} | keys],
    }
    start, processor = time.perf_counter(), time.process_time()
    comarca.estimate(spec, survey, neighbours=pairs if "space" in keys else None)
    return {"seconds": time.perf_counter() - start, "processor": time.process_time() - processor}


if __name__ == "__main__":
    _time(100, *JOBS[sys.argv[1]][1:])  # loads the libraries
    print(json.dumps(_time(*JOBS[sys.argv[1]])))

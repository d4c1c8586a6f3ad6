"""Times one call of `comarca.estimate` in a process of its own: `... JOB FOLDER`."""

import json
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import polars as pl

import comarca
from benchmarks.speed.workload import COVARIATES, POVERTY_LINE, area_table

_POVERTY = {
    "indicators": ["mean", "poverty_rate", "fgt1", "gini", "s80_s20"],
    "poverty_line": POVERTY_LINE,
}
JOBS: dict[str, dict[str, Any]] = {
    "mixed": {"mse": "bootstrap"},
    "semiparametric": {"model": "semiparametric", "area_covariates": ["density"]},
    "empirical_best_only": _POVERTY | {"predictor": "empirical_best", "mse": "none"},
    "empirical_best": _POVERTY | {"predictor": "empirical_best"},
    "empirical_best_clustered": _POVERTY | {"predictor": "empirical_best", "cluster_effect": True},
    "percentile_adjusted": _POVERTY | {"predictor": "percentile_adjusted"},
    "quantile_mapped": _POVERTY | {"predictor": "quantile_mapped"},
}
FAY_HERRIOT = {"model": "fay_herriot", "response": "direct", "variance": "variance"}
FAY_HERRIOT_AREAS = 50_000
# A job is repeated until it has taken this long, and its median time is reported.
LEAST_SECONDS = 3.0


def measure(job: str, folder: Path) -> dict[str, Any]:
    keys = JOBS.get(job, FAY_HERRIOT)
    estimate = {"name": job, "response": "income", "covariates": COVARIATES} | keys
    spec: dict[str, Any] = {"survey": {"domain": "domain"}}
    if job not in JOBS:
        frames = {"survey": area_table(FAY_HERRIOT_AREAS)}
    else:
        roles = ("survey", "register" if "predictor" in keys else "totals")
        frames = {role: pl.read_parquet(folder / f"{role}.parquet") for role in roles}
        spec |= {"totals": {"size": "size", "values": "means"}} if "totals" in roles else {}
    if "cluster_effect" in keys:
        frames["survey"] = pl.read_parquet(folder / "clustered.parquet")
        spec["survey"]["cluster"] = "cluster"
    sources = (frames["survey"], frames.get("register"), frames.get("totals"))
    comarca.estimate(spec | {"estimate": [estimate | {"mse": "none"}]}, *sources)  # warms up
    times: list[float] = []
    while sum(times) < LEAST_SECONDS:
        start = time.perf_counter()
        results = comarca.estimate(spec | {"estimate": [estimate]}, *sources)
        times.append(time.perf_counter() - start)
    figures = results.estimates.select("domain", "indicator", "value").rows()
    return {"seconds": statistics.median(times), "figures": figures}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]))))

"""`comarca run` on registers that are streamed: a poverty map, linked by id."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet

from benchmarks.speed.process import run
from benchmarks.speed.workload import COVARIATES, POVERTY_LINE, SLOPES

SIZES = (20_000_000, 130_000_000)
DOMAINS, RESPONDENTS = 2_500, 100_000
_ROWS_AT_ONCE = 1_000_000
_SPEC = f"""\
name = "streamed"
period = "1"
survey = {{ path = "survey.parquet", domain = "domain", id = "person" }}
register = {{ path = "register.parquet" }}

[[estimate]]
name = "poverty"
predictor = "empirical_best"
response = "income"
covariates = {COVARIATES}
indicators = ["mean", "poverty_rate", "fgt1", "gini", "s80_s20"]
poverty_line = {POVERTY_LINE}
"""


def write_streamed(folder: Path, units: int) -> None:
    """The workload's covariates and incomes, a million units at a time, in no order of domains."""
    folder.mkdir(parents=True)
    random = np.random.default_rng(1)
    shares = random.lognormal(0, 1, DOMAINS)
    shifts = random.normal(0, 0.3, (len(COVARIATES), DOMAINS)).astype(np.float32)
    writer, sampled = None, []
    for start in range(0, units, _ROWS_AT_ONCE):
        rows = min(_ROWS_AT_ONCE, units - start)
        home = np.arange(DOMAINS).repeat(random.multinomial(rows, shares / shares.sum()))
        random.shuffle(home)
        columns = {"person": np.arange(start, start + rows), "domain": home.astype(np.int32)}
        for name, shift in zip(COVARIATES, shifts, strict=True):
            score = shift[home] + random.standard_normal(rows, np.float32)
            columns[name] = score if name.startswith("c") else (score > 0.3).astype(np.int8)
        part = pl.DataFrame(columns)
        first = part.head(round(RESPONDENTS * rows / units))
        sampled.append(first.to_dict(as_series=False))  # a slice would hold on to its part
        table = part.to_arrow()
        writer = writer or pyarrow.parquet.ParquetWriter(
            folder / "register.parquet", table.schema, use_dictionary=["domain", *COVARIATES[4:]]
        )
        writer.write_table(table)
    assert writer is not None
    writer.close()
    survey = pl.concat(map(pl.DataFrame, sampled))
    logs = random.normal(9.7, 0.12, DOMAINS)[survey["domain"]]
    logs += survey[COVARIATES].to_numpy() @ SLOPES + random.normal(0, 0.45, survey.height)
    survey.select("person", "domain", income=np.exp(logs)).write_parquet(folder / "survey.parquet")
    (folder / "spec.toml").write_text(_SPEC)


def streaming_costs(scratch: Path) -> Iterator[tuple[str, ...]]:
    yield "units", "time", "CPU time", "memory"
    for units in SIZES:
        folder = scratch / f"streamed-{units}"
        # In a child, since a process starts with the peak memory of its parent.
        run(sys.executable, "-m", __name__, folder, units)
        done = run(Path(sys.executable).with_name("comarca"), "run", folder / "spec.toml")
        shutil.rmtree(folder)
        times = (f"{seconds:,.0f} s" for seconds in (done.seconds, done.cpu_seconds))
        yield f"{units:,}", *times, f"{done.gigabytes:.1f} GB"


if __name__ == "__main__":
    write_streamed(Path(sys.argv[1]), int(sys.argv[2]))

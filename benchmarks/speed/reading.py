"""How fast deliveries are read, and in how much memory."""

import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.deliveries.cleaning.source import read_source
from comarca.deliveries.locate import find_delivery
from comarca.pipeline import link_sources
from comarca.spec import Spec, parse_spec

CSV_ROWS, PARQUET_ROWS, RESPONDENTS = 5_000_000, 100_000_000, 20_000
_PEOPLE = """
SELECT 1000000000 + range AS person,
       lpad((hash(range) % 400)::VARCHAR, 4, '0') AS municipality,
       (hash(range * 7 + 1) % 90)::INT AS age,
       ['female', 'male'][1 + (hash(range * 11 + 2) % 2)::INT] AS sex,
       'level ' || hash(range * 13 + 3) % 5 AS education,
       (hash(range * 17 + 4) % 10000000) / 100 AS tax
FROM range($rows)
"""


def _spec(folder: Path, register: str, covariates: list[str]) -> Spec:
    estimate = {"name": "a", "response": "income", "covariates": covariates}
    table = {
        "survey": {"path": "survey.parquet", "domain": "municipality", "id": "person"},
        "register": {"path": register},
        "estimate": [estimate | {"predictor": "empirical_best"}],
    }
    return parse_spec(table, folder)


def _write(path: Path, rows: int, columns: str) -> None:
    database = duckdb.connect().execute("SET enable_progress_bar = false")
    people = database.sql(_PEOPLE, params={"rows": rows})
    assert people is not None
    people = people.project(columns)
    (people.write_csv if path.suffix == ".csv" else people.write_parquet)(str(path))


def _best_of(times: int, step: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock, and of the processor."""
    taken = []
    for _ in range(times):
        wall, processor = time.perf_counter(), time.process_time()
        step()
        taken.append((time.perf_counter() - wall, time.process_time() - processor))
    return min(wall for wall, _ in taken), min(processor for _, processor in taken)


def time_csv(folder: Path) -> str:
    path = folder / "register.csv"
    _write(path, CSV_ROWS, "*")
    spec = _spec(folder, path.name, ["age", "sex", "education", "tax"])
    ours = _best_of(3, lambda: read_source(spec, "register", find_delivery(spec, "register", None)))
    theirs = _best_of(3, lambda: duckdb.read_csv(str(path)).pl())
    return (
        f"CSV of {CSV_ROWS:,} rows: read and validated in {ours[0]:.2f} s, DuckDB alone "
        f"{theirs[0]:.2f} s; ratio {ours[0] / theirs[0]:.2f} "
        f"({ours[1] / theirs[1]:.2f} in CPU time)"
    )


def _write_parquet(folder: Path) -> None:
    _write(folder / "register.parquet", PARQUET_ROWS, "* EXCLUDE tax")
    _write(folder / "survey.parquet", RESPONDENTS, "person, municipality, tax AS income")


def _link_parquet(folder: Path) -> str:
    spec = _spec(folder, "register.parquet", ["age", "sex", "education"])
    wall, processor = _best_of(1, lambda: inputs_for(link_sources(spec, {}), spec.estimates[0]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return (
        f"Parquet of {PARQUET_ROWS:,} rows: validated, linked by id and reduced in {wall:.0f} s "
        f"({processor:.0f} s of CPU time), at most {peak:.2f} GB"
    )


def reading_times(scratch: Path) -> Iterator[tuple[str, ...]]:
    yield ("reading",)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        yield (pool.submit(time_csv, scratch).result(),)
        pool.submit(_write_parquet, scratch).result()
        yield (pool.submit(_link_parquet, scratch).result(),)

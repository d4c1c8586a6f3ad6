"""python -m benchmarks.real_surveys [--development] [--write docs/real-surveys.md]"""

import argparse
import sys
import time
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import polars as pl

from benchmarks.real_surveys.populations import DEVELOPMENT, REPORTED
from benchmarks.real_surveys.study import Setting, records_of
from benchmarks.real_surveys.tables import tables_of
from benchmarks.tables import filled
from comarca.errors import InputError
from comarca.evaluation.honesty import OK, honesty_table
from comarca.evaluation.study import ALL, Study, collect
from comarca.evaluation.trial import Record
from comarca.machine import cores


def studies_of(
    names: Sequence[str], setting: Setting, samples: int, workers: int
) -> dict[str, Study]:
    """Every worker takes a share of each population's samples."""
    shares = [range(k * samples // workers, (k + 1) * samples // workers) for k in range(workers)]
    tasks = [(name, share) for name in names for share in shares]
    run, columns = partial(records_of, setting), list(zip(*tasks, strict=True))
    if workers == 1:
        return _collected(columns[0], map(run, *columns))
    with ProcessPoolExecutor(workers, mp_context=get_context("spawn")) as pool:
        return _collected(columns[0], pool.map(run, *columns))


def _collected(names: Sequence[str], parts: Iterable[list[Record]]) -> dict[str, Study]:
    records: dict[str, list[Record]] = {}
    start = time.monotonic()
    for name, part in zip(names, parts, strict=True):
        records.setdefault(name, []).extend(part)
        count, seconds = len(records[name]), time.monotonic() - start
        print(f"{name}: {count} samples after {seconds:.0f} s", file=sys.stderr)
    return {name: collect(own) for name, own in records.items() if own}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description="Judge the errors on samples of real populations.")
    add = parser.add_argument
    add("--development", action="store_true", help="the populations on which to tune a method")
    add("--populations", nargs="+", choices=[*REPORTED, *DEVELOPMENT])
    add("--estimates", nargs="+", metavar="NAME", help="as in the tables' first column")
    add("--samples", type=int, default=25)
    add("--replicates", type=int, default=Setting.replicates)
    add("--informative", type=float, default=Setting.informative, metavar="RATE")
    add("--set", nargs="+", default=[], metavar="KEY=VALUE", help="on every estimate, in TOML")
    add("--fifths", choices=[ALL, OK], default=ALL, help="the rows that are broken down")
    add("--seed", type=int, default=Setting.seed)
    add("--workers", type=int, default=cores())
    add("--csv", type=Path, metavar="FILE", help="every figure, with its Monte Carlo error")
    add("--write", type=Path, metavar="PAGE", help="update this page's tables")
    return parser


def _write_csv(studies: Mapping[str, Study], file: Path) -> None:
    pl.concat(
        honesty_table(study).select(pl.lit(name).alias("population"), pl.all())
        for name, study in studies.items()
    ).write_csv(file)


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    given = parser.parse_args(argv)
    names = given.populations or list(DEVELOPMENT if given.development else REPORTED)
    if given.write and (names != list(REPORTED) or given.estimates or given.set):
        parser.error("--write takes every estimate, with its defaults, on the reported populations")
    keys = tomllib.loads("\n".join(given.set))
    setting = Setting(given.estimates, given.replicates, given.informative, given.seed, keys)
    try:
        studies = studies_of(names, setting, given.samples, given.workers)
    except InputError as error:
        raise SystemExit(str(error)) from None
    ran = {key[0] for study in studies.values() for key in study.outcomes}
    tables = tables_of(studies, given.fifths)
    for title, markdown in tables.items():
        print(f"{title}\n\n{markdown}\n")
    if given.csv and studies:
        _write_csv(studies, given.csv)
    if page := given.write:
        page.write_text(filled(page.read_text(encoding="utf-8"), tables), encoding="utf-8")
    if absent := sorted(set(given.estimates or ()) - ran):
        raise SystemExit(f"No figures for {', '.join(absent)} on these populations.")


if __name__ == "__main__":
    main()

"""python -m benchmarks.borrowing [--development] [--write docs/methods/time-and-space.md]"""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.borrowing.cases import cases_for
from benchmarks.borrowing.jumps import HEADER, jump_rows
from benchmarks.borrowing.study import ALONE, Case, errors_of, summary
from benchmarks.borrowing.truths import MIDWEST, SOUTH, county_incomes
from benchmarks.tables import filled, table

MEASURES = ("root MSE", "covered", "worst fifth", "MSE claimed")
FEWEST_SAMPLES = 12  # a sample's domains share its fitted variances, and so err together


def _domains(errors: pl.DataFrame) -> int:
    return errors.filter(way=ALONE, kind="level").height


def _rows(cases: Mapping[str, Case], figures: int, seed: int) -> Iterator[list[str]]:
    for title, case in cases.items():
        random, parts = np.random.default_rng(seed), list[pl.DataFrame]()
        while len(parts) < FEWEST_SAMPLES or len(parts) * _domains(parts[0]) < figures:
            parts.append(errors_of(case, random))
        ways = summary(pl.concat(parts)).partition_by("way")
        for number, rows in enumerate(ways):
            cells = [
                cell
                for row in rows.iter_rows(named=True)
                for cell in (
                    f"{row['ratio']:.2f}",
                    f"{row['coverage']:.1%}",
                    f"{row['worst']:.0%}",
                    f"{row['claimed']:.2f}",
                )
            ]
            yield ["" if number else title, rows["way"][0], *cells]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Measure what borrowing strength gains.")
    add = parser.add_argument
    add("--development", action="store_true", help="other counties, on which to tune a method")
    add("--only", nargs="+", default=[""], metavar="WORD", help="the rows whose title has one")
    add("--figures", type=int, default=3000, help="samples are drawn until a row has so many")
    add("--seed", type=int, default=1)
    add("--write", type=Path, metavar="PAGE", help="update this page's tables")
    given = parser.parse_args(argv)
    if given.write and (given.development or given.only != [""]):
        parser.error("--write takes every row, on the reported counties")
    headers = {
        "time": [
            *(f"level: {MEASURES[0]}", *MEASURES[1:]),
            f"change: {MEASURES[0]}",
            *MEASURES[1:],
        ],
        "space": list(MEASURES),
    }
    tables, states = {}, SOUTH if given.development else MIDWEST
    for name, cases in cases_for(states).items():
        chosen = {
            title: case for title, case in cases.items() if any(w in title for w in given.only)
        }
        tables[name] = table(
            ["truth", "fit", *headers[name]], _rows(chosen, given.figures, given.seed)
        )
        print(f"{tables[name]}\n", flush=True)
    if any(word in "jumps" for word in given.only):
        random = np.random.default_rng(given.seed)
        tables["jumps"] = table(HEADER, jump_rows(county_incomes(states), random))
        print(tables["jumps"])
    if page := given.write:
        page.write_text(filled(page.read_text(encoding="utf-8"), tables), encoding="utf-8")


if __name__ == "__main__":
    main()

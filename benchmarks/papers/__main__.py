"""python -m benchmarks.papers [PAPER ...] [--samples K] [--write docs/papers.md]"""

import argparse
import sys
from pathlib import Path

from benchmarks.papers import (
    klungoy_2001,
    lombardia_sperlich_2008,
    veijanen_lehtonen_2011,
    zhang_2003,
    zhang_2004,
)
from benchmarks.tables import filled

PAPERS = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        lombardia_sperlich_2008,
        zhang_2004,
        zhang_2003,
        klungoy_2001,
        veijanen_lehtonen_2011,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the papers' experiments.")
    parser.add_argument("papers", nargs="*", help=f"some of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--samples", type=int, help="per experiment, in place of its own number")
    parser.add_argument("--write", type=Path, metavar="PAGE", help="update this page's tables")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"unknown paper {unknown.pop()}; choose from {', '.join(PAPERS)}")
    for name in arguments.papers or PAPERS:
        samples = arguments.samples or PAPERS[name].SAMPLES
        print(f"{name}: {samples} samples per experiment", file=sys.stderr)
        tables = PAPERS[name].tables(samples)
        for title, markdown in tables.items():
            print(f"{title}\n\n{markdown}\n", flush=True)
        if page := arguments.write:
            page.write_text(filled(page.read_text(encoding="utf-8"), tables), encoding="utf-8")


if __name__ == "__main__":
    main()

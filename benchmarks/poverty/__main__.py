"""python -m benchmarks.poverty [--data FOLDER] [--samples K] [--write docs/poverty-study.md]"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.poverty.populations import GENERATED, READ
from benchmarks.poverty.slips import SLIPS, errors_with_slips
from benchmarks.poverty.study import INDICATORS, MEASURES, PREDICTORS, Case, Findings, findings_of
from benchmarks.tables import Tables, filled, table
from comarca.machine import cores


def tables_of(results: dict[Case, Findings]) -> Tables:
    header = ["population", "samples"]
    tables = {
        f"poverty-{indicator}": table(
            [*header, *PREDICTORS],
            (
                [*_label(case), *(_cell(found, name, indicator) for name in PREDICTORS)]
                for case, found in results.items()
            ),
        )
        for indicator in INDICATORS
    }
    columns = [*header, "RRMSE", "over direct", "over the better rival", "coverage"]
    summary = table(columns, ([*_label(case), *_summary(found)] for case, found in results.items()))
    return {"poverty-summary": summary, **tables}


def slips_table(data: Path, samples: int, names: list[str]) -> str:
    rows = (
        [name, *(f"{100 * e:.1f}" for e in errors_with_slips(data, samples, name))]
        for name in names
    )
    return table(["population", *(f"× {factor}" for factor in SLIPS)], rows)


def _label(case: Case) -> tuple[str, str]:
    return case[0], "outliers" if case[1] else "clean"


def _cell(found: Findings, predictor: str, indicator: str) -> str:
    if (predictor, "rrmse", indicator) not in found:
        return ""
    bias, rrmse, coverage = (100 * found[predictor, m, indicator].value for m in MEASURES)
    return f"{bias:+z.0f} / **{rrmse:.1f}** / {coverage:.0f}".replace("-", "−")


def _summary(found: Findings) -> list[str]:
    own, covered = (found["quantile_mapped", m, "gini"] for m in ("rrmse", "coverage"))
    direct, *rivals = (
        found[name, "rrmse", "gini"].value
        for name in ("direct", "percentile_adjusted", "empirical_best")
    )
    return [
        f"{100 * own.value:.1f} ±{100 * own.error:.1f}",
        f"{own.value / direct:.2f}",
        f"{own.value / min(rivals):.2f}",
        f"{100 * covered.value:.0f} ±{100 * covered.error:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the predictors by repeated sampling.")
    parser.add_argument("--data", type=Path, help="the folder of the populations from R packages")
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument("--write", type=Path, metavar="PAGE", help="update this page's tables")
    arguments = parser.parse_args()
    names = [*GENERATED, *(READ if arguments.data else ())]
    cases = [(name, has_outliers) for name in names for has_outliers in (False, True)]
    with ProcessPoolExecutor(arguments.workers, mp_context=get_context("spawn")) as pool:
        found = pool.map(
            partial(findings_of, arguments.data, arguments.samples, arguments.replicates), cases
        )
        tables = tables_of(dict(zip(cases, found, strict=True)))
    tables["poverty-slips"] = slips_table(arguments.data, arguments.samples, names)
    for title, markdown in tables.items():
        print(f"{title}\n\n{markdown}\n")
    if page := arguments.write:
        page.write_text(filled(page.read_text(encoding="utf-8"), tables), encoding="utf-8")


if __name__ == "__main__":
    main()

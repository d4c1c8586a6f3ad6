"""Does a real jump in a well-sampled domain show?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.borrowing.cases import LOG
from benchmarks.borrowing.study import Case, figures_of, sample_sizes, survey_of
from benchmarks.borrowing.truths import Truth

HEADER = ("jump", "share shown", "said to be up", "named as a break", "covered", "or flagged")
RESPONDENTS, SAMPLES = 1000, 100
JUMPS = np.array([0.1, 0.15, 0.2, 0.3])


def jump_rows(incomes: Truth, random: np.random.Generator) -> Iterator[list[str]]:
    rows = pl.concat(_changes(incomes, random) for _ in range(SAMPLES))
    covered = pl.col("truth").is_between("lower", "upper")
    shares = rows.group_by("jump", maintain_order=True).agg(
        shown=pl.sum("value") / pl.sum("truth"),
        up=(pl.col("lower") > 0).mean(),
        named=pl.col("note").str.contains("series breaks").mean(),
        covered=covered.mean(),
        warned=(covered | (pl.col("status") != "ok")).mean(),
    )
    return ([f"{share:.0%}" for share in row] for row in shares.iter_rows())


def _changes(incomes: Truth, random: np.random.Generator) -> pl.DataFrame:
    """Each jump befalls one domain, drawn at random, in the last period."""
    values = incomes.values.copy()
    domains = random.choice(len(values), len(JUMPS), replace=False)
    values[domains, -1] *= 1 + JUMPS
    truth = replace(incomes, values=values)
    case = Case(lambda _: truth, "amounts", 50, LOG, {})
    sizes = sample_sizes(case, truth, random)
    sizes[domains] = RESPONDENTS
    survey, keys = survey_of(case, truth, sizes, random), {"time": "ar1", "changes": [1]}
    rows = figures_of(case, truth, survey, keys, values.shape[1])["change"][domains]
    return rows.with_columns(jump=JUMPS, truth=values[domains, -1] - values[domains, -2])

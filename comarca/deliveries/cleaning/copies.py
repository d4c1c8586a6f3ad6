"""A survey that holds each respondent several times, as files of multiple imputations do."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from comarca.deliveries.cleaning.convert import Columns
from comarca.deliveries.named_columns import responses
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Ints
from comarca.spec import Spec

STACKED = "survey_stacked"
_FEWEST_RESPONDENTS = 20
_MOST_COPIES = 200
_BY_CHANCE = 1e-6


def stacked_copies(
    spec: Spec, columns: Columns, domain: Sequence[str], name: str
) -> Iterator[Check]:
    """Copies agree on the design, and on the answers that were not imputed."""
    keys = spec.survey
    values = {n: pl.Series(coded.index) for n, coded in columns.labels.items()}
    values |= {n: pl.Series(own) for n, own in columns.numbers.items()} | columns.ids
    design = [values[n] for n in (*domain, keys.weight, keys.strata, keys.cluster) if n in values]
    answers = [values[n] for e in spec.estimates for n in responses(e) if n in values]
    if keys.id or keys.household_column or not answers:
        return
    by_design = _group_sizes(design)
    common = int(np.gcd.reduce(by_design))
    divisors = [k for k in range(min(common, _MOST_COPIES), 1, -1) if common % k == 0]
    if not divisors:
        return
    by_row, shares = _group_sizes(list(values.values())), _group_sizes(answers) / len(design[0])
    for copies in divisors:
        # Where the answers split a group of the design, each piece is a multiple by chance alone.
        are_exact = (by_row % copies == 0).all() and (
            float(copies) ** (len(by_design) - len(by_row)) < _BY_CHANCE
        )
        whole = int((by_row == copies).sum())
        agreeing, by_chance = whole * copies / by_row.sum(), (shares**copies).sum()
        # A declared cluster may well agree on yes or no, or share a household's income.
        are_imputed = not keys.cluster and agreeing > (1 + by_chance) / 2
        are_imputed |= (
            len(shares) > _FEWEST_RESPONDENTS and agreeing > 0.5 and (whole > len(by_design))
        )
        if are_exact or (are_imputed and whole >= _FEWEST_RESPONDENTS):
            verdict = (
                f"{name} seems to hold each respondent {copies} times, as stacked imputations do. "
                f"The variances are then about 1/{copies} of what they should be. Choose one copy "
                "with `keep` in [survey]; if the rows are different people, set `id` or `cluster`."
            )
            yield Check(STACKED, copies, verdict, attention=True)
            return


def _group_sizes(columns: Sequence[pl.Series]) -> Ints:
    frame = pl.DataFrame({f"c{k}": column for k, column in enumerate(columns)})
    return frame.group_by(frame.columns).len()["len"].to_numpy().astype(np.int64)

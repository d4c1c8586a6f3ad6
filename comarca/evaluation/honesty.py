"""Whether the stated errors hold where a reader would rely on them.

An interval can cover 95% on average and fail among the areas that are estimated poorest, or that
have the fewest respondents. The groups use only what a release shows: by fifths of the truth, every
estimator that shrinks would fail.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from comarca.evaluation.measures import (
    Measured,
    Outcomes,
    coverage,
    mse_ratio,
    pooled_mean,
    pooled_ratio,
)
from comarca.evaluation.study import ALL, Study
from comarca.methods.arrays import Bools, Floats, Ints

OK, FLAGGED = "ok", "flagged"
BY_ESTIMATE = tuple(f"estimate {k}/5" for k in range(1, 6))
BY_SIZE = tuple(f"sample size {k}/5" for k in range(1, 6))


def fifths(values: Floats, is_known: Bools) -> Ints:
    """(K, D) from 0 for the lowest fifth of each sample's known values to 4; -1 where unknown.

    Ties are broken at random, as the order of the codes may have to do with the errors.
    """
    lots = np.random.default_rng(0).random(values.shape)
    ranks = np.lexsort((lots, np.where(is_known, values, np.inf))).argsort(axis=1)
    counts = np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    return np.where(is_known, (5 * (ranks + 0.5) / counts).astype(np.int64), -1)


def groups_of(study: Study, key: tuple[str, str]) -> dict[tuple[str, str], Bools]:
    """(K, A) by the rows' status and the group: all, then the fifths. Only domains take part."""
    outcomes = study.outcomes[key]
    known = np.isfinite(outcomes.error) & study.classes[ALL]
    groups = {ALL: known}
    for names, values in ((BY_ESTIMATE, outcomes.value), (BY_SIZE, study.sample_sizes)):
        fifth = fifths(values, known)
        groups |= {name: fifth == k for k, name in enumerate(names)}
    is_ok = study.is_ok.get(key, np.zeros_like(known))
    return {
        **{(ALL, name): cells for name, cells in groups.items()},
        **{(OK, name): cells & is_ok for name, cells in groups.items()},
        (FLAGGED, ALL): known & ~is_ok,
    }


def honesty_of(study: Study, key: tuple[str, str]) -> dict[tuple[str, str], dict[str, Measured]]:
    """The measures of each group. `share` is that of the group's rows which have the status."""
    groups = groups_of(study, key)
    return {
        (status, name): {
            "share": pooled_mean(np.where(groups[ALL, name], cells, np.nan)),
            **_measures(study.outcomes[key].within(cells)),
        }
        for (status, name), cells in groups.items()
        if groups[ALL, name].any()
    }


def _measures(outcomes: Outcomes) -> dict[str, Measured]:
    return {
        "coverage": coverage(outcomes),
        "mse_ratio": mse_ratio(outcomes),
        "pooled_bias": pooled_ratio(outcomes.error, np.abs(outcomes.truth)),
    }


def honesty_table(study: Study) -> pl.DataFrame:
    """A row for each estimate, indicator, status, group and measure, with its Monte Carlo error."""
    text = dict.fromkeys(("estimate", "indicator", "status", "group", "measure"), pl.String)
    schema = text | {"value": pl.Float64, "mc_error": pl.Float64}
    return pl.DataFrame(list(_rows(study)), schema, orient="row").fill_nan(None)


def _rows(study: Study) -> Iterator[tuple[str | float, ...]]:
    for key in study.outcomes:
        for group, measures in honesty_of(study, key).items():
            for name, found in measures.items():
                yield *key, *group, name, found.value, found.error

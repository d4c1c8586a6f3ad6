"""Following respondents and clusters from one period's sample to the next."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from comarca.deliveries.arrays.respondents.sample import response_of
from comarca.deliveries.linking.linked import Linked
from comarca.estimation.chain.inputs import Overlap
from comarca.methods.arrays import Floats, Ints
from comarca.methods.borrowing.overlap import correlations, wave_of
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.indicators import LINEAR, WITH_POVERTY_LINE

_CHANCE = 0.1  # a correlation that unrelated samples can show


def overlap_of(
    periods: Sequence[Linked], domains: Sequence[Ints], positions: Ints, estimate: EstimateSpec
) -> Overlap | None:
    """`domains` gives the common number of each period's domains. None if nothing is followed.

    Codes that are given out anew each period match by chance, and show no correlation.
    """
    keys = periods[-1].spec.survey
    named = dict.fromkeys([keys.id, keys.household_column, keys.cluster])
    columns = [column for column in named if column]
    if estimate.is_area_level or not columns or len(periods) < 2:
        return None
    samples = [_sample(*pair, estimate) for pair in zip(periods, domains, strict=True)]
    found = []
    for column in columns:
        frames = [
            pl.DataFrame({"domain": domain, "code": _codes(linked, column, rows)})
            for linked, (rows, domain, _, _) in zip(periods, samples, strict=True)
        ]
        every = pl.concat(frames).with_row_index()
        # A respondent without a code is nobody else.
        alone = pl.when(pl.col("code").is_null()).then("index").otherwise(0)
        unit = every.select(pl.struct("domain", "code", alone).rank("dense")).to_series().to_numpy()
        units = np.split(unit.astype(np.int64), np.cumsum([frame.height for frame in frames])[:-1])
        waves = [wave_of(own, *sample[1:]) for own, sample in zip(units, samples, strict=True)]
        found.append(correlations(waves, positions))
    # The largest unit that is followed, since the errors are sums over those.
    of_errors = next((own for own, _ in found[::-1] if own.max() > _CHANCE), found[0][0])
    return Overlap(of_errors, found[0][1] * (keys.id is not None))


def _codes(linked: Linked, column: str, rows: Ints) -> pl.Series:
    """One file may have as text what another has as numbers."""
    codes = linked.sources["survey"].ids[column].gather(rows).cast(pl.String)
    return codes.str.strip_chars_start("0")


def _sample(
    linked: Linked, common: Ints, estimate: EstimateSpec
) -> tuple[Ints, Ints, Floats, Floats]:
    """The usable rows with their domains, (K, n) answers and weights, in an order of their own."""
    survey, column = linked.sources["survey"], linked.spec.survey.weight
    y = response_of(survey, estimate)[0].reshape(len(linked.domain["survey"]), -1)
    domain = np.append(common, -1)[linked.domain["survey"]]
    weight = survey.numbers[column] if column else np.ones(len(y))
    weight = weight if survey.persons is None else weight * survey.persons
    rows = np.flatnonzero((domain >= 0) & np.isfinite(y).all(axis=1) & (weight > 0))
    rows = rows[np.lexsort((weight[rows], *y[rows].T, domain[rows]))]
    return rows, domain[rows], _as_indicator(y[rows], estimate).T, weight[rows]


def _as_indicator(y: Floats, estimate: EstimateSpec) -> Floats:
    """The error of a poverty measure or a quantile goes by who is below a line."""
    name = estimate.indicators[0]
    if name in LINEAR or not len(y):
        return y
    line = float(np.median(y))
    if name in WITH_POVERTY_LINE:
        line = estimate.poverty_line or 0.6 * line
    return (y < line).astype(float)

"""The years before 2025: the same residents, in labour markets that move."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from comarca.demo.geography import Island
from comarca.demo.people import STATUSES, Labour
from comarca.methods.arrays import Floats

INCOME_GROWTH = 1.03
# The correlation of a person's luck, and of a municipality's, from one year to the next.
PERSONAL, LOCAL = (0.9, 0.7), 0.8
# The standard deviations of a municipality's passing effects on participation and on slack.
LOCAL_SPREAD = (0.1, 0.17)
SLUMP = 1.0  # in the log odds of being out of work, which the largest city suffers in 2025


def earlier_years(
    register: pl.DataFrame, island: Island, labour: Labour, random: np.random.Generator
) -> Iterator[pl.DataFrame]:
    """The register with the true status and income of 2024, then of 2023, and so on."""
    place = np.repeat(np.arange(len(island.codes)), island.persons)
    personal, spread = np.array(PERSONAL)[:, None], np.array(LOCAL_SPREAD)[:, None]
    luck = ndtri(labour.draws.clip(1e-12))
    local = newest = random.standard_normal((2, len(island.codes)))
    slump = np.outer([0, SLUMP], np.arange(len(island.codes)) == island.persons.argmax())
    income = register["true_income"].cast(pl.Float64)
    while True:
        luck, local = _step(luck, personal, random), _step(local, LOCAL, random)
        log_odds = labour.log_odds + (spread * (local - newest) - slump)[:, place]
        income /= INCOME_GROWTH
        yield register.with_columns(
            true_status=pl.Series(STATUSES)[Labour(log_odds, ndtr(luck)).status],
            true_income=(income / 10).round().cast(pl.Int64) * 10,
        )


def _step(values: Floats, correlation: Floats | float, random: np.random.Generator) -> Floats:
    noise = random.standard_normal(values.shape)
    return np.asarray(correlation * values + np.sqrt(1 - correlation**2) * noise)

"""A quick form of the study of borrowing. `python -m benchmarks.borrowing` runs it in full."""

import numpy as np
import pytest

from benchmarks.borrowing import cases, truths
from benchmarks.borrowing.study import ALONE, Case, errors_of, summary


@pytest.mark.slow
def test_quarters_gain_over_one_alone_for_a_multinomial():
    case = Case(
        truths.quarterly_rates,
        "statuses",
        150,
        cases.MULTINOMIAL,
        cases.AR1,
        alone=cases.ONE_PERIOD,
    )
    rows = summary(errors_of(case, np.random.default_rng(1)))
    ratios = {(way, kind): ratio for way, kind, ratio in rows.select("way", "kind", "ratio").rows()}
    assert ratios[ALONE, "level"] == 1
    assert ratios["`ar1`", "change"] < ratios["`ar1`", "level"] < 0.9

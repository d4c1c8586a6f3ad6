"""The breakdown of coverage, on outcomes whose faults are known."""

import numpy as np
import polars as pl
import pytest

from comarca.evaluation.honesty import BY_ESTIMATE, BY_SIZE, fifths, honesty_of, honesty_table
from comarca.evaluation.measures import Outcomes
from comarca.evaluation.study import Study
from comarca.evaluation.verdicts import contests
from tests.evaluation.towns import study

KEY = ("model", "mean")


def test_fifths_leave_out_unknown_values_and_split_ties_evenly():
    values = np.array([[9, 1, np.nan, 5, 3, 7], [0, 0, 0, 0, 0, np.nan]])
    found = fifths(values, np.isfinite(values))
    assert found[0].tolist() == [4, 0, -1, 2, 1, 3]
    assert sorted(found[1]) == [-1, 0, 1, 2, 3, 4]


def test_a_fault_at_one_end_shows_in_its_fifth_and_among_the_rows_that_hide_it():
    value = np.tile(np.arange(10.0), (3, 1))
    error = np.where(value >= 8, 3.0, 1.0)
    outcomes = Outcomes(value, value - error, np.ones_like(value), value - 2, value + 2)
    classes, empty = {"all": value >= 0}, pl.DataFrame()
    made = Study(3, {KEY: outcomes}, classes, 20 - value, empty, empty, {KEY: value >= 5})
    found = honesty_of(made, KEY)
    assert [found["all", g]["coverage"].value for g in BY_ESTIMATE] == [1, 1, 1, 1, 0]
    assert [found["all", g]["mse_ratio"].value for g in BY_SIZE] == [1 / 9, 1, 1, 1, 1]
    assert [found["ok", g]["share"].value for g in BY_ESTIMATE] == [0, 0, 0.5, 1, 1]
    coverage = {s: found[s, "all"]["coverage"].value for s in ("all", "ok", "flagged")}
    assert coverage == pytest.approx({"all": 0.8, "ok": 0.6, "flagged": 1})


def test_the_status_comes_from_the_chain():
    table = honesty_table(study(samples=2)).filter(status="ok", group="all", measure="share")
    shares = dict(table.select("estimate", "value").rows())
    assert shares["direct"] < 0.5 < shares["mixed"]  # no town has 30 respondents


def test_a_fault_that_the_average_hides_gets_a_remark():
    value = np.tile(np.arange(100.0), (4, 1))
    error = np.where(value >= 95, 3.0, 1.0)
    outcomes = Outcomes(value, value - error, error**2, value - 2, value + 2)
    sizes, empty = np.tile(np.arange(100.0) % 5, (4, 1)), pl.DataFrame()

    def remarks(is_ok):
        made = Study(4, {KEY: outcomes}, {"all": value >= 0}, sizes, empty, empty, {KEY: is_ok})
        return contests(made, {KEY: "mean"}, 0.95)[0].remarks

    (remark,) = remarks(value >= 0)
    assert "highest fifth of the estimates" in remark and "only 75%" in remark
    assert not remarks(value < 95)

import numpy as np
import polars as pl
import pytest

import comarca
from tests.deliveries.valley import changed, inputs_from, read, refusal, spec_table

PERSONS = pl.DataFrame(
    {
        "town": "a",
        "home": [1, 2, 2, 2, 2, 3, 3, 4, 4],
        "age": [70, 40, 14, 13, 0, 13, 5, 30, None],
        "pay": [100, 210, None, None, None, 130, 130, 50, 50],
    }
)
SCALE = {"name": "income", "income": "pay", "household": "home", "age": "age"}


def test_each_member_gets_the_income_over_the_modified_oecd_scale():
    income = read(PERSONS, equivalised=SCALE).numbers["income"]
    np.testing.assert_allclose(income, [*[100] * 7, np.nan, np.nan])


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("pay", 7, "different incomes"), ("age", -9, "negative age"), ("home", None, "no household")],
)
def test_faulty_households(column, value, words):
    assert words in refusal(read, changed(PERSONS, column, [2], value), equivalised=SCALE)


def homes(count):
    random = np.random.default_rng(count)
    size = random.integers(1, 6, count)
    return pl.DataFrame(
        {
            "home": np.arange(count),
            "town": np.arange(count) % 5,
            "members": size,
            "children": random.integers(0, size),
            "pay": random.lognormal(10, 0.6, count),
            "weight": random.uniform(1, 9, count),
        }
    )


def members_of(frame):
    rows = frame.with_columns(member=pl.int_ranges("members")).explode("member")
    return rows.with_columns(
        age=pl.when(pl.col("member") < pl.col("children")).then(9).otherwise(40)
    )


def test_a_file_of_households_gives_what_a_file_of_their_members_gives():
    direct = {
        "model": "direct",
        "covariates": None,
        "indicators": ["mean", "total", "gini", "poverty_rate"],
    }
    by_home = {"name": "income", "income": "pay", "children": "children"}
    one = spec_table(direct, survey={"household_size": "members", "equivalised": by_home})
    other = spec_table(direct, survey={"cluster": "home", "equivalised": SCALE})
    ours = comarca.estimate(one, survey=homes(200)).estimates
    theirs = comarca.estimate(other, survey=members_of(homes(200))).estimates
    np.testing.assert_allclose(ours["value"], theirs["value"], rtol=1e-12)
    np.testing.assert_allclose(ours["mse"][:10], theirs["mse"][:10], rtol=1e-9)


def test_a_register_of_households_counts_persons():
    frames, keys = (
        {"survey": homes(300).head(50), "register": homes(300)},
        {"household_size": "members"},
    )
    estimate = {"response": "pay", "covariates": ["children"], "predictor": "plug_in"}
    inputs = inputs_from(frames, estimate, survey=keys)
    people = members_of(homes(300)).group_by("town").agg(pl.len(), pl.mean("children")).sort("town")
    np.testing.assert_array_equal(inputs.domains.sizes, people["len"])
    np.testing.assert_allclose(inputs.means[:, 0], people["children"])
    cells = inputs.cells
    np.testing.assert_array_equal(
        np.bincount(cells.domain, cells.count * cells.persons), people["len"]
    )
    frames["register"] = frames["register"].drop("members")
    assert "no column `members`" in refusal(inputs_from, frames, estimate, survey=keys)

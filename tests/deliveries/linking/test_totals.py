import numpy as np
import polars as pl
import pytest

from tests.deliveries.valley import (
    SCHOOLING,
    TOWNS,
    assert_same_inputs,
    changed,
    check_named,
    inputs_from,
    linked_from,
    refusal,
    register,
    survey,
    totals,
    with_register,
    with_totals,
)

SIZED = {"size": "population"}
LEVELS = [f"schooling={level}" for level in SCHOOLING]


def from_totals(frame, estimate=None, **keys):
    return inputs_from(with_totals(totals=frame), estimate, totals=SIZED | keys)


def assert_as_from_the_register(inputs):
    assert_same_inputs(inputs, inputs_from(with_register()), 1e-12)


def long_form(frame):
    pairs = pl.col("variable").str.split_exact("=", 1).struct.rename_fields(["variable", "level"])
    rows = frame.drop("region").unpivot(index="town", value_name="count")
    return rows.select("town", pairs, "count").unnest("variable")


def with_total_row(label):
    row = totals().select(pl.exclude("town", "region").sum(), town=pl.lit(label, pl.String))
    return pl.concat([row, totals()], how="diagonal")


@pytest.mark.slow
def test_totals_means_and_the_register_agree():
    assert_as_from_the_register(from_totals(totals()))
    means = totals().with_columns(pl.col("age", "tax", *LEVELS) / pl.col("population"))
    assert_as_from_the_register(from_totals(means, values="means"))


@pytest.mark.parametrize("level", LEVELS)
def test_one_level_may_be_left_out(level):
    assert_as_from_the_register(from_totals(totals().drop(level)))


def test_a_rare_level_that_is_left_out_is_still_the_remainder():
    rare = totals().with_columns(pl.col(LEVELS[:2]) * 1000)
    rare = rare.with_columns(population=pl.sum_horizontal(LEVELS))
    np.testing.assert_allclose(from_totals(rare.drop(LEVELS[2])).means, from_totals(rare).means)


def test_columns_of_levels_follow_rename_and_any_case():
    theirs = totals().rename({c: c.replace("schooling=", "Edu = ").upper() for c in LEVELS})
    inputs = from_totals(theirs, rename={"edu": "schooling"})
    np.testing.assert_allclose(inputs.means, from_totals(totals()).means)


@pytest.mark.parametrize(
    ("frame", "keys", "words"),
    [
        (totals().drop(LEVELS[:2]), {}, "Add the columns `schooling=básica`, `schooling=média`"),
        (changed(totals(), LEVELS[0], [3], 60), {}, "do not add up to the population of `1103`"),
        (totals(), {"values": "means"}, "do not add up"),
        (changed(totals(), "age", [2], None), {}, "column `age`, row 3: no value"),
        (changed(totals(), "population", [2], None), {}, "row 3: no population size"),
        (changed(totals(), "population", [2], -1), {}, "cannot be negative"),
        (pl.concat([totals(), totals()[1]]), {}, "rows 2, 9: more than one row for `0302`"),
        (changed(totals(), "town", [7], None), {}, "row 8: a row without a domain"),
        (totals().drop("tax"), {}, "no column `tax` in the totals frame"),
    ],
)
def test_faulty_totals(frame, keys, words):
    assert words in refusal(from_totals, frame, **keys)


def test_totals_without_a_size_cannot_give_means():
    assert "Set `size`" in refusal(inputs_from, with_totals())


@pytest.mark.slow
@pytest.mark.parametrize("label", ["Total", " TOTALT ", "Norway", "0000", None])
def test_a_total_row_is_no_domain(label):
    frame = with_total_row(label)
    assert_as_from_the_register(from_totals(frame))
    assert check_named(linked_from(with_totals(totals=frame), totals=SIZED).checks, "total_rows")


def test_a_domain_that_only_looks_like_a_total_stays():
    frames = {
        r: f.with_columns(pl.col("town").replace("0301", "All")) for r, f in with_totals().items()
    }
    assert "All" in linked_from(frames, totals=SIZED).codes
    half = changed(totals().select("town", "population"), "population", [0], 380)
    assert "0301" in linked_from(with_totals(totals=half), totals=SIZED).codes


def test_subtotals_can_be_listed():
    east = totals().head(3).select(pl.exclude("town", "region").sum(), town=pl.lit("03"))
    frame = pl.concat([with_total_row("Norway"), east], how="diagonal")
    assert_as_from_the_register(from_totals(frame, ignore_domains=[3]))


def test_a_domain_without_population_is_listed_apart():
    nobody = totals()[0].with_columns(pl.exclude("town", "region") * 0, town=pl.lit("9000"))
    inputs = from_totals(pl.concat([totals(), nobody]))
    assert (inputs.domains.codes, inputs.domains.empty) == (tuple(TOWNS), ("9000",))


@pytest.mark.slow
def test_long_form():
    rows = long_form(with_total_row("Total")).sample(fraction=1, shuffle=True, seed=1)
    assert_as_from_the_register(from_totals(rows))
    theirs = rows.rename({"variable": "dim", "level": "cat", "count": "obs"})
    names = {"variable": "dim", "level": "cat", "count": "obs"}
    assert_as_from_the_register(from_totals(theirs, long=names))
    assert "column `count`, row 8: text" in refusal(from_totals, changed(rows, "count", [7], "x"))
    twice = pl.concat([rows, rows.head(1)])
    assert "rows 1, 55: the same domain, variable and level" in refusal(from_totals, twice)


@pytest.mark.slow
def test_a_level_that_is_called_a_total_is_one_only_if_it_is_the_sum():
    rows = long_form(totals().with_columns(pl.col("population").alias("schooling=Total")))
    assert_as_from_the_register(from_totals(rows))
    frames = {
        "survey": survey().with_columns(pl.col("schooling").replace("média", "national")),
        "totals": totals().rename({"schooling=média": "schooling=national"}).drop(LEVELS[0]),
    }
    np.testing.assert_allclose(inputs_from(frames, totals=SIZED).means, from_totals(totals()).means)


def test_long_form_gives_sizes_from_its_levels_and_omits_zeros():
    people = register().filter((pl.col("town") != "5002") | (pl.col("schooling") != "média"))
    rows = people.group_by("town", level="schooling").agg(
        count=pl.len(), variable=pl.lit("schooling")
    )
    estimate = {"covariates": ["schooling"]}
    expected = inputs_from(with_register(register=people), estimate)
    assert_same_inputs(inputs_from(with_totals(totals=rows), estimate), expected)


def test_interactions_come_from_totals_too():
    estimate = {"covariates": ["schooling", "schooling:age"]}
    sums = {
        f"age:{column}": pl.col("age").filter(pl.col("schooling") == level).sum()
        for column, level in zip(LEVELS, SCHOOLING, strict=True)
    }
    frame = totals().drop("age").join(register().group_by("town").agg(**sums), on="town")
    assert_same_inputs(from_totals(frame, estimate), inputs_from(with_register(), estimate), 1e-12)


def test_levels_of_a_column_of_numbers_need_categorical():
    digits = dict(zip(SCHOOLING, "123", strict=True))
    frames = {
        "survey": survey().with_columns(pl.col("schooling").replace(digits).cast(pl.Int8)),
        "totals": totals().rename({f"schooling={a}": f"schooling=0{b}" for a, b in digits.items()}),
    }
    assert "`categorical`" in refusal(inputs_from, frames, totals=SIZED)
    inputs = inputs_from(frames, {"categorical": ["schooling"]}, totals=SIZED)
    assert inputs.columns[2:] == ("schooling=02", "schooling=03")


def test_margins_for_calibration():
    (factor,) = from_totals(totals(), {"predictor": "frequency_calibrated"}).factors
    np.testing.assert_allclose(factor.counts, totals().select(LEVELS).to_numpy())
    assert np.bincount(factor.of_respondent).tolist() == [
        survey().filter(schooling=level).height for level in factor.levels
    ]

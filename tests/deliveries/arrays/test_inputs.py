import numpy as np
import polars as pl
import pytest

from comarca.deliveries.arrays import cells
from comarca.deliveries.limits import MOST_LEVELS
from tests.deliveries.valley import (
    SCHOOLING,
    assert_same_inputs,
    changed,
    check_named,
    inputs_from,
    linked_from,
    read,
    refusal,
    register,
    survey,
    totals,
    with_register,
    with_totals,
    written,
)

BY_UNIT = {"predictor": "plug_in"}
DIRECT = {"model": "direct", "covariates": None}


def both(*columns, **named):
    return {role: frame.with_columns(*columns, **named) for role, frame in with_register().items()}


def test_means_and_cells_are_those_of_the_register():
    estimate = BY_UNIT | {"covariates": ["schooling", "tax", "tax:schooling"]}
    inputs = inputs_from(with_register(), estimate)
    dummies = {f"schooling={s}": (pl.col("schooling") == s) * 1.0 for s in SCHOOLING[1:]}
    slopes = {f"tax:{name}": dummy * pl.col("tax") for name, dummy in dummies.items()}
    x = register().with_columns(**dummies, **slopes).select("town", *dummies, "tax", *slopes)
    assert inputs.columns == tuple(x.columns[1:])
    np.testing.assert_allclose(inputs.means, x.group_by("town").mean().sort("town")[:, 1:], 1e-14)
    found = np.column_stack([inputs.cells.domain, inputs.cells.x])
    expected = x.with_columns(pl.col("town").rank("dense") - 1).to_numpy()
    assert sorted(map(tuple, found)) == sorted(map(tuple, expected))


@pytest.mark.parametrize("clash", [False, True])
def test_identical_units_share_a_cell_even_where_sort_keys_clash(monkeypatch, clash):
    if clash:
        monkeypatch.setattr(cells, "_key", lambda domain, columns, bits: domain.astype(np.int64))
    found = inputs_from(with_register(), BY_UNIT | {"covariates": ["schooling"]}).cells
    expected = register().group_by("town", "schooling").len().sort("town", "schooling")
    np.testing.assert_array_equal(found.count, expected["len"])


def test_an_interaction_of_factors_without_their_main_effects():
    frames = both(old=pl.when(pl.col("age") > 50).then(pl.lit("y")).otherwise(pl.lit("n")))
    assert len(inputs_from(frames, {"covariates": ["old:schooling"]}).columns) == 5
    nested = inputs_from(frames, {"covariates": ["old", "old:schooling"]}).columns
    assert nested[:2] == ("old=y", "old=n:schooling=média")


def test_area_covariates_are_never_divided_and_are_smoothed_only_by_semiparametric():
    frames = with_register(totals=totals().select("town", density=pl.col("population") / 7))
    density = frames["totals"]["density"].to_numpy()
    inputs = inputs_from(frames, BY_UNIT | {"area_covariates": ["region", "density"]})
    assert inputs.columns[-2:] == ("region=west", "density")
    for part in (inputs.sample, inputs.cells):
        np.testing.assert_array_equal(part.x[:, -1], density[part.domain])
    smoothed = inputs_from(frames, {"model": "semiparametric", "area_covariates": ["density"]})
    np.testing.assert_array_equal(smoothed.smoothed[:, 0], density)
    assert "density" not in smoothed.columns


@pytest.mark.parametrize(
    ("frames", "estimate", "words"),
    [
        (
            both(x=2 * pl.col("age") + 1),
            {"covariates": ["age", "tax", "x"]},
            "`x` is collinear with `age` among",
        ),
        (both(x=pl.lit(0.1)), {"covariates": ["age", "x"]}, "`x` is the same for all"),
        (both(x=pl.lit("a")), {"covariates": ["x"]}, "only one category"),
        (with_register(), {"covariates": ["agee"]}, "Did you mean `age`"),
        (with_register(survey=survey().drop("age")), {}, "set `id` to link"),
        (
            with_register(register=register().drop("age")),
            BY_UNIT,
            "register frame has no column `age`",
        ),
        (with_register(), {"covariates": [], "area_covariates": ["age"]}, "varies within `0301`"),
        (
            both(x=pl.col("town").cast(pl.Int32)) | {"register": register()},
            {"area_covariates": ["x"]},
            "no `x` for `5002`",
        ),
        ({"survey": survey()}, {}, "Add a [register] or [totals]"),
        (with_totals(), BY_UNIT, "needs a [register]"),
        (with_register(register=changed(register(), "tax", [9], None)), {}, "row 10: no value"),
        (
            with_register(register=changed(register(), "schooling", [0], "none")),
            {},
            "has `none` in `schooling`",
        ),
        (with_register(survey=survey().with_columns(income=None)), {}, "no respondent"),
        (with_register(), {"link": "logit"}, "needs a binary response"),
        (
            with_register(),
            {"link": "logit", "response": "schooling", "covariates": None},
            "`success`",
        ),
        (
            with_register(),
            {"response": "schooling", "success": "high", "covariates": None},
            "not a single",
        ),
    ],
)
def test_refusals(frames, estimate, words):
    assert words in refusal(inputs_from, frames, estimate)


def test_covariates_far_from_zero_are_not_taken_for_constants():
    frames = both(x=pl.col("age") + 1e9, y=pl.col("tax") * 1e-12)
    assert inputs_from(frames, {"covariates": ["x", "y"]}).columns == ("x", "y")


def test_a_category_only_in_the_survey_is_a_warning():
    inputs = inputs_from(with_register(survey=changed(survey(), "schooling", [0, 1, 2], "none")))
    assert check_named(inputs.findings.checks, "category_only_in_survey:schooling").attention
    assert not inputs.means[:, inputs.columns.index("schooling=none")].any()


@pytest.mark.parametrize(("respondents", "warnings"), [([0, 1], 1), ([0, 1, 2], 0)])
def test_a_category_of_too_few_respondents_is_a_warning(respondents, warnings):
    inputs = inputs_from(with_register(survey=changed(survey(), "schooling", respondents, "none")))
    assert [c.name for c in inputs.findings.checks].count("rare_category:schooling") == warnings


def test_fill_and_recode():
    theirs = changed(changed(register(), "schooling", [0], None), "schooling", [1], "doctor")
    rules = {"schooling": {"fill": "básica", "recode": {"doctor": "superior"}}, "tax": {"fill": 0}}
    frames = with_register(register=changed(theirs, "tax", [2], None))
    mended = changed(changed(register(), "schooling", [0], "básica"), "schooling", [1], "superior")
    expected = inputs_from(with_register(register=changed(mended, "tax", [2], 0)))
    assert_same_inputs(inputs_from(frames, register={"columns": rules}), expected)
    checks = linked_from(frames, register={"columns": rules}).checks
    assert check_named(checks, "register_filled:tax").value == 1


@pytest.mark.parametrize(
    ("column", "kept", "broken", "words"),
    [
        ("income", {"min": 1}, {"min": 2}, "line 2: below `min` = 2"),
        ("income", {"max": 3}, {"max": 2}, "line 4: above `max` = 2"),
        ("income", {"allowed": [1, 3]}, {"allowed": [1]}, "line 4: values that `allowed`"),
        ("income", {"max_missing": 0.34}, {"max_missing": 0.33}, "line 3: more values are missing"),
        ("town", {"allowed": [301, "B"]}, {"allowed": ["b"]}, "lines 2, 3: values that `allowed`"),
        ("other", {"allowed": ["x", "y"]}, {"allowed": ["x"]}, "line 4: values that `allowed`"),
    ],
)
def test_the_spec_adds_rules(tmp_path, column, kept, broken, words):
    path = written(tmp_path, "town,income,other\n0301,1,x\n0301,,\nb,3,y\n")
    assert read(path, columns={column: kept}).rows == 3
    assert words in refusal(read, path, columns={column: broken})


def test_settings_that_could_have_no_effect_are_refused(tmp_path):
    path = written(tmp_path, "town,income,pay,home,age\na,1,1,1,30\n")
    assert "`recode` is for codes" in refusal(
        read, path, columns={"income": {"recode": {"1": "2"}}}
    )
    scale = {"name": "income", "income": "pay", "household": "home", "age": "age"}
    assert "no effect" in refusal(read, path, equivalised=scale, columns={"income": {"min": 0}})


def covariate(folder, values, estimate=None, **keys):
    text = "town,income,x\n" + "".join(f"a,1,{value}\n" for value in values)
    return read(written(folder, text), {"covariates": ["x"]} | (estimate or {}), **keys)


def test_the_kind_of_a_covariate(tmp_path):
    assert "x" in covariate(tmp_path, ["1", "2", "NA"]).numbers
    assert covariate(tmp_path, ["01", "02", "10"]).labels["x"].levels == ("01", "02", "10")
    assert covariate(tmp_path, ["0", "1-4", "5+"]).labels["x"].levels == ("0", "1-4", "5+")
    assert "line 5: text where" in refusal(covariate, tmp_path, ["1", "2", "3", "4O"])
    assert (
        len(covariate(tmp_path, ["1", "2", "3+"], {"categorical": ["x"]}).labels["x"].levels) == 3
    )
    assert "text where" in refusal(covariate, tmp_path, ["5%", "7%"])
    assert covariate(tmp_path, ["1.5E+03", "2.25E+02"]).numbers["x"].tolist() == [1500, 225]
    ages = [f"{age:03}" for age in range(90)]
    assert "`number = true`" in refusal(covariate, tmp_path, ages)
    assert covariate(tmp_path, ages, columns={"x": {"number": True}}).numbers["x"][7] == 7
    assert "limit" in refusal(covariate, tmp_path, [f"n{k}" for k in range(MOST_LEVELS + 1)])


def test_a_change_of_units_or_of_coding_needs_attention():
    assert not any(check.attention for check in inputs_from(with_register()).findings.checks)
    for factor in (1000, 0.001):
        theirs = register().with_columns(pl.col("tax") * factor)
        findings = inputs_from(with_register(register=theirs)).findings
        assert [check.name for check in findings.checks if check.attention] == ["balance:tax"]
        assert findings.notes[0].status == "caution"
    theirs = changed(survey(), "schooling", list(range(100)), "média")
    checks = inputs_from(with_register(survey=theirs)).findings.checks
    assert check_named(checks, "balance:schooling").attention


def test_clusters_are_nested_in_strata_and_count_without_a_response():
    rows = {"town": "a", "s": [1, 1, 1, 2, 2], "c": [1, 1, 2, 1, 2], "income": [1, 2, 3, 4, None]}
    keys = {"weight": None, "strata": "s", "cluster": "c"}
    design = inputs_from({"survey": pl.DataFrame(rows)}, DIRECT, survey=keys).sample.design
    assert design.cluster.tolist() == [0, 0, 1, 2]
    assert design.stratum_of_cluster.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("values", "success"),
    [
        (["Yes", "no", None], "yes"),
        ([True, False, None], True),
        ([1.0, 2.0, None], 1),
        ([1, 0, None], True),
    ],
)
def test_success(values, success):
    frames = {"survey": pl.DataFrame({"town": ["a", "b", "c"], "income": values, "weight": 1})}
    assert inputs_from(frames, DIRECT | {"success": success}).sample.y.tolist() == [1, 0]


COUNTS = pl.DataFrame({"town": ["a", "b", "c", "d"], "yes": [1, 0, 3, 2], "n": [4, 0, 3, 9]})
RATE = {"model": "logit_normal", "response": "yes", "trials": "n", "covariates": None}


def test_counts_by_area_with_a_logit_offset():
    rates = pl.DataFrame({"town": COUNTS["town"], "size": 100, "jobs": [20, 0, 50, 80]})
    inputs = inputs_from(
        {"survey": COUNTS, "totals": rates},
        RATE | {"offset": "jobs", "logit": ["jobs"]},
        survey={"weight": None},
        totals={"size": "size"},
    )
    assert inputs.sample.domain.tolist() == [0, 2, 3]
    np.testing.assert_allclose(np.exp(inputs.offset), [1 / 4, 0.5 / 100.5, 1, 4])


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (changed(COUNTS, "yes", [2], 4), "row 3: more successes than trials"),
        (changed(COUNTS, "yes", [2], -1), "cannot be negative"),
        (changed(COUNTS, "town", [2], "a"), "more than one row for `a`"),
    ],
)
def test_faulty_counts(frame, words):
    assert words in refusal(inputs_from, {"survey": frame}, RATE, survey={"weight": None})

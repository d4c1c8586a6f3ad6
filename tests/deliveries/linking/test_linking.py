import numpy as np
import polars as pl
import pytest

from tests.deliveries.valley import (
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
    written,
)

TOWN, PERSON = pl.col("town"), pl.col("person")
BY_ID, SIZED = {"id": "person"}, {"size": "population"}
BY_UNIT = {"predictor": "plug_in"}


def recoded(frame, **codes):
    return frame.with_columns(TOWN.replace({old[1:]: new for old, new in codes.items()}))


@pytest.mark.parametrize(
    "spelling",
    [
        TOWN.cast(pl.Int32),
        TOWN.cast(pl.Float64),
        TOWN.str.strip_chars_start("0") + ".0",
        " " + TOWN + "\u00a0",
        "'" + TOWN,
        pl.when(pl.col("age") > 50).then(TOWN).otherwise(TOWN.str.strip_chars_start("0")),
    ],
)
def test_domains_link_despite_their_spelling_and_are_spelt_as_in_the_register(spelling):
    frames = with_register(survey=survey().with_columns(town=spelling))
    assert_same_inputs(inputs_from(frames), inputs_from(with_register()))


def test_names_and_categories_link_despite_case_and_unicode_form():
    theirs = recoded(survey(), _0301="a\u030as  vest").with_columns(
        pl.col("schooling").str.to_uppercase().str.normalize("NFD")
    )
    frames = {"register": recoded(register(), _0301="Ås Vest")}
    expected = inputs_from(frames | {"survey": recoded(survey(), _0301="Ås Vest")})
    assert_same_inputs(inputs_from(frames | {"survey": theirs}), expected)


def test_codes_that_differ_only_in_zeros_stay_apart_unless_the_survey_lost_its_zeros():
    frames = {role: recoded(frame, _1103="301") for role, frame in with_register().items()}
    linked = linked_from(frames)
    assert {"301", "0301"} < set(linked.codes)
    assert check_named(linked.checks, "register_similar_codes:town").attention
    frames["survey"] = frames["survey"].cast({"town": pl.Int64})
    assert "`301` could mean several codes" in refusal(linked_from, frames)


def test_na_is_a_domain_only_where_the_population_has_it():
    frames = {role: recoded(frame, _0301="NA") for role, frame in with_register().items()}
    assert "NA" in linked_from(frames).codes
    assert check_named(linked_from(frames).checks, "register_code_na:town").attention
    linked = linked_from(frames | {"register": register()})
    assert linked.codes == tuple(TOWNS)
    lost = survey().filter(town="0301").height
    assert check_named(linked.checks, "respondents_without_domain").value == lost


def test_a_round_code_as_r_writes_it():
    frames = {
        "survey": recoded(survey(), _0301="1e+05"),
        "register": recoded(register(), _0301="100000"),
    }
    assert linked_from(frames).codes[-1] == "100000"


def test_domains_come_in_natural_order():
    frames = {r: recoded(f, _0301="10", _0302="2", _0415="1") for r, f in with_register().items()}
    assert linked_from(frames).codes[:3] == ("1", "2", "10")


def test_a_domain_only_in_the_survey_stops_the_run_unless_it_is_dropped():
    frames = with_register(survey=changed(survey(), "town", [2, 5, 7], "9999"))
    message = refusal(linked_from, frames)
    assert all(words in message for words in ("`9999`", "rows 3, 6, 8", "unknown_domains"))
    linked = linked_from(frames, survey={"unknown_domains": "drop"})
    assert check_named(linked.checks, "respondents_in_unknown_domains").value == 3
    assert len(inputs_from(frames, survey={"unknown_domains": "drop"}).sample.y) == 117


def test_rows_without_a_domain_are_counted_and_left_out():
    blank = register().head(3).with_columns(town=None, tax=None, schooling=pl.lit("other"))
    frames = with_register(register=pl.concat([blank, register()], how="vertical_relaxed"))
    assert check_named(linked_from(frames).checks, "units_without_domain").value == 3
    assert_same_inputs(inputs_from(frames, BY_UNIT), inputs_from(with_register(), BY_UNIT))


def test_more_respondents_than_people_names_the_domain():
    few = changed(totals(), "population", [1], 3)
    message = refusal(linked_from, with_totals(totals=few), totals=SIZED)
    assert "more respondents in `0302`" in message


def test_crossed_domains():
    crossed = {"domain": ["town", "schooling"]}
    frames = with_register(survey=survey().cast({"town": pl.Int64}))
    inputs = inputs_from(frames, {"covariates": ["age"], "aggregate": ["town"]}, survey=crossed)
    expected = register().group_by("town", "schooling").agg(pl.len(), pl.mean("age")).sort(pl.all())
    assert inputs.domains.codes == tuple(expected["town"] + "/" + expected["schooling"])
    np.testing.assert_array_equal(inputs.domains.sizes, expected["len"])
    np.testing.assert_allclose(inputs.means[:, 0], expected["age"], rtol=1e-15)
    assert inputs.domains.groupings["town"].labels == tuple(TOWNS)


@pytest.mark.parametrize("spelling", [PERSON, PERSON.str.slice(1), PERSON.cast(pl.UInt64)])
def test_long_ids_bring_covariates_from_the_register(spelling):
    frames = with_register(survey=survey().select(spelling, "town", "income", "weight"))
    inputs = inputs_from(frames, BY_UNIT, survey=BY_ID)
    assert_same_inputs(inputs, inputs_from(with_register(), BY_UNIT))
    np.testing.assert_array_equal(inputs.cells.x[inputs.cells.of_respondent], inputs.sample.x)


@pytest.mark.parametrize("spelling", [PERSON.cast(pl.Float64), pl.lit("9.0072E+18")])
def test_ids_that_lost_digits_are_refused(spelling):
    frames = with_register(survey=survey().with_columns(person=spelling))
    assert "have lost digits" in refusal(linked_from, frames, survey=BY_ID)


def test_unlinked_and_moved_respondents_are_counted():
    theirs = changed(changed(survey(), "person", [0, 1], None), "town", [2], "5001").drop("age")
    linked = linked_from(with_register(survey=theirs), survey=BY_ID)
    assert check_named(linked.checks, "link_rate").value == 118 / 120
    assert check_named(linked.checks, "respondents_in_other_domain").value == 1
    inputs = inputs_from(with_register(survey=theirs), BY_UNIT, survey=BY_ID)
    assert "`age` for 2" in check_named(inputs.findings.checks, "respondents_left_out").verdict
    assert (inputs.cells.of_respondent < 0).sum() == 1


def test_duplicate_and_foreign_ids_are_refused_without_being_shown():
    first = survey()["person"][0]
    for twin in (first, first[1:]):
        frames = with_register(survey=changed(survey(), "person", [4], twin))
        message = refusal(linked_from, frames, survey=BY_ID)
        assert "rows 1, 5: duplicate ids" in message
        assert first[1:] not in message
    frames = with_register(
        survey=survey().with_columns("x" + PERSON.alias("p"), person="x" + PERSON)
    )
    assert "No id in" in refusal(linked_from, frames, survey=BY_ID)


def test_the_summary_compares_the_sources():
    frames = with_register(survey=survey().with_columns(pl.col("weight") * 1000))
    frames["totals"] = changed(totals(), "population", [0], 120)
    checks = linked_from(frames, totals=SIZED).checks
    assert check_named(checks, "coverage").value == 7 / 8
    weights = check_named(checks, "weights_to_population")
    assert weights.attention
    assert weights.value == pytest.approx(frames["survey"]["weight"].sum() / 470)
    assert "`0301`" in check_named(checks, "sizes_differ").verdict


def test_a_mistyped_code_in_the_register_needs_attention():
    linked = linked_from(with_register(register=changed(register(), "town", [469], "50O2")))
    assert "row 470" in check_named(linked.checks, "tiny_domains").verdict


def boundaries(folder, rows, **keys):
    return {"path": str(written(folder, f"old,new\n{rows}", "changes.csv"))} | keys


@pytest.mark.slow
@pytest.mark.parametrize("rows", ["301,3000\n302,3000\n", "0301,2999\n0302,3000\n2999,3000\n"])
def test_merged_domains(tmp_path, rows):
    merged = {r: recoded(f, _0301="3000", _0302="3000") for r, f in with_register().items()}
    expected, section = inputs_from(merged), boundaries(tmp_path, rows)
    for frames in (merged | {"survey": survey()}, with_register()):
        assert_same_inputs(inputs_from(frames, boundaries=section), expected)
    assert_same_inputs(
        inputs_from(with_totals(), totals=SIZED, boundaries=section), expected, 1e-12
    )


def test_merged_means_are_weighted_by_size_and_names_are_joined(tmp_path):
    means = totals().with_columns(pl.col("age") / pl.col("population"), name="N" + TOWN)
    inputs = inputs_from(
        with_totals(totals=means),
        {"covariates": ["age"], "area_covariates": ["tax"]},
        totals=SIZED | {"values": "means", "domain_name": "name"},
        boundaries=boundaries(tmp_path, "302,301\n"),
    )
    both = register().filter(TOWN < "0303")
    tax = np.average(totals()["tax"][:2], weights=[90, 40])
    assert inputs.means[0] == pytest.approx([both["age"].mean(), tax])
    assert (inputs.domains.codes[0], inputs.domains.names[0]) == ("0301", "N0301 + N0302")


@pytest.mark.slow
def test_reused_codes_need_apply_to_and_splits_are_refused(tmp_path):
    swap = "0301,0302\n0302,0301\n"
    frames = with_register(survey=recoded(survey(), _0301="0302", _0302="0301"))
    assert "apply_to" in refusal(linked_from, frames, boundaries=boundaries(tmp_path, swap))
    inputs = inputs_from(frames, boundaries=boundaries(tmp_path, swap, apply_to=["survey"]))
    assert_same_inputs(inputs, inputs_from(with_register()))
    split = boundaries(tmp_path, "0301,1\n0301,2\n")
    assert "`0301` become more than one" in refusal(linked_from, frames, boundaries=split)


@pytest.mark.slow
def test_full_width_digits_link_to_the_same_domain_and_unit():
    wide = {str(k): chr(0xFF10 + k) for k in range(10)}
    typed = survey().with_columns(pl.col("person", "town").cast(pl.String).str.replace_many(wide))
    ours, plain = (
        inputs_from(with_register(survey=frame), survey={"id": "person"})
        for frame in (typed, survey())
    )
    assert_same_inputs(ours, plain)


@pytest.mark.parametrize("typed", ["{}.", "\uff42{}"])
def test_a_category_that_was_typed_in_two_ways_gets_a_warning(typed):
    plain = survey().with_columns(schooling=pl.lit("b") + pl.col("schooling"))
    level = plain["schooling"][0]
    twin = typed.format(level if typed.endswith(".") else level[1:])
    linked = linked_from({"survey": changed(plain, "schooling", [0], twin)})
    assert check_named(linked.checks, "survey_similar_codes:schooling").attention

"""Values that break no rule and would still give wrong figures, beside sound ones like them."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import comarca
from comarca.deliveries.reading.statistical import short_numbers
from tests.deliveries.valley import (
    assert_same_inputs,
    changed,
    check_named,
    inputs_from,
    linked_from,
    read,
    refusal,
    register,
    spec_table,
    survey,
    totals,
    with_register,
    with_totals,
    written,
)

RANDOM = np.random.default_rng(3)
INCOMES = RANDOM.lognormal(10.3, 0.9, 2000).round()
AGES = RANDOM.integers(16, 100, 2000)
DIRECT = {"model": "direct", "covariates": None}


def warned(checks):
    return [check.name for check in checks if check.attention]


def column_of(*pieces):
    return pl.DataFrame({"town": "a", "income": np.hstack(pieces).astype(float)})


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (INCOMES, [9999999]),
        (INCOMES, [999998] * 20 + [999999] * 30),
        (INCOMES, [99999] * 40),  # within the range of real incomes
        (INCOMES, [9999999.99] * 2),
        (INCOMES, [1e8] * 3),
        (INCOMES, [-1] * 30 + [-8] * 5),
        (INCOMES[:30], [-666666666]),
        (AGES, [999]),
        (AGES, [-9] * 4),
        (AGES[AGES < 80], [99] * 200),
        (AGES % 5 + 1, [8] * 9 + [9] * 20),
        (AGES % 2, [9] * 5),
    ],
)
def test_codes_for_no_answer_are_found_and_counted(values, codes):
    frame = column_of(values, codes)
    check = check_named(read(frame).checks, "survey_missing_code:income")
    assert check.attention and check.value == len(codes)
    assert not warned(read(frame, missing=list(set(codes))).checks)
    assert not warned(read(frame, columns={"income": {"min": -1e9, "max": 1e9}}).checks)


@pytest.mark.parametrize(
    "values",
    [
        INCOMES,
        AGES,  # up to 99
        np.append(INCOMES, [0] * 500),
        np.append(INCOMES, [99999, -7, -3000]),
        np.minimum(INCOMES, 150_000),
        AGES % 10,
        AGES % 13 - 3,
        AGES % 2 * 2 - 1,
        RANDOM.poisson(2, 5000),
        np.full(50, 99),
    ],
)
def test_ordinary_columns_hold_no_codes(values):
    assert not warned(read(column_of(values)).checks)


def test_a_code_in_an_area_covariate_marks_the_estimates_that_use_it():
    frames = with_totals(
        totals=changed(totals().with_columns(rent=totals()["tax"]), "rent", [2], -666666666)
    )
    inputs = inputs_from(frames, {"area_covariates": ["rent"]}, totals={"size": "population"})
    assert [(n.status, "`rent`" in n.text) for n in inputs.findings.notes] == [("caution", True)]


def imputed(frame, copies, share):
    """Stacked, with new responses in each copy for a share of the respondents."""
    redrawn = pl.int_range(pl.len()) % 100 < 100 * share
    income = pl.col("income")
    return pl.concat(
        frame.with_columns(pl.when(redrawn).then(income.shuffle(k)).otherwise(income))
        for k in range(copies)
    )


YES_OR_NO = survey().with_columns((pl.col("income") > 18_000).cast(pl.Int64))


@pytest.mark.parametrize(
    ("frame", "keys", "copies"),
    [
        (imputed(survey(), 5, 0.3), {"weight": "weight"}, 5),
        (imputed(survey(), 5, 0.3), {}, 5),
        (imputed(survey(), 2, 0), {"cluster": "age"}, 2),
        (imputed(survey(), 10, 0.2), {"cluster": "town"}, 10),
        (imputed(YES_OR_NO, 5, 0.2), {"weight": "weight"}, 5),
    ],
)
def test_stacked_copies_are_found(frame, keys, copies):
    assert check_named(read(frame, **keys).checks, "survey_stacked").value == copies


@pytest.mark.parametrize("keys", [{}, {"weight": "weight"}, {"weight": "weight", "cluster": "psu"}])
@pytest.mark.parametrize("rate", [0.01, 0.5, None])
def test_equal_clusters_with_equal_weights_are_no_copies(keys, rate):
    psu = np.repeat(np.arange(100), 10)
    answers = INCOMES[:1000].round(-3) if rate is None else (AGES[:1000] - 16 < 84 * rate) * 1
    frame = pl.DataFrame({"town": psu // 10, "psu": psu, "weight": psu + 20.0, "income": answers})
    assert "survey_stacked" not in warned(read(frame, **keys).checks)


@pytest.mark.parametrize("weight", [0.0, None, 5.4e-79, -3e-15])
def test_rows_without_a_weight_leave_no_trace(weight):
    others = survey()[:9].with_columns(weight=pl.lit(weight, pl.Float64), schooling=None)
    frames = with_register(survey=pl.concat([others, survey()], how="vertical_relaxed"))
    keys = {"survey": {"strata": "schooling"}}
    ours, clean = (inputs_from(f, survey=dict(keys["survey"])) for f in (frames, with_register()))
    assert_same_inputs(ours, clean)
    assert len(ours.sample.design.stratum_of_cluster) == 120
    assert check_named(linked_from(frames, **keys).checks, "rows_without_weight").value == 9


def test_children_without_a_weight_still_count_in_their_household():
    frame = pl.DataFrame({"town": "a", "home": 1, "age": [40, 3], "pay": 130.0, "w": [5, None]})
    scale = {"name": "income", "income": "pay", "household": "home", "age": "age"}
    assert read(frame, weight="w", equivalised=scale).numbers["income"] == pytest.approx([100])


def test_a_negative_weight_counts_in_a_direct_mean_and_in_nothing_else():
    frame = changed(survey(), "weight", [0], -1.5)
    results = comarca.estimate(spec_table(DIRECT), survey=frame, workers=1)
    own, row = frame.filter(town="0301"), results.estimates.row(0, named=True)
    terms = own["weight"] * (own["income"] - row["value"]) / own["weight"].sum()
    assert row["value"] == pytest.approx(
        (own["weight"] * own["income"]).sum() / own["weight"].sum()
    )
    assert row["mse"] == pytest.approx((terms**2).sum() * 120 / 119, rel=0.06)
    assert row["status"] != "ok" and "negative" in row["note"]
    for estimate in (None, DIRECT | {"indicators": ["median"]}):
        inputs = inputs_from(with_register(survey=frame), estimate)
        assert len(inputs.sample.y) == 119
        assert "left out" in check_named(inputs.findings.checks, "negative_weights").verdict


@pytest.mark.parametrize(("rows", "weight"), [([0], -99.0), (range(40), -2.0), (range(120), 0.0)])
def test_weights_that_no_calibration_gives_are_refused(rows, weight):
    frame = changed(survey(), "weight", list(rows), weight)
    assert "`weight`, row" in refusal(read, frame, weight="weight")


@pytest.mark.parametrize(
    ("answers", "is_doubtful"),
    [
        (["Ja", "Nein", "Weiß nicht"], True),
        (["Yes", "No", "Skipped"], True),
        (["1", "2", "8", "9"], True),
        (["1", "0", "-9"], True),
        (["unemployed", "employed", "inactive"], False),
        (["1", "2", "3", "4", "5", "6", "7"], False),
    ],
)
def test_answers_that_count_as_no_are_listed(answers, is_doubtful):
    frames = {"survey": survey().with_columns(income=np.resize(answers, 120))}
    estimate = DIRECT | {"success": answers[0]}
    check = check_named(inputs_from(frames, estimate).findings.checks, "counted_as_zero")
    assert check.attention == is_doubtful and f"`{answers[-1]}`" in check.verdict
    keys = {"columns": {"income": {"allowed": answers}}}
    assert not warned(inputs_from(frames, estimate, survey=keys).findings.checks)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("Plzeň,České Budějovice,Třebíč,Žďár", "cp1250"),
        ("Győr,Pécs,Gödöllő,Nyíregyháza", "cp1250"),
        ("Iaşi,Constanţa,Bacău", "cp1250"),
        ("Łódź,Gdańsk,Świdnica", "iso8859-2"),
        ("София,Пловдив,Варна", "cp1251"),
        ("Αθήνα,Πάτρα", "cp1253"),
        ("İstanbul,Şanlıurfa,Muğla,Çorum", "cp1254"),
        ("Rīga,Liepāja,Cēsis,Ķekava,Ādaži", "cp1257"),
        ("Köln,Gießen,Schwäbisch Hall", "cp850"),
    ],
)
def test_another_code_page_is_noticed_and_named(tmp_path, names, encoding):
    text = "town,income\n" + "".join(f"{name},1\n" for name in names.split(","))
    path = written(
        tmp_path, text.encode(encoding, "ignore").replace(b"\x8d", b"").replace(b"\x9d", b"")
    )
    check = check_named(read(path).checks, "survey_encoding")
    assert check.attention and f'"{encoding}"' in check.verdict


@pytest.mark.parametrize(
    "names",
    [
        "Bodø,Ås,Værøy,Kárášjohka",
        "Bragança,São João,Évora,Nº 3",
        "L’Haÿ-les-Roses,Nîmes,Œuilly,Châlons",
        "A Coruña,Lleida,Cel·la,Òdena,Ávila",
        "Ísafjörður,Þingeyjarsveit",
        "Zürich,Genève,Forlì,Malmö,Tromsø,Cádiz,São Paulo",
        "under £500,500 m³,Ääne",
    ],
)
def test_western_names_pass(tmp_path, names):
    text = "town,income\n" + "".join(f"{name},1\n" for name in names.split(","))
    assert not warned(read(written(tmp_path, text.encode("cp1252"))).checks)


def test_names_that_were_garbled_before_they_came_get_a_warning():
    frame = survey().with_columns(town=pl.lit("Bragança".encode().decode("cp1252")))
    assert "survey_garbled:town" in warned(linked_from({"survey": frame}, DIRECT).checks)
    frame = survey().with_columns(town=pl.lit("SÃO JOÃO, Älvsbyn"))
    assert not warned(linked_from({"survey": frame}, DIRECT).checks)


def stata(path, frame, version=117):
    frame.to_stata(path, write_index=False, version=version)
    return path


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_old_stata_files_are_read_in_the_encoding_that_they_have(tmp_path, version, encoding):
    towns = ["Ávila", "Bragança", "Œuilly"]
    stored = [town.encode(encoding).decode("latin-1") for town in towns]
    path = stata(tmp_path / "s.dta", pd.DataFrame({"town": stored, "income": 1.0}), version)
    assert read(path).as_frame()["town"].to_list() == towns


def test_an_odd_byte_in_a_stata_label_leaves_the_values_whole(tmp_path):
    path, frame = tmp_path / "s.dta", pd.DataFrame({"town": ["Łódź"], "income": [2.5]})
    pyreadstat.write_dta(frame, str(path), column_labels=["Town", "Revenu du mXnage"])
    path.write_bytes(path.read_bytes().replace(b"mXnage", b"m\xe9nage"))
    assert read(path).as_frame().select("town", "income").rows() == [("Łódź", 2.5)]


def test_missing_codes_are_matched_as_four_bytes_hold_them(tmp_path):
    columns = {"town": [301, 99999999, 302], "income": [99999999, 2, 999.9], "p": [7, 8, 99999999]}
    path = stata(tmp_path / "s.dta", pd.DataFrame(columns, dtype="float32"))
    rows = read(path, missing=[99999999, 999.9], id="p").as_frame().select(*columns).rows()
    assert rows == [("301", None, 7), (None, 2, 8), ("302", None, None)]


def test_short_sas_numbers():
    source = read(survey(), missing=[9999999], id="person")
    column = pl.Series("income", [9999992.0, 3e6])
    assert short_numbers(column, 4, source.places, source.wanted).to_list() == [None, 3e6]
    said = refusal(short_numbers, column.alias("person"), 4, source.places, source.wanted)
    assert "`person`, row 2" in said and "2,097,152" in said


def test_ids_that_were_once_four_byte_floats_are_refused_in_any_format():
    number = pl.col("person").str.slice(-4).cast(pl.Int64) // 2 * 5 + 40_000_001
    people, sample = register().with_columns(number), survey().with_columns(number)
    assert (
        linked_from({"survey": sample, "register": people}, survey={"id": "person"}).unit >= 0
    ).all()
    rounded = sample.with_columns(pl.col("person").cast(pl.Float32).cast(pl.Int64))
    frames = {"survey": rounded, "register": people}
    assert "4-byte float" in refusal(linked_from, frames, survey={"id": "person"})

"""However a table is written, ordered, labelled or scaled, the estimates stay the same."""

import csv
import gzip
import io
import unicodedata
from functools import cache

import numpy as np
import polars as pl
import pyreadstat
import pytest
from polars.testing import assert_frame_equal

import comarca
from tests.deliveries.valley import (
    TOWNS,
    assert_same_inputs,
    inputs_from,
    register,
    spec_table,
    survey,
    totals,
    with_register,
    written,
)

GAPS = pl.when(pl.col("age") > 22).then("income")


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def as_typed(random, frame, is_reference):
    """Only the source that spells the codes keeps them as they are."""
    frame = frame.sample(fraction=1, shuffle=True, seed=int(random.integers(1000)))
    town = pl.col("town")
    if not is_reference:
        frame = frame.with_columns(
            pick(random, town, town.cast(pl.Int32).cast(pl.String), town + ".0", " " + town)
        )
    if not is_reference and "schooling" in frame.columns:
        frame = frame.with_columns(pl.col("schooling").str.to_uppercase())
    return frame.select(random.permutation(frame.columns))


def as_text(random, frame):
    delimiter, decimal = pick(random, ",", ";", "\t", "|"), pick(random, ".", ",")
    thousands = pick(random, "", " ", "\u00a0", "," if decimal == "." else ".")
    marks = str.maketrans({".": decimal, ",": thousands})
    missing = pick(random, "", "NA", ".", "..", ":", "-9")

    def cell(value):
        if value is None:
            return missing
        return value if isinstance(value, str) else f"{value:,}".translate(marks)

    blank = pick(random, [], [""] * frame.width)
    header = [
        pick(random, name, f" {name} ", name.upper()) if "=" not in name else name
        for name in frame.columns
    ]
    rows = [[cell(value) for value in row] for row in frame.iter_rows()]
    rows.insert(random.integers(len(rows)), pick(random, blank, []))
    titles = pick(random, [], [["Table 1: income, by town"], blank])
    notes = pick(random, [], [blank, ["Source: the office"]], [["* Preliminary", *blank[1:]]])
    ending, stream = pick(random, "\n", "\r\n", "\r"), io.StringIO()
    stream.write(pick(random, "", f"sep={delimiter}{ending}"))
    quoting = pick(random, csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([*titles, header, *rows, *notes])
    encoding = pick(random, "utf-8", "utf-8-sig", "utf-16", "cp1252")
    form = "NFC" if encoding == "cp1252" else pick(random, "NFC", "NFD")
    content = unicodedata.normalize(form, stream.getvalue()).encode(encoding)
    return pick(random, content, gzip.compress(content))


def delivered(random, folder, role, frame, is_reference):
    frame, path = as_typed(random, frame, is_reference), folder / role
    kind = pick(random, "text", "text", "text", "text", "parquet", "excel", "spss", "folder")
    if kind == "parquet":
        frame.write_parquet(path)
    elif kind == "excel":
        frame.write_excel(path := path.with_suffix(".xlsx"), position="B3")
    elif kind == "spss" and role != "totals":
        pyreadstat.write_sav(frame.to_pandas(), str(path))
    elif kind == "folder":
        for number, part in enumerate(frame.iter_slices(frame.height // 2 + 1)):
            written(path, part.write_csv(), f"{number}.csv")
    else:
        written(folder, as_text(random, frame), role)
    return {"path": str(path), "missing": [-9]}


def estimates(frames, **sections):
    keys = {"mse": "bootstrap", "replicates": 4}
    return comarca.estimate(spec_table(keys, **sections), **frames, workers=1).estimates


@cache
def clean(role):
    population = {"register": register(), "totals": totals()}[role]
    frames = {"survey": survey().with_columns(GAPS), role: population}
    keys = {"size": "population"} if role == "totals" else {}
    return frames, keys, estimates(frames, **{role: keys})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_any_combination_of_forms_gives_identical_estimates(tmp_path, seed):
    random, role = np.random.default_rng(seed), ("register", "totals")[seed % 2]
    frames, keys, expected = clean(role)
    sections = {r: delivered(random, tmp_path, r, f, r == role) for r, f in frames.items()}
    sections[role] |= keys
    sections["survey"] |= pick(random, {}, {"id": "person"})
    assert_frame_equal(estimates({}, **sections), expected, check_exact=True)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_leaves_no_trace(seed):
    frames = {
        role: frame.with_columns(pl.col("^income$").round_sig_figs(1), home=pl.col("age") % 30)
        for role, frame in with_register().items()
    }
    shuffled = {r: f.sample(fraction=1, shuffle=True, seed=seed) for r, f in frames.items()}
    keys = {"id": "person", "cluster": "home", "strata": "schooling", "weight": None}
    one, other = (inputs_from(f, {"predictor": "plug_in"}, survey=keys) for f in (frames, shuffled))
    assert_same_inputs(one, other)
    np.testing.assert_array_equal(one.sample.design.cluster, other.sample.design.cluster)
    np.testing.assert_array_equal(one.cells.of_respondent, other.cells.of_respondent)


AREA_LEVEL = {"area_covariates": ["height"]}
BINARY = {"response": "is_rich", "covariates": ["age"]}
EVERY_MODEL = [
    {"model": "direct", "covariates": None, "indicators": ["mean", "gini"]},
    *({"model": model} for model in ("fixed", "mixed")),
    {"model": "semiparametric", **AREA_LEVEL},
    {"model": "fay_herriot", "covariates": ["age"]},
    *({"predictor": p, "indicators": ["gini"]} for p in ("plug_in", "percentile_adjusted")),
    *({"predictor": p, "indicators": ["gini"]} for p in ("empirical_best", "quantile_mapped")),
    {"predictor": "frequency_calibrated", "indicators": ["gini"], "covariates": ["schooling"]},
    {"link": "logit", **BINARY},
    {"model": "beta_binomial", **BINARY, "covariates": None},
    {"model": "logit_normal", **BINARY},
    {"model": "multinomial", "response": "schooling", "covariates": None},
]


@pytest.mark.slow
@pytest.mark.parametrize("keys", EVERY_MODEL, ids=lambda keys: str(next(iter(keys.values()))))
def test_no_model_is_touched_by_order_spelling_or_rows_that_are_left_out(keys):
    if not {"logit_normal", "multinomial"} & {keys.get("model")}:
        keys = keys | {"mse": "none"}
    spec = spec_table(keys, survey={"unknown_domains": "drop"})
    sample = survey().with_columns(is_rich=pl.col("income") > 19_000)
    people = register().with_columns(height=pl.col("town").cast(pl.Float64).log())
    strays = sample.head(2).with_columns(town=pl.Series([None, "9"]))
    untidy = pl.concat([sample, strays]).with_columns(pl.col("town").cast(pl.Float64))
    found = comarca.estimate(spec, untidy.reverse(), people.reverse(), workers=1).estimates
    expected = comarca.estimate(spec, sample, people, workers=1).estimates
    assert expected["domain"].unique().sort().to_list() == TOWNS
    # Respondents who are left out still count in a design variance, which fay_herriot weighs by.
    tolerance = 0.01 if keys.get("model") == "fay_herriot" else 0
    assert_frame_equal(found[:, :4], expected[:, :4], rel_tol=tolerance, abs_tol=0)


def figures(frames, model):
    keys = {"model": model} | ({"covariates": None} if model == "direct" else {})
    table = comarca.estimate(spec_table(keys), **frames, workers=1).estimates
    return table.select("domain", "value", "mse")


@pytest.mark.parametrize("model", ["direct", "fixed", "mixed", "fay_herriot"])
def test_labels_and_units_do_not_matter(model):
    frames = with_register()
    if model == "fay_herriot":
        frames = {
            r: f.with_columns(town=pl.col("town") + pl.col("person").str.slice(-1))
            for r, f in frames.items()
        }
    expected = figures(frames, model)
    relabelled = {r: f.with_columns(pl.col("town").str.reverse()) for r, f in frames.items()}
    found = figures(relabelled, model).with_columns(pl.col("domain").str.reverse()).sort("domain")
    assert_frame_equal(found, expected, rel_tol=1e-6)
    scaled = {r: f.with_columns(pl.col("^(income|tax|weight)$") * 1e3) for r, f in frames.items()}
    found = figures(scaled, model).with_columns(pl.col("value") / 1e3, pl.col("mse") / 1e6)
    assert_frame_equal(found, expected, rel_tol=1e-6)

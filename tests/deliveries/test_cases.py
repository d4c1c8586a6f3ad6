"""Inputs in the forms that agencies deliver, or with faults that users of similar tools met.

The figures are made up. Each folder's expected.toml says what is right, with numbers that were
computed apart from comarca.
"""

import shutil
import tomllib
from pathlib import Path

import polars as pl
import pytest

import comarca
from tests.deliveries.valley import refusal

CASES = Path(__file__).parent / "files" / "cases"
EXPECTED = {
    file.parent.name: tomllib.loads(file.read_text(encoding="utf-8"))
    for file in sorted(CASES.glob("*/expected.toml"))
}
MAY_WARN = {
    "zero-weights-read-as-tiny",
    "zero-and-missing-weights",
    "variance-that-is-rounding-noise",
    "normalised-weights-and-a-total",
}


def run(name, folder=None, *edits):
    """`edits` are pairs of a text in the spec and its replacement."""
    if edits:
        shutil.copytree(CASES / name, folder, dirs_exist_ok=True)
        spec = (folder / "spec.toml").read_text()
        (folder / "spec.toml").write_text(spec.replace(*edits))
    return comarca.estimate((folder if edits else CASES / name) / "spec.toml", workers=1)


def warnings(results):
    return " ".join(results.diagnostics.filter("attention")["verdict"])


@pytest.mark.parametrize("name", [name for name in EXPECTED if "rows" in EXPECTED[name]])
def test_the_figures_are_right(name):
    results = run(name)
    for expected in EXPECTED[name]["rows"]:
        keys = {key: expected[key] for key in ("estimate", "indicator", "domain")}
        (row,) = results.estimates.filter(**keys).to_dicts()
        if name == "median-on-a-heap":  # a wider interval is also right
            row |= {"lower": max(row["lower"], 800), "upper": min(row["upper"], 900)}
        for key, value in expected.items():
            assert row[key] == (value if isinstance(value, str) else pytest.approx(value, rel=1e-6))
    of_deliveries = results.diagnostics.filter("attention", pl.col("estimate").is_null())
    assert name in MAY_WARN or of_deliveries.is_empty()


@pytest.mark.parametrize(
    ("name", "words", "codes", "values"),
    [
        ("all-nines-as-income", ["`income`"], "9999999", [34530, 32069, 32232]),
        (
            "refusals-counted-as-no",
            ["`voted`", "`Don't know`, `No`, `Refused`"],
            """"Don't know", "Refused\"""",
            [0.6558, 0.6254, 0.7711],
        ),
    ],
)
def test_codes_for_no_answer_warn_until_they_are_declared(tmp_path, name, words, codes, values):
    results = run(name)
    assert all(word in warnings(results) for word in [*words, "`missing`"])
    assert "ok" not in results.estimates["status"]
    results = run(name, tmp_path, "[survey]", f"[survey]\nmissing = [{codes}]")
    assert "`missing`" not in warnings(results)
    assert results.estimates["value"].to_list() == pytest.approx(values, rel=1e-4)


@pytest.mark.slow
def test_polish_names_warn_until_their_code_page_is_named(tmp_path):
    said = warnings(run("names-in-cp1250"))
    assert all(word in said for word in ("totals.csv", "`encoding`", '"cp1250"'))
    results = run("names-in-cp1250", tmp_path, "[totals]", '[totals]\nencoding = "cp1250"')
    assert {"Łódź", "Białystok", "Gdańsk"} <= set(results.estimates["domain_name"])
    assert not warnings(results)


def test_ids_in_four_byte_floats_are_refused():
    said = refusal(run, "stata-ids-as-floats")
    assert all(
        w in said for w in ("`person`", "4-byte float", "16,777,216", "long, double or text")
    )


def test_a_total_from_normalised_weights_warns_and_a_mean_does_not(tmp_path):
    name = "normalised-weights-and-a-total"
    assert "sample size" in warnings(run(name))
    assert not warnings(run(name, tmp_path, ', "total"', ""))


def test_rows_without_a_weight_are_counted_and_are_no_sample():
    results = run("zero-and-missing-weights")
    assert results.diagnostics.filter(check="rows_without_weight")["value"].item() == 51
    assert results.estimates["sample_size"].sum() == 240 - 51


def test_sums_are_no_domains():
    domains = set(run("totals-at-several-levels").estimates["domain"])
    assert len(domains) == 10 and not domains & {"AT", "AT1", "AT2", "AT3"}

"""`comarca export`, on a store with two periods, awkward labels and a confidential domain."""

import io
import re
import zipfile
from dataclasses import replace

import fastexcel
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pysdmx.io import read_sdmx
from typer.testing import CliRunner

from comarca.cli import app
from comarca.publication.exports import workbook
from comarca.releases.publish import publish
from comarca.releases.store import Store
from tests.publication.stored import draft_of, labelled
from tests.support.jobs import make_job

CODES = ["0301", "007", "-9", "NA", "1e5", "=1+1"]
NAMES = ["Oslo", '=HYPERLINK("x")', 'Ås, "øvre"\nog nedre', "@home", "<r>x</r>", "http://a.example"]
SIZES = [400, 60, 30, 2, 10, 0]  # ok, ok, caution, confidential, unreliable, missing
SECRET = 987654.0


def jobs(shift=0.0):
    domain = np.repeat(np.arange(6), SIZES)
    y = np.where(domain == 3, SECRET, np.random.default_rng(1).normal(100 + shift, 5, len(domain)))
    keys = {"model": "direct", "sizes": np.full(6, 1000.0)}
    made = (
        make_job(domain, y, name="income", indicators=["mean", "total"], **keys),
        make_job(domain, y + 1, name="=other", **keys),
    )
    return [labelled(job, CODES, NAMES) for job in made]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    (folder / "spec.toml").write_text(
        'name = "test"\nperiod = "latest"\n[survey]\npath = "s.csv"\ndomain = "d"\n'
        '[[estimate]]\nname = "e"\nmodel = "direct"\nresponse = "y"\n'
    )
    store = Store(folder / "releases", "test")
    for period, version, shift in (
        ("2024", 1, 0),
        ("2025", 1, 10),
        ("2025", 2, 20),
        ("2025", 3, 30),
    ):
        release = publish(store, draft_of(jobs(shift), period, version), "")
    release.withdraw("a faulty delivery")
    return folder


def run(project, *arguments):
    return CliRunner().invoke(app, ["export", str(project / "spec.toml"), *map(str, arguments)])


def exported(project, name, *arguments):
    result = run(project, "--output", project / name, *arguments)
    assert result.exit_code == 0, result.output
    return (project / name).read_bytes()


@pytest.fixture(scope="module")
def table(project):
    return pl.read_parquet(exported(project, "all.parquet"))


@pytest.mark.slow
def test_the_current_version_is_exported_in_full_but_for_confidential_figures(project, table):
    stored = pl.read_parquet(project / "releases/test/2025/v2/estimates.parquet")
    assert table.select("period", "version").unique().rows() == [("2025", 2)]
    is_open = pl.col("status") != "confidential"
    assert_frame_equal(table.drop("period", "version").filter(is_open), stored.filter(is_open))
    assert SECRET in stored["value"]
    hidden = table.filter(~is_open).select("value", "mse", "cv", "lower", "upper")
    assert hidden.rows() == [(None,) * 5] * 3


@pytest.mark.parametrize(
    "arguments", [[], ["--layout", "wide"], ["--format", "sdmx"], ["--series"], ["--version", 1]]
)
def test_no_form_holds_the_confidential_figure(project, arguments):
    result = run(project, *arguments)
    assert result.exit_code == 0 and "0301" in result.stdout
    assert not re.search(r"\b98765", result.output)


def test_csv_keeps_codes_and_digits_and_disarms_formulas(project, table):
    result = run(project)
    read = pl.read_csv(result.stdout_bytes, schema=table.schema)
    assert read["domain"][:6].to_list() == [*CODES[:5], "'=1+1"]
    assert read["domain_name"][:4].to_list() == ["Oslo", "'" + NAMES[1], NAMES[2], "'@home"]
    assert_frame_equal(read.select("value", "mse"), table.select("value", "mse"), check_exact=True)
    assert "leading '" in result.stderr
    assert ",'=other/mean," in run(project, "--layout", "wide").stdout


def test_the_workbook_holds_labels_as_text_and_explains_itself(project, table):
    content = exported(project, "all.xlsx")
    book = fastexcel.read_excel(content)
    assert book.sheet_names == ["estimates", "notes"]
    sheet = book.load_sheet("estimates", dtypes={"domain": "string"}).to_polars()
    assert sheet["domain"].fill_null("NA").to_list() == table["domain"].to_list()  # the reader's NA
    assert_frame_equal(sheet.select("domain_name", "value"), table.select("domain_name", "value"))
    cells = zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml").decode()
    assert "<f>" not in cells and "hyperlink" not in cells and ">98765" not in cells
    notes = dict(book.load_sheet("notes", header_row=None).to_polars().rows())
    assert "16.5%" in notes["Status: caution"] and "2" * 64 in notes["Source: survey"]
    assert exported(project, "again.xlsx") == content


@pytest.mark.slow
def test_pysdmx_reads_the_sdmx_back(project, table):
    exported(project, "sdmx.csv", "--format", "sdmx", "--dataflow", "NO1:DF_INCOME(1.0)")
    (dataset,) = read_sdmx(project / "sdmx.csv").data
    assert dataset.short_urn == "Dataflow=NO1:DF_INCOME(1.0)"
    data = dataset.data
    assert len(data) == table.height and set(data["TIME_PERIOD"]) == {"2025"}
    assert list(data["REF_AREA"][:5]) == CODES[:5]
    assert list(data["OBS_STATUS"][:6]) == list("EEUQUO")
    assert list(data["CONF_STATUS"][:6]) == list("FFFCFF")
    assert [float(value) for value in data["OBS_VALUE"][:3]] == table["value"][:3].to_list()
    assert "COMARCA:DF_TEST(1.0)" in run(project, "--format", "sdmx").stdout


def test_the_series_has_the_current_version_of_each_period_long_or_wide(project):
    long = pl.read_parquet(exported(project, "long.parquet", "--series"))
    wide = pl.read_parquet(exported(project, "wide.parquet", "--series", "--layout", "wide"))
    assert wide.select("period", "version").rows() == [("2024", 1)] * 6 + [("2025", 2)] * 6
    rows = long.filter(estimate="income", indicator="total")
    assert wide["domain"].equals(rows["domain"])
    for field, name in (("value", ""), ("lower", "/lower"), ("status", "/status")):
        assert wide[f"income/total{name}"].equals(rows[field])


def test_period_version_and_estimate_choose_what_is_exported(project):
    chosen = pl.read_parquet(
        exported(project, "one.parquet", "--period", 2024, "--estimate", "=other")
    )
    assert chosen.select("period", "estimate").unique().rows() == [("2024", "=other")]
    assert "v3 is withdrawn" in run(project, "--version", 3).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--format", "xlsx"], "Name a file with --output"),
        (["--format", "csv", "--output", "{}/a.xlsx"], "does not go with"),
        (["--format", "sdmx", "--layout", "wide"], "a row for each figure"),
        (["--format", "sdmx", "--dataflow", "income"], "AGENCY:ID(VERSION)"),
        (["--dataflow", "A:B(1.0)"], "is for --format sdmx"),
        (["--series", "--version", "1"], "Drop --period and --version"),
        (["--estimate", "incom"], "Did you mean `income`?"),
        (["--version", "9"], "has no version 9"),
        (["--output", "{}/nowhere/a.csv"], "a folder that exists"),
        (["--output", "{}/releases/test/2025/v2/estimates.parquet"], "inside the store"),
        (["--series", "--store", "{}/empty"], "has no release"),
    ],
)
def test_a_request_without_meaning_is_refused(project, arguments, message):
    result = run(project, *(argument.format(project) for argument in arguments))
    assert result.exit_code == 2 and message in result.stderr and not result.stdout


def test_a_table_too_long_for_a_sheet_is_refused_rather_than_cut(project, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 17)
    assert "does not fit" in run(project, "--output", project / "long.xlsx").stderr
    assert not (project / "long.xlsx").exists()


def test_wide_columns_that_would_share_a_name_are_refused(project, tmp_path):
    draft = draft_of(jobs())
    renamed = draft.results.estimates.with_columns(
        estimate=pl.col("estimate").replace("=other", "income/mean"),
        indicator=pl.when(estimate="=other").then(pl.lit("lower")).otherwise("indicator"),
    )
    publish(
        Store(tmp_path, "test"),
        replace(draft, results=replace(draft.results, estimates=renamed)),
        "",
    )
    assert "Two columns" in run(project, "--store", tmp_path, "--layout", "wide").stderr

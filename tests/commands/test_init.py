"""`comarca init` writes a spec that `check` accepts."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import comarca as api
from tests.deliveries.test_cases import CASES
from tests.deliveries.valley import register, survey, totals
from tests.support.commands import comarca
from tests.support.reference import case

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def drafted(files, *options):
    ended = comarca("init", *files, *options)
    assert ended.status == 0 and "Still to settle" not in ended.stderr, ended.stderr
    checked = comarca("check", "spec.toml")
    assert checked.status == 0, checked.stderr
    spec = tomllib.loads(Path("spec.toml").read_text(encoding="utf-8"))
    return spec | {"model": spec["estimate"][-1]}


def saved(**frames):
    for name, frame in frames.items():
        frame.write_csv(f"{name}.csv")
    return [f"{name}.csv" for name in frames]


@pytest.mark.slow
def test_the_demos_files_get_their_whole_design():
    files = [*sorted((DATA / "deliveries").iterdir()), DATA / "municipalities.geojson"]
    spec = drafted(files, "--response", "income")
    demo = tomllib.loads((DATA / "spec.toml").read_text(encoding="utf-8"))
    assert spec["survey"] | {"path": ""} == demo["survey"] | {"path": ""}
    assert spec["register"]["path"].endswith("register_{period}*.csv") and spec["period"] == "2025"
    assert spec["totals"]["domain_name"] == "name" and "geojson" in spec["report"]
    assert [estimate["model"] for estimate in spec["estimate"]] == ["direct", "mixed"]
    assert {"education", "tax_band"} <= set(spec["model"]["covariates"])
    assert not {"true_income", "district", "household"} & set(spec["model"]["covariates"])
    assert "log_density" in spec["model"]["area_covariates"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "response"),
    [
        ("schools", "api00"),
        ("corn", "CornHec"),
        ("austria", "eqIncome"),
        ("spain", "income"),
        ("milk", "yi"),
    ],
)
def test_public_data_get_the_keys_that_their_users_give_them(name, response):
    files = [
        file for role in ("totals", "register", "survey") for file in case(name).glob(f"{role}.csv")
    ]
    spec = drafted(files, "--response", response)
    theirs = tomllib.loads((case(name) / "spec.toml").read_text(encoding="utf-8"))
    for role in {"survey", "register", "totals"} & set(theirs):
        assert Path(spec[role].pop("path")).name == theirs[role].pop("path")
        assert theirs[role].items() <= ({"values": "totals"} | spec[role]).items()
    assert set(theirs["estimate"][-1].get("covariates", ())) - {"MajorArea"} <= set(
        spec["model"].get("covariates", ())
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("pc-axis", "totals.px"),
        ("eurostat-tsv", "totals.tsv"),
        ("acs-two-header-rows", "totals.csv"),
        ("code-and-name-by-sex-and-year", "totals.csv"),
    ],
)
def test_an_agencys_table_gets_its_filter(name, file):
    shutil.copytree(CASES / name, "in")
    drafted(["in/survey.csv", f"in/{file}"])
    ours, theirs = (
        api.estimate(spec, workers=1).estimates for spec in ("spec.toml", "in/spec.toml")
    )
    assert ours.filter(estimate="direct")["population_size"].equals(theirs["population_size"])


@pytest.mark.slow
def test_totals_under_other_names_and_a_collinear_covariate():
    twice = (2 * pl.col("age")).alias("twice")
    files = saved(
        a=totals().with_columns(twice).rename({"town": "code"}), b=survey().with_columns(twice)
    )
    spec = drafted(files, "--response", "income")
    assert (spec["totals"]["domain"], spec["totals"]["size"]) == ("code", "population")
    assert spec["model"]["covariates"] == ["age", "tax", "schooling"]
    assert "objects to them: twice" in Path("spec.toml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answers", "with_register", "model"),
    [
        (["no", "yes"], True, "mixed"),
        ([0, 1], False, "logit_normal"),
        (["a", "b", "c"], False, "multinomial"),
    ],
)
def test_the_model_suits_the_response_and_runs(answers, with_register, model):
    sample = survey().with_columns(income=np.random.default_rng(1).choice(answers, 120))
    files = saved(s=sample, **({"r": register()} if with_register else {}))
    assert drafted(files, "--response", "income")["model"]["model"] == model
    table = tomllib.loads(Path("spec.toml").read_text())
    table["estimate"][-1] |= {"replicates": 4} if with_register else {}
    assert set(api.estimate(table, workers=1).estimates["estimate"]) == {"direct", "modelled"}


def test_it_marks_its_guesses_shows_no_value_and_overwrites_nothing():
    files = saved(s=survey(), r=register())
    ended = comarca("init", *files, "--output", "specs/a.toml")
    text = Path("specs/a.toml").read_text()
    assert ended.status == 0 and 'path = "../s.csv"' in text and 'response = "income"' in text
    guessed = [
        line for line in text.splitlines() if line.startswith(("domain", "id", "weight", "cov"))
    ]
    assert len(guessed) == 4 and all("# guess: " in line for line in guessed)
    values = survey().drop("age").cast(pl.String).to_numpy().ravel()
    assert not any(value in text + ended.stdout + ended.stderr for value in values)
    again = comarca("init", *files, "--output", "specs/a.toml", "--response", "tax")
    assert again.status == 2 and Path("specs/a.toml").read_text() == text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["s.csv"], "--response. It could be: person, age, tax"),
        (["s.csv", "--response", "incme"], "Did you mean `income`"),
        (["s.csv", "--response", "person"], "neither numbers nor"),
        (["s.csv", "r.csv", "r2.csv", "--response", "income"], "both look like the register"),
        (["t.csv"], "There is no file t.csv"),
        (["postgresql://me:hunter2@host/db"], "init reads files"),
    ],
)
def test_what_it_cannot_know_is_asked_for(arguments, words):
    saved(s=survey(), r=register(), r2=register())
    ended = comarca("init", *arguments)
    assert ended.status == 2 and words in ended.stderr and "hunter2" not in ended.stderr
    assert not Path("spec.toml").exists()

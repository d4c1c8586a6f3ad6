"""An income that lands in a column of codes is quoted nowhere, and handed out nowhere."""

import polars as pl
import pytest

import comarca
from comarca.publication.report.page import render
from comarca.releases.publish import publish
from tests.support.office import guarded_draft, new_office, population

SECRET = "7654321"
SPEC = """
name = "swapped"
period = "2025"
[survey]
path = "in/survey_2025.csv"
domain = "area"
{survey}
{register}
[[estimate]]
name = "e"
{estimate}
"""
REGISTER = '[register]\npath = "in/register_2025.csv"'
DIRECT = 'model = "direct"\nresponse = "income"'
MIXED = 'response = "income"\ncovariates = ["job"]\ncategorical = ["job"]'


def swapped_office(folder, source, column, survey="", register=REGISTER, estimate=MIXED):
    office = new_office(folder)
    office.spec.write_text(SPEC.format(survey=survey, register=register, estimate=estimate))
    people = population().with_columns(
        pl.col("area").cast(pl.String),
        job=pl.when(pl.col("age") > 50).then(pl.lit("retired")).otherwise(pl.lit("working")),
        town=pl.format("Town {}", "area"),
    )
    tables = {"survey": people.gather_every(5), "register": people.drop("income")}
    tables[source] = tables[source].with_columns(tables[source][column].clone().scatter(1, SECRET))
    for role, table in tables.items():
        office.deliver(f"{role}_2025.csv", table)
    return office


CASES = {
    "unknown domain": ("survey", "area", {}),
    "dropped domain": ("survey", "area", {"survey": 'unknown_domains = "drop"'}),
    "survey alone": ("survey", "area", {"register": "", "estimate": DIRECT}),
    "register's domain": ("register", "area", {}),
    "area covariate": ("register", "area", {"estimate": MIXED + '\narea_covariates = ["income"]'}),
    "covariate": ("survey", "job", {}),
    "register's covariate": ("register", "job", {}),
    "domain's name": ("survey", "town", {"survey": 'domain_name = "town"'}),
    "category": (
        "survey",
        "job",
        {"estimate": 'model = "multinomial"\nresponse = "job"\ndraws = 100'},
    ),
}
REFUSED = ("unknown domain", "area covariate", "register's covariate")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_in_a_few_rows(tmp_path, case):
    source, column, keys = CASES[case]
    office = swapped_office(tmp_path, source, column, **keys)
    checked = office.command("check")
    assert checked.status == (2 if case in REFUSED else 0), checked.stderr
    shown = checked.stdout + checked.stderr
    if case not in REFUSED:
        draft = guarded_draft(office)
        publish(office.store, draft, "")
        shown += office.command("export").stdout + draft.results.parameters.write_csv()
        shown += render(draft.results, draft.manifest, guarded=draft.guarded)
        assert draft.handout.estimates["domain"].n_unique() == 12 - (case == "survey alone")
    assert SECRET not in shown


@pytest.mark.parametrize("register", [REGISTER, ""])
def test_in_every_row(tmp_path, register):
    office = swapped_office(tmp_path, "survey", "job", register=register, estimate=DIRECT)
    survey = population().gather_every(5).with_columns(pl.col("income").cast(int) + 7_650_000)
    office.deliver("survey_2025.csv", survey.rename({"area": "income", "income": "area"}))
    ended = office.command("check")
    assert ended.status == 2 and "the units' own values" in ended.stderr
    assert "765" not in ended.stdout + ended.stderr


def test_a_code_that_enough_respondents_share_is_named(office):
    survey = population().gather_every(5).with_columns(pl.col("area").replace(3, 99), weight=5)
    office.deliver("survey_2025.csv", survey)
    assert "no population for `99`" in office.command("check").stderr


def test_the_coefficient_of_a_rare_category_is_not_handed_out(tmp_path):
    draft = guarded_draft(swapped_office(tmp_path, "survey", "job"))
    assert "job=(rare 1)" in draft.results.parameters["parameter"]
    assert not draft.handout.parameters["parameter"].str.contains("job|intercept").any()


def test_in_the_column_of_periods():
    survey = population().with_columns(year=pl.Series([int(SECRET), *[2025] * 1105]))
    spec = {"survey": {"domain": "area", "period": "year"}}
    spec["estimate"] = [{"name": "e", "model": "direct", "response": "income"}]
    with pytest.raises(comarca.InputError, match="row 1: a period that hardly") as refusal:
        comarca.estimate(spec, survey)
    assert SECRET not in str(refusal.value)

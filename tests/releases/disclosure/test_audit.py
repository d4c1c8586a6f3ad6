"""An audit of exports by linear programming, which knows only what a reader knows."""

import io

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

from comarca.publication.report.templating import render_template
from comarca.publication.report.wording import number
from comarca.releases.publish import publish
from tests.support.office import Office, guarded_draft

SPEC = """
name = "audited"
period = "2025"
[survey]
path = "in/survey_{period}*.csv"
domain = "area"
[totals]
path = "in/totals.csv"
size = "persons"
[[estimate]]
name = "all_levels"
model = "direct"
response = "y"
indicators = ["mean", "gini"]
aggregate = ["region", "kind", "nation"]
[[estimate]]
name = "totals"
model = "direct"
response = "y"
indicators = ["total"]
"""
MODEL = '[[estimate]]\nname = "model"\nresponse = "y"\n'


def country(folder, respondents, regions, seed=0, binary=False, more=""):
    random, count = np.random.default_rng(seed), len(respondents)
    (folder / "in").mkdir(parents=True)
    office = Office(folder)
    office.spec.write_text((SPEC.replace(', "gini"', "") if binary else SPEC) + more)
    areas = pl.DataFrame(
        {
            "area": [f"d{k}" for k in range(count)],
            "persons": random.integers(100, 3000, count),
            "region": [f"r{k}" for k in regions],
            "kind": random.choice(["town", "country"], count),
        }
    )
    rows = np.repeat(np.arange(count), respondents)
    y = random.random(len(rows)) < 0.3 if binary else random.lognormal(9, 0.8, len(rows))
    office.deliver("totals.csv", areas)
    office.deliver("survey_2025.csv", areas[rows].select("area", y=pl.Series(y * 1.0)))
    return office, areas.with_columns(respondents=pl.Series(respondents))


def exported(office):
    release = publish(office.store, guarded_draft(office), "")
    ended = office.command("export")
    return release, pl.read_csv(io.StringIO(ended.stdout), infer_schema_length=None)


def bounds(export, areas, domain, is_rate=False, also_known=()):
    """The least and greatest mean of a domain that agree with every published mean and total."""
    persons, respondents = areas["persons"].to_numpy(), areas["respondents"].to_numpy()
    labels = areas.select("area", "region=" + pl.col("region"), kind="kind=" + pl.col("kind"))
    rows = export.filter(pl.col("estimate") != "model", pl.col("indicator") != "gini")
    sums, values = [], []
    for indicator, area, value in [
        *rows.select("indicator", "domain", "value").rows(),
        *also_known,
    ]:
        if value is not None:
            inside = (labels.to_numpy() == area).any(axis=1) | (area == "nation")
            weights = inside * respondents  # the survey weights are equal
            sums.append(weights / weights.sum())
            values.append(value / (persons @ inside) if indicator == "total" else value)
    aim = 1.0 * (areas["area"] == domain).to_numpy()
    limits = (0, 1 if is_rate else 1e9)
    ends = [linprog(sign * aim, A_eq=sums, b_eq=values, bounds=limits) for sign in (1, -1)]
    assert all(end.status == 0 for end in ends)
    return ends[0].fun, -ends[1].fun


def secrets(release):
    stored = release.table("estimates").filter(estimate="all_levels", indicator="mean")
    return stored.filter(status="confidential", area_level="domain")


@pytest.mark.slow
def test_one_secret_costs_one_small_neighbour_and_the_audit_sees_the_leak_without_it(tmp_path):
    office, areas = country(tmp_path, [1, 9, 5, 30, 8, 8], [0, 0, 0, 0, 1, 1])
    office.edit('"kind", ', "")
    release, export = exported(office)
    secret = secrets(release)["value"][0]
    only_primary = release.table("estimates").filter(pl.col("status") != "confidential")
    assert bounds(only_primary, areas, "d0") == pytest.approx((secret, secret))
    hidden = export.filter(status="confidential")
    assert hidden["domain"].to_list() == ["d0", "d2"] * 3 and hidden["mse"].null_count() == 6
    assert hidden["note"][1] == "withheld to protect respondents"
    low, high = bounds(export, areas, "d0")
    assert low == pytest.approx(0) and high > 1.3 * secret


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_secret_can_be_narrowed_down(tmp_path, seed):
    random, is_rate = np.random.default_rng(seed), seed % 3 == 0
    respondents = random.choice([1, 2, 4, 12, 25], 30, p=[0.06, 0.06, 0.2, 0.38, 0.3])
    respondents[0] = 1
    regions = [seed % 2 * 6, *random.integers(0, 6, 29)]  # in half, a region is one secret domain
    more = "[quality]\ndominance = [1, 0.6]\n" + MODEL * (seed % 4 == 1)
    office, areas = country(tmp_path, respondents, regions, seed, is_rate, more)
    release, export = exported(office)
    stored = release.table("estimates").filter(estimate="all_levels", indicator="mean")
    # A model without covariates gives the direct estimate of each domain that it does not replace.
    given = stored.filter(pl.col("status") != "confidential", area_level="domain")
    known = given.select("indicator", "domain", "value").rows() if seed % 4 == 1 else ()
    for domain, value, count in secrets(release).select("domain", "value", "sample_size").rows():
        low, high = bounds(export, areas, domain, is_rate, known)
        if is_rate:
            assert max(high - value, value - low) >= 1 / count - 1e-7
        else:
            assert high >= value / 0.6 * (1 - 1e-7) and low < value
    direct = export.filter(estimate="all_levels", indicator="mean")
    assert direct["value"].null_count() < 0.6 * direct.height


def test_a_model_s_chart_does_not_show_what_the_direct_estimate_hides(tmp_path):
    more = MODEL + 'area_covariates = []\ncovariates = ["x"]\n'
    office, areas = country(tmp_path, [1, *[9] * 11], [0] * 6 + [1] * 6, more=more)
    office.edit('"kind", ', "")
    survey = pl.read_csv(tmp_path / "in" / "survey_2025.csv")
    office.deliver("survey_2025.csv", survey.with_columns(x=pl.int_range(pl.len()) % 5))
    office.deliver("totals.csv", areas.with_columns(x=2 * pl.col("persons") + pl.int_range(12)))
    public = guarded_draft(office).handout
    hidden = set(public.estimates.filter(status="confidential")["domain"])
    charted = set(public.details.filter(series="direct")["domain"])
    assert len(hidden) == 2 and charted == set(areas["area"]) - hidden
    assert public.estimates.filter(estimate="model")["value"].null_count() == 0


@pytest.mark.slow
def test_versions_that_differ_by_few_respondents_are_told(tmp_path):
    office, _ = country(tmp_path, [9] * 8, [0, 1] * 4)
    exported(office)
    survey = pl.read_csv(tmp_path / "in" / "survey_2025.csv")

    def notices(table):
        office.deliver("survey_2025_v2.csv", table)
        return " ".join(guarded_draft(office).manifest.notices)

    assert "by under 3 respondents in d0, region=r0" in notices(survey[1:])
    assert "respondents" not in notices(survey[4:])
    assert "corrected in d0 alone" in notices(
        survey.with_columns(survey["y"].clone().scatter(0, 5))
    )
    assert "which v1 has handed out" in notices(survey[8:])
    assert notices(survey.with_columns(pl.col("y") * 1.01)) == ""


@pytest.mark.slow
def test_a_report_does_not_set_such_versions_side_by_side(tmp_path):
    office, _ = country(tmp_path, [9] * 8, [0, 1] * 4)
    old = number(exported(office)[1].filter(domain="d0", indicator="mean")["value"][0])
    survey = pl.read_csv(tmp_path / "in" / "survey_2025.csv")

    def changes(table):
        office.deliver("survey_2025_v2.csv", table)
        draft = guarded_draft(office)
        revisions = draft.public_revisions
        page = render_template(
            "changes.html", revisions=revisions, manifest=draft.manifest, names={}
        )
        return page, revisions.summary["max_relative"].drop_nulls().len()

    page, sizes = changes(survey[4:])
    assert old in page and sizes
    page, sizes = changes(survey[1:])
    assert old not in page and not sizes and "How far is withheld" in page


@pytest.mark.slow
def test_a_version_without_guarded_tables_is_protected_when_it_is_exported(tmp_path):
    from tests.support.office import stored

    office, areas = country(tmp_path, [1, *[9] * 7], [0, 1] * 4, more=MODEL)
    secret = secrets(stored(office))["value"][0]
    export = pl.read_csv(io.StringIO(office.command("export").stdout), infer_schema_length=None)
    assert export.filter(domain="d0")["value"].is_null().all()
    assert bounds(export, areas, "d0")[1] > 1.3 * secret

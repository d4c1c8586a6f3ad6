"""Withdrawals, first versions and past periods: what must not go out unseen."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from comarca.releases.holds.review import Request
from comarca.releases.planning.plan import plan_for
from comarca.releases.publish import draft_of, publish, repeated_by
from comarca.spec import read_spec
from tests.support.office import draft_for, new_office, population, register, richer, stored, survey
from tests.support.upgrades import upgrade

pytestmark = pytest.mark.slow


@pytest.fixture
def office(tmp_path):
    office = new_office(tmp_path / "office")
    office.edit('mse = "bootstrap"\nreplicates = 120\n', "")
    return office


def plan(office, period="2025"):
    return plan_for(read_spec(office.spec), office.store, period)


def asked(office, period="2025", rows=222, **request):
    made = draft_for(office, period)
    parts = {"survey": rows}, made.manifest.estimates, made.results, "none"
    return draft_of(plan(office, period), *parts, Request(**request))


@pytest.fixture
def withdrawn(office):
    stored(office)
    office.deliver("survey_2025_v2.csv", richer(1000))
    stored(office).withdraw("In the wrong unit")
    return office


def test_a_withdrawal_outlasts_a_description_and_an_upgrade(withdrawn, monkeypatch):
    withdrawn.edit('period = "2025"', 'period = "2025"\ndescription = "New words"')
    upgrade(monkeypatch)
    assert "which was withdrawn: In the wrong unit" in withdrawn.run().stderr
    assert withdrawn.statuses() == ["current", "withdrawn"]
    assert plan(withdrawn).existing(reissue=True) is None


@pytest.mark.parametrize(
    "change",
    [
        lambda office: office.edit('period = "2025"', 'period = "2025"\nseed = 2'),
        lambda office: office.edit('["age"]', "[]"),
        lambda office: office.deliver("register_2025_v2.csv", register().reverse()),
    ],
)
def test_withdrawn_data_are_held_whatever_else_is_new(withdrawn, change):
    change(withdrawn)
    assert asked(withdrawn, reissue=True).manifest.held is None
    assert "survey_2025_v2.csv of v2, which was withdrawn" in stored(withdrawn).manifest.held
    withdrawn.release(3).approve("It was right after all")
    withdrawn.edit('["tax"]', "[]")
    assert stored(withdrawn).standing == "published"


def test_corrected_data_go_through_and_the_withdrawn_stay_barred(withdrawn):
    withdrawn.deliver("survey_2025_v3.csv", richer(1.01))
    assert stored(withdrawn).standing == "published"
    withdrawn.deliver("survey_2025_v4.csv", richer(1000))
    withdrawn.edit('["age"]', "[]")
    assert stored(withdrawn).standing == "held"


def test_a_withdrawal_can_name_the_source(office):
    stored(office)
    arguments = "withdraw", "--version", 1, "--reason", "Old ages", "--source"
    assert "survey, register" in office.command(*arguments, "census").stderr
    assert office.command(*arguments, "register").status == 0
    office.deliver("survey_2025_v2.csv", richer(1.01))
    assert "register_2025.csv" in draft_for(office).manifest.held
    office.deliver("survey_2025_v2.csv", survey())
    office.deliver("register_2025_v2.csv", register().reverse())
    assert draft_for(office).manifest.held is None


def test_a_withdrawn_method_is_held_with_new_data_and_its_data_are_not(office):
    stored(office)
    office.edit('["age"]', "[]")
    stored(office).withdraw("The model is worse")
    office.deliver("survey_2025_v2.csv", richer(1.01))
    assert "estimate.by_age.covariates" in draft_for(office).manifest.held
    office.edit("[]", '["age", "tax"]')
    office.deliver("survey_2025_v2.csv", survey())
    assert draft_for(office).manifest.held is None


def test_withdrawing_tells_of_a_later_version_with_the_same_data(office):
    stored(office)
    office.edit('["age"]', "[]")
    stored(office)
    ended = office.command("withdraw", "--version", 1, "--reason", "Wrong")
    assert "v2 has the data of survey_2025.csv too, and is current" in ended.stderr


def test_an_upgrade_publishes_only_if_a_figure_moves(office, monkeypatch):
    first = stored(office)
    upgrade(monkeypatch)
    draft = draft_for(office)

    def scaled(factor):
        estimates = draft.results.estimates.with_columns(pl.col("mse") * factor)
        return replace(draft, results=replace(draft.results, estimates=estimates))

    assert repeated_by(office.store, scaled(1 + 1e-10)) == first
    assert repeated_by(office.store, scaled(1.001)) is None


def next_year(office, table, limits="max_relative_change = 0.02"):
    office.add(f"[revisions]\n{limits}")
    stored(office)
    office.deliver("register_2026.csv", register())
    office.deliver("survey_2026.csv", table)
    return asked(office, "2026", table.height).manifest


def scaled_where(condition, factor):
    return survey().with_columns(pl.col("income") * pl.when(condition).then(factor).otherwise(1))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (richer(0.001), "by_age/mean by -100%"),
        (richer(1.5), "by_age/mean by +50%"),
        (survey().gather_every(2), "has 111 rows, and had 222"),
        (scaled_where(pl.col("person") % 2 == 0, None), "rests on 111 respondents"),
        (scaled_where(pl.col("area") == 3, 0.001), "standard errors, in 3"),
    ],
)
def test_a_first_version_is_held_against_the_period_before(office, table, words):
    held = next_year(office, table).held
    assert held.startswith("Against 2025 v1") and words in held


def test_without_limits_it_is_only_told(office):
    manifest = next_year(office, richer(0.001), limits="")
    assert manifest.held is None and "Against 2025 v1" in manifest.notices[0]


def test_the_ordinary_change_can_be_set(office):
    assert "+8%" in next_year(office, richer(1.08), "max_period_change = 0.05").held


def test_new_samples_and_ordinary_growth_go_through(office):
    office.add('[[estimate]]\nname = "plain"\nmodel = "direct"\nresponse = "income"')
    assert next_year(office, richer(1.08), "max_standard_errors = 2").held is None
    for seed in range(8):
        rows = np.random.default_rng(seed).choice(1106, 200, replace=False)
        table = population()[rows].select("person", "area", pl.col("income") * 1.08, weight=5.0)
        office.deliver("survey_2026.csv", table)
        assert asked(office, "2026", 200).manifest.held is None


def test_half_a_survey_is_held_as_a_revision_too(office):
    office.add("[revisions]\nmax_standard_errors = 50")
    stored(office)
    office.deliver("survey_2025_v2.csv", survey().gather_every(2))
    assert "has 111 rows" in asked(office, rows=111).manifest.held


def test_a_past_period_never_changes_its_method_silently(office):
    office.deliver("survey_2024.csv", survey())
    office.deliver("register_2024.csv", register())
    stored(office, "2024"), stored(office)
    office.deliver("survey_2024_v2.csv", richer(1.01))
    office.edit('period = "2025"', 'period = "2025"\ndescription = "New words"')
    assert asked(office, "2024", is_unattended=True).manifest.held is None
    office.edit('["age"]', "[]")
    assert asked(office, is_unattended=True).manifest.held is None
    assert "by_age.covariates" in asked(office, "2024", is_unattended=True).manifest.held
    by_hand = publish(office.store, asked(office, "2024"), "")
    assert by_hand.standing == "published" and "another method" in by_hand.manifest.notices[0]

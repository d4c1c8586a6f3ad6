"""A lone respondent's value cannot be worked back from a model's guarded tables."""

from dataclasses import fields, is_dataclass, replace

import numpy as np
import polars as pl
import pytest

from comarca.estimation import steps
from comarca.estimation.chain.dominance import is_dominated
from comarca.estimation.chain.inputs import Grouping
from comarca.estimation.disclosure.exposure import exposed_areas, exposure_of
from comarca.estimation.disclosure.guarded import SUBSTITUTED
from comarca.estimation.disclosure.refit import of_rows
from comarca.schemas.quality import QualitySpec
from tests.support.jobs import make_job
from tests.support.office import both_tables
from tests.support.panels import SUPPLIED, job_of, panel

D, SIZE = 24, 400
REGIONS = {"region": Grouping(tuple("ABC"), np.arange(D) % 3)}
FIGURES = ("value", "mse", "lower", "upper", "rank", "status", "note")


def job_with(secret, lone=1, seed=0, binary=False, covariate=False, **keys):
    """The first `lone` domains have one respondent, and the very first answered `secret`."""
    random = np.random.default_rng(seed)
    domain = np.repeat(np.arange(D), [*[1] * lone, *[12] * (D - 1 - lone), 0])
    x = random.normal(size=(len(domain), 1))
    y = 20_000 + random.normal(0, 2000, D)[domain] + random.normal(0, 3000, len(domain))
    y = 1.0 * (y > 20_000) if binary else y + 1000 * x[:, 0] * covariate
    y[0] = secret
    if covariate:
        units = np.repeat(np.arange(D), SIZE)
        return make_job(domain, y, x, register=(units, random.normal(size=(len(units), 1))), **keys)
    return make_job(domain, y, sizes=np.full(D, 1.0 * SIZE), groupings=REGIONS, **keys)


def named(table):
    return dict(table.select("parameter", "value").iter_rows())


def inverted(tables):
    p = named(tables.parameters)
    gamma = p["area_variance"] / (p["area_variance"] + p["unit_variance"])
    weight = 1 / SIZE + (1 - 1 / SIZE) * gamma
    return (tables.estimates["value"][0] - (1 - weight) * p["intercept"]) / weight


def test_the_stored_figure_can_be_inverted_and_the_guarded_one_is_synthetic():
    stored, guarded = both_tables(job_with(12_890))
    assert inverted(stored) == pytest.approx(12_890)
    first = guarded.estimates.row(0, named=True)
    assert first["value"] == pytest.approx(named(guarded.parameters)["intercept"])
    assert first["note"].startswith(SUBSTITUTED) and "no respondents" not in first["note"]
    assert first["sample_size"] == 1 and first["mse"] > stored.estimates["mse"][0]
    assert guarded.estimates[1:-1].select(FIGURES).equals(stored.estimates[1:-1].select(FIGURES))


MODELS = {
    "mixed": {"aggregate": ["region", "nation"], "mse": "bootstrap", "replicates": 10},
    "covariate": {"covariate": True, "covariates": ["x1"]},
    "fay_herriot": {"model": "fay_herriot"},
    "beta_binomial": {"model": "beta_binomial", "binary": True, "draws": 200},
    "logit_normal": {"model": "logit_normal", "binary": True, "draws": 200},
    "poverty": {
        "covariate": True,
        "covariates": ["x1"],
        "predictor": "empirical_best",
        "indicators": ["poverty_rate"],
        "poverty_line": 18_000.0,
        "mse": "none",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("keys", MODELS.values(), ids=MODELS)
def test_neither_its_figure_nor_the_parameters_depend_on_the_respondent(keys):
    answers = (0, 1) if keys.get("binary") else (9_000, 31_000)
    (low, one), (high, other) = (both_tables(job_with(y, **keys)) for y in answers)
    assert low.estimates["value"][0] != high.estimates["value"][0]
    assert one.estimates["value"][0] is not None
    assert one.estimates[0].equals(other.estimates[0])
    assert one.estimates[D - 1].equals(other.estimates[D - 1])  # without respondents
    for table in ("parameters", "diagnostics", "details"):
        assert getattr(one, table).equals(getattr(other, table))


@pytest.mark.parametrize(
    ("keys", "has_twin"),
    [
        ({}, True),
        ({"ensemble": "constrained", "mse": "none"}, False),
        ({"benchmark": "nation", "aggregate": ["nation"], "mse": "none"}, False),
    ],
)
def test_where_the_others_would_tell_nothing_at_all_depends_on_the_respondent(keys, has_twin):
    one, other = (both_tables(job_with(y, **keys), has_twin)[1] for y in (9_000, 31_000))
    assert one.estimates.equals(other.estimates) and one.estimates["value"].null_count() == 0


@pytest.mark.slow
def test_the_sum_of_the_other_effects_does_not_tell(monkeypatch):
    """Effects add up to zero, so the rest less the intercept stand for the hidden one."""

    def correlation():
        secrets = np.random.default_rng(1).normal(20_000, 3_600, 40)
        guesses = []
        for seed, secret in enumerate(secrets):
            guarded = both_tables(job_with(secret, seed=seed, mse="none"))[1]
            intercept = named(guarded.parameters)["intercept"]
            guesses.append((guarded.estimates["value"][1:-1] - intercept).sum())
        return abs(np.corrcoef(secrets, guesses)[0, 1])

    assert correlation() < 0.5  # by theory about 0.3
    monkeypatch.setattr("comarca.estimation.disclosure.exposure.COVER", 0)
    assert correlation() > 0.9


def test_a_region_less_its_other_domains_gives_only_the_substitute():
    keys = {"aggregate": ["region", "nation"], "indicators": ["mean", "total"], "mse": "none"}
    for rows in both_tables(job_with(12_890, **keys))[1].estimates.partition_by("indicator"):
        values = rows["value"].to_numpy()
        add = np.mean if rows["indicator"][0] == "mean" else np.sum
        assert values[D:] == pytest.approx(
            [*(add(values[r:D:3]) for r in range(3)), add(values[:D])]
        )


def test_among_many_the_parameters_and_the_sums_that_mix_them_stay_as_stored():
    stored, guarded = both_tables(job_with(12_890, 7, aggregate=["region", "nation"], mse="none"))
    is_same = (stored.estimates["value"] == guarded.estimates["value"]).to_list()
    assert is_same == [False] * 7 + [True] * (D - 7) + [False] * 3 + [True]
    assert guarded.parameters.equals(stored.parameters)


def test_a_covariate_that_singles_one_out_among_many_counts_as_few():
    job = job_with(12_890, 7, model="fay_herriot")
    assert not exposure_of(job, False).is_few
    means = 1.0 * np.isin(np.arange(D), [0, 10, 11])[:, None]
    assert exposure_of(replace(job, inputs=replace(job.inputs, means=means)), False).is_few


def test_without_enough_other_respondents_the_figures_are_withheld():
    domain = np.repeat(np.arange(12), 2)
    y = np.random.default_rng(0).normal(9, 1, 24) + domain
    stored, guarded = both_tables(make_job(domain, y, sizes=np.full(12, 90.0)))
    assert "confidential" not in stored.estimates["status"]
    assert set(guarded.estimates["status"]) == {"confidential"}
    assert "cannot be fitted without" in guarded.diagnostics.filter("attention")["verdict"][-1]


def test_dominance_agrees_with_a_count_by_hand_and_reaches_the_models():
    quality = QualitySpec(dominance=(2, 0.3))
    job = job_with(1e6, 0, model="direct", aggregate=["region", "nation"], quality=quality)
    sample = job.inputs.sample
    sets = [sample.domain == d for d in range(D)] + [sample.domain % 3 == r for r in range(3)]
    sets.append(sample.domain >= 0)
    by_hand = [sum(sorted(sample.y[rows])[-2:]) > 0.3 * sum(sample.y[rows]) for rows in sets]
    assert is_dominated(job).tolist() == by_hand and sum(by_hand) == 2
    assert steps.run(job).estimates.filter(status="confidential")["domain"].to_list() == [
        *("0", "region=A")
    ]
    guarded = both_tables(job_with(1e6, 0, quality=quality))[1].estimates
    assert guarded.filter(pl.col("note").str.starts_with(SUBSTITUTED))["domain"].to_list() == ["0"]


def test_one_household_is_one_respondent():
    job = job_with(12_890, 0)
    sample = job.inputs.sample
    household = np.where(sample.domain == 0, 0, np.arange(len(sample.y)))
    sample = replace(sample, design=replace(sample.design, household=household))
    assert exposed_areas(replace(job, inputs=replace(job.inputs, sample=sample))).nonzero()[0] == [
        0
    ]


def test_no_array_keeps_the_respondents_who_are_left_out():
    def lengths(part):
        if is_dataclass(part):
            return {n for field in fields(part) for n in lengths(getattr(part, field.name))}
        return {len(part)} if isinstance(part, np.ndarray) else set()

    inputs = job_with(1, covariate=True).inputs
    n = len(inputs.sample.y)
    cells = replace(inputs.cells, of_respondent=np.arange(n))
    left = of_rows(replace(inputs, cells=cells, heavier_tail=np.ones(n)), np.arange(n) > 0)
    design = replace(left.sample.design, stratum_of_cluster=None)  # emptied clusters stay listed
    assert n not in lengths(replace(left, sample=replace(left.sample, design=design)))


@pytest.mark.slow
@pytest.mark.parametrize(("year", "lone"), [(2023, 1), (2025, 1), (2024, 9)])
def test_a_lone_respondent_of_any_period_shows_in_no_level_change_or_series(year, lone):
    def tables(answer):
        is_lone = (pl.col("year") == year) & (pl.col("area") < lone)
        survey = panel(domains=30, periods=3).with_columns(
            n=pl.when(is_lone).then(1).otherwise("n"),
            y=pl.when(is_lone, area=0).then(answer).otherwise("y"),
        )
        keys = SUPPLIED | {"sample_size": "n", "time": "ar1", "changes": [1]}
        return both_tables(job_of(survey, keys))

    (low, one), (high, other) = tables(9.0), tables(11.0)
    assert low.estimates["value"][0] != high.estimates["value"][0]
    for table in ("estimates", "details"):
        first, second = (getattr(t, table).filter(domain="0") for t in (one, other))
        assert first.height >= 2 and first.equals(second)
    assert one.estimates.equals(other.estimates) == (lone == 1)
    assert ("earlier period" in one.estimates["note"][0]) == (year < 2025)

"""`register_status` against post-stratification, its counts, and known truths."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import comarca
from tests.estimation import clustered
from tests.estimation.area_level.worlds import column
from tests.estimation.unit_level.worlds import check, parameters

BY_STATUS = {"model": "logit_normal", "register_status": "status", "draws": 400}
AS_COUNTS = {"trials": "n", "status_trials": "having", "status_successes": "both"}


def population(random, domains=40, size=600, cluster_sd=0.0):
    area, cluster = np.arange(domains).repeat(size), np.arange(domains * size) // (size // 20)
    status = 1 * (random.random(len(area)) < expit(random.normal(0.8, 0.4, domains))[area])
    effects = random.multivariate_normal([0, 0], [[0.25, 0.1], [0.1, 0.25]], domains)
    logits = 4.5 * (status - 0.5) + effects[area, status]
    logits += random.normal(0, cluster_sd, domains * 20)[cluster]
    y = 1.0 * (random.random(len(area)) < expit(logits))
    columns = {"id": np.arange(len(y)), "area": area, "cluster": cluster, "region": area % 4}
    return pl.DataFrame(columns | {"status": status, "y": y})


RANDOM = np.random.default_rng(1)
PEOPLE = population(RANDOM, 20)
SAMPLE = clustered.in_two_stages(PEOPLE, RANDOM, 20, 2).filter(pl.col("area") < 19)


def run(sample=SAMPLE, people=PEOPLE, survey=None, **keys):
    return clustered.estimate(people, sample, survey, **{"covariates": []} | BY_STATUS | keys)


def of_counts(change=None, **keys):
    status, y = pl.col("status"), pl.col("y")
    counts = SAMPLE.group_by("area").agg(
        y.sum(), n=pl.len(), having=status.sum(), both=(status * y).sum()
    )
    totals = PEOPLE.group_by("area").agg(status.sum(), size=pl.len())
    estimate = {"name": "e", "response": "y"} | BY_STATUS | AS_COUNTS | keys
    spec = {"survey": {"domain": "area"}, "totals": {"size": "size"}, "estimate": [estimate]}
    return comarca.estimate(spec, counts.with_columns(**change or {}), totals=totals, workers=1)


@pytest.mark.slow
def test_linked_ids_a_column_of_categories_and_counts_give_the_same_figures():
    linked = run(SAMPLE.drop("status"))
    words = pl.col("status").replace_strict({0: "idle", 1: "working"})
    named = run(SAMPLE.with_columns(words), PEOPLE.with_columns(words))
    assert (
        parameters(named)["intercept[status=working]"] == parameters(linked)["intercept[status=1]"]
    )
    for other in (named, of_counts()):
        errors = np.sqrt(column(linked, "mse"))
        assert (np.abs(column(other, "value") - column(linked, "value")) < 0.25 * errors).all()


@pytest.mark.slow
def test_a_large_lopsided_sample_gives_the_post_stratified_rates():
    random = np.random.default_rng(2)
    people = population(random, 10, 6000)
    chances = np.where(people["status"] == 1, 0.8, 0.4)
    sample = clustered.with_chances(people, chances, random).with_columns(weight=1)
    sample = pl.concat(
        [sample.filter(pl.col("area") > 0), people.filter(area=0).with_columns(weight=1)]
    )
    rates = sample.group_by("area", "status").agg(rate=pl.col("y").mean())
    expected = people.join(rates, on=["area", "status"]).group_by("area").agg(pl.col("rate").mean())
    results = run(sample, people)
    assert_allclose(column(results, "value"), expected.sort("area")["rate"], atol=1.5e-3)
    assert column(results, "mse")[0] == pytest.approx(0, abs=1e-20)
    assert check(results, "status_balance")["attention"]


@pytest.mark.slow
@pytest.mark.parametrize(("cluster_sd", "stages"), [(0, (20, 3)), (1, (6, 10))])
def test_it_beats_the_register_s_rate_as_a_covariate_and_covers(cluster_sd, stages):
    def trial(random, **keys):
        people = population(random, 150, cluster_sd=cluster_sd)
        sample = clustered.in_two_stages(people, random, *stages)
        return people, run(sample, people, {"cluster": "cluster"} if cluster_sd else {}, **keys)

    plain = {"register_status": None, "covariates": ["status"], "logit": ["status"]}
    rows, without = (clustered.repeated(2, lambda r, k=keys: trial(r, **k)) for keys in ({}, plain))
    errors = [((own["value"] - own["truth"]) ** 2).mean() for own in (rows, without)]
    assert errors[0] < 0.9 * errors[1]
    assert clustered.coverage(rows) > 0.91
    assert 0.75 < clustered.mse_ratio(rows) < 1.35


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"aggregate": ["region"], "benchmark": "nation", "indicators": ["mean", "total"]},
        {"ensemble": "constrained", "covariates": ["status"], "logit": ["status"]},
        {"ensemble": "triple_goal"},
    ],
)
def test_it_goes_with_the_later_stages(keys):
    results = run(**keys)
    assert results.estimates.select(pl.col("value").is_between("lower", "upper").all()).item()
    rates = results.estimates.filter(indicator="mean").head(20)["value"]
    if "benchmark" in keys:
        assert rates.mean() == pytest.approx(np.average(SAMPLE["y"], weights=SAMPLE["weight"]))
    else:
        assert rates.mean() == pytest.approx(PEOPLE["y"].mean(), abs=0.03)


@pytest.mark.slow
def test_a_status_that_settles_the_answer_gives_the_register_s_rates():
    results = run(SAMPLE.with_columns(y=pl.col("status")), draws=1000)
    rates = PEOPLE.group_by("area").agg(pl.col("status").mean()).sort("area")["status"]
    assert_allclose(column(results, "value"), rates, atol=3e-3)


@pytest.mark.slow
def test_a_streamed_register_gives_the_same_figures(tmp_path):
    PEOPLE.drop("y").write_parquet(path := tmp_path / "register.parquet")
    spec = {
        "survey": {"domain": "area", "id": "id", "weight": "weight"},
        "register": {"path": str(path), "stream": True},
        "estimate": [{"name": "e", "response": "y"} | BY_STATUS],
    }
    streamed = comarca.estimate(spec, SAMPLE.drop("status"), workers=1)
    assert_allclose(column(streamed, "value"), column(run(), "value"))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: run(SAMPLE.filter(status=1)), "fewer than 3 respondents have status=0"),
        (lambda: run(register_status="region"), "must be 0 or 1"),
        (lambda: run(register_status="absent"), "each respondent's `absent`"),
        (lambda: run(ensemble="simultaneous"), "none, constrained, triple_goal"),
        (lambda: run(region_effect="region"), "one effect per domain"),
        (lambda: run(model="beta_binomial"), "`register_status` has no effect"),
        (lambda: of_counts(status_successes=None), "Name both columns"),
        (lambda: of_counts({"both": pl.col("y") + 1}), "are not a part of"),
    ],
)
def test_what_is_refused(call, reason):
    with pytest.raises(comarca.InputError, match=reason):
        call()

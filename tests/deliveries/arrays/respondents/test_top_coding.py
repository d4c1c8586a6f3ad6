"""Top-coded responses: noticed, imputed, and no errors for the fence."""

import numpy as np
import polars as pl
import pytest

import comarca
from comarca import InputError
from comarca.methods.extremes.upper_tail import fit_tail
from tests.estimation.clustered import check, estimate, population, with_chances

RANDOM = np.random.default_rng(0)
PEOPLE = population(RANDOM, domains=20, size=1_000)
SAMPLE = with_chances(PEOPLE, 0.3, RANDOM)
CODE = 60_000
CUT = SAMPLE.with_columns(pl.col("y").clip(upper_bound=CODE))
DECLARED = {"columns": {"y": {"top_code": CODE}}}
NATIONAL = {"model": "direct", "covariates": [], "aggregate": ["nation"]}


def nation(sample, survey=None):
    results = estimate(PEOPLE, sample, survey, indicators=["mean", "gini"], **NATIONAL)
    return results.estimates.filter(domain="nation")


@pytest.mark.parametrize(
    "draw", [lambda r, n: r.pareto(3, n) + 1, lambda r, n: r.lognormal(0, 0.7, n)]
)
def test_the_tail_has_the_mean_of_the_values_that_were_cut(draw):
    y = draw(np.random.default_rng(0), 200_000)
    code = np.quantile(y, 0.95)
    likeliest, heavier = fit_tail(y.clip(max=code), np.ones(len(y)), code)
    assert likeliest.mean == pytest.approx(y[y >= code].mean() / code, rel=0.03)
    assert heavier.mean > likeliest.mean


def test_a_top_code_restores_the_mean_and_inequality():
    whole, cut, restored = nation(SAMPLE), nation(CUT), nation(CUT, DECLARED)
    assert (cut["value"] / whole["value"] < 0.96).all()
    assert restored["value"].to_list() == pytest.approx(whole["value"].to_list(), rel=0.015)
    assert (restored["mse"] > cut["mse"]).all()
    assert set(restored["status"]) == {"ok"}


@pytest.mark.parametrize("keys", [{}, NATIONAL, {"model": "fay_herriot"}], ids=str)
def test_an_undeclared_top_code_is_noticed_by_every_model(keys):
    results = estimate(PEOPLE, CUT, **keys)
    assert check(results, "top_coding")["attention"]
    assert results.estimates["note"].str.contains("set `top_code`").all()
    assert "ok" not in set(results.estimates["status"])


def test_rounded_answers_and_a_declared_maximum_are_no_top_code():
    rounded = SAMPLE.with_columns((pl.col("y") / 2_000).round() * 2_000)
    for results in (
        estimate(PEOPLE, rounded),
        estimate(PEOPLE, CUT, {"columns": {"y": {"max": CODE}}}),
    ):
        assert "top_coding" not in results.diagnostics["check"]


def test_the_fence_spares_a_heap_on_a_high_code():
    high = SAMPLE.with_columns(y=pl.when(pl.col("y") > 90_000).then(400_000).otherwise("y"))
    results = estimate(PEOPLE, high, predictor="quantile_mapped", mse="none")
    assert check(results, "outliers")["value"] == 0


def test_a_household_s_top_coded_income_is_imputed_before_it_is_equivalised():
    def mean(homes, **columns):
        persons = pl.concat([homes.with_columns(age=40), homes.with_columns(age=5, y=None)])
        scale = {"name": "each", "income": "y", "household": "id", "age": "age"}
        spec = {
            "survey": {"domain": "area", "equivalised": scale, "columns": columns},
            "estimate": [{"name": "e", "model": "direct", "response": "each"}],
        }
        return comarca.estimate(spec, persons).estimates["value"].mean()

    assert mean(CUT, y={"top_code": CODE}) == pytest.approx(mean(SAMPLE), rel=0.015)


def test_a_top_code_that_cannot_be_honoured_is_refused():
    with pytest.raises(InputError, match="top-coded covariate"):
        estimate(PEOPLE, SAMPLE, {"columns": {"x": {"top_code": 2}}})
    with pytest.raises(InputError, match="just below it"):
        estimate(PEOPLE, SAMPLE, {"columns": {"y": {"top_code": 1}}})

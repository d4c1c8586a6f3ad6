"""The two-part model against its two fits made apart, a plain simulation, and known truths."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import comarca
from comarca.estimation.distributions import simulated_population
from tests.estimation import clustered
from tests.estimation.distributions.land import (
    EVERY_INDICATOR,
    LINE,
    SIZES,
    check,
    draw_land,
    effects,
    gini,
    linear_part,
    parameters,
    values,
)

WHOLE = draw_land(1)
AREA = WHOLE.people["area"].to_numpy()


def with_zeros(people, random, column, cluster_sd=0.0):
    """About 30%, mostly where x is low."""
    logits = -1.05 - 1.2 * people["x"].to_numpy()
    logits += random.normal(0, 0.4, people["area"].max() + 1)[people["area"].to_numpy()]
    if cluster_sd:
        logits += random.normal(0, cluster_sd, len(logits))[people["cluster"].to_numpy()]
    return people.with_columns(pl.col(column) * (random.random(len(logits)) > expit(logits)))


PEOPLE = with_zeros(WHOLE.people, np.random.default_rng(1), "income")
SURVEY = PEOPLE.filter(pl.col("id").is_in(WHOLE.survey["id"].to_list())).with_columns(weight=1)
LAND = WHOLE.having(people=PEOPLE, survey=SURVEY, keys={"zeros": "two_part"})


def of_zeros(results):
    found = parameters(results).items()
    return {name.removeprefix("zeros:"): v for name, v in found if name.startswith("zeros:")}


def test_its_parts_are_the_logit_model_and_the_fit_to_those_with_an_income():
    results = LAND.run("empirical_best")
    lacking = SURVEY.with_columns(income=(pl.col("income") == 0).cast(int))
    logit = WHOLE.having(survey=lacking).run("linear", link="logit")
    assert of_zeros(results) == pytest.approx(parameters(logit))
    size = parameters(WHOLE.having(survey=SURVEY.filter(pl.col("income") > 0)).run("plug_in"))
    assert {name: parameters(results)[name] for name in size} == pytest.approx(size)


@pytest.mark.slow
def test_the_figures_are_those_of_populations_drawn_from_both_posteriors():
    names = ["mean", "poverty_rate", "gini"]
    results = LAND.run("empirical_best", indicators=names, poverty_line=LINE)
    size, logit, random = parameters(results), of_zeros(results), np.random.default_rng(0)
    earners = SURVEY.filter(pl.col("income") > 0)
    means, variances = effects(earners, np.log(earners["income"].to_numpy()), size, len(SIZES))
    grid, draws = np.linspace(-3, 3, 601), 1500
    for domain in (1, 3, 5, 8, len(SIZES) - 1):  # drawn, on the grid, and unsampled
        own, people = SURVEY.filter(area=domain), PEOPLE.filter(area=domain)
        signs = np.where(own["income"].to_numpy() == 0, 1, -1)
        posterior = expit(signs * (linear_part(own, logit) + grid[:, None])).prod(axis=1)
        posterior *= np.exp(-(grid**2) / (2 * logit["area_variance"]))
        levels = random.choice(grid, (draws, 1), p=posterior / posterior.sum())
        logs = linear_part(people, size) + random.normal(
            means[domain], variances[domain] ** 0.5, (draws, 1)
        )
        y = np.exp(random.normal(logs, size["unit_variance"] ** 0.5))
        y *= random.random(y.shape) > expit(linear_part(people, logit) + levels)
        for name, drawn in zip(names, (y.mean(1), (y < LINE).mean(1), gini(y)), strict=True):
            assert abs(values(results, name)[domain] - drawn.mean()) < 0.15 * drawn.std()


@pytest.mark.slow
@pytest.mark.parametrize("cluster_sd", [0, 0.8])
def test_it_mends_the_bias_of_the_rule_and_its_intervals_cover(cluster_sd):
    def trial(random, **keys):
        people = clustered.population(random, 50, 300, 15, cluster_sd / 5, 0.15)
        people = with_zeros(people, random, "y", cluster_sd)
        sample = clustered.in_two_stages(people, random, *((5, 6) if cluster_sd else (15, 2)))
        keys |= {"predictor": "empirical_best", "indicators": ["mean", "poverty_rate"]}
        survey = {"cluster": "cluster"} if cluster_sd else {}
        return people, clustered.estimate(
            people, sample, survey, **keys, poverty_line=clustered.LINE
        )

    rule = clustered.repeated(5, lambda random: trial(random, mse="none"))
    rows = clustered.repeated(5, lambda random: trial(random, zeros="two_part", replicates=20))
    assert clustered.bias(rule.filter(indicator="mean")) < -0.05
    for _, own in rows.group_by("indicator"):
        assert abs(clustered.bias(own)) < 0.03
        assert clustered.coverage(own) > 0.9
        assert 0.7 < clustered.mse_ratio(own) < 1.5


@pytest.mark.parametrize(
    ("predictor", "keys"),
    [
        ("plug_in", {"ratio_correction": True, "model": "fixed"}),
        ("percentile_adjusted", {"benchmark": "nation"}),
        ("frequency_calibrated", {}),
        ("empirical_best", {"transform": "box_cox", "aggregate": ["region"]}),
        ("empirical_best", {"model": "semiparametric", "area_covariates": ["density"]}),
    ],
)
@pytest.mark.slow
def test_every_predictor_gives_every_indicator_with_an_interval(predictor, keys):
    names = [name for name in EVERY_INDICATOR if name != "s80_s20"]
    results = LAND.run(predictor, **keys, indicators=names, mse="bootstrap", replicates=4)
    rows = results.estimates.filter(pl.col("domain").is_in([str(d) for d in range(4, 19)]))
    assert rows.select("value", "lower", "upper").null_count().sum_horizontal().item() == 0
    assert check(results, "failed_replicates")["value"] == 0
    assert results.parameters.filter(parameter="zeros:grade=b")["se"].item() > 0
    assert rows.filter(indicator="mean")["value"].mean() == pytest.approx(
        PEOPLE["income"].mean(), rel=0.1
    )


def test_a_fitted_value_counts_by_its_chance_of_an_income():
    results = LAND.run("plug_in")
    size, logit = parameters(results), of_zeros(results)
    people = PEOPLE.filter(area=len(SIZES) - 1)
    levels = np.random.default_rng(0).normal(0, logit["area_variance"] ** 0.5, (2000, 1))
    chances = expit(-linear_part(people, logit) - np.r_[levels, -levels]).mean(axis=0)
    expected = np.mean(chances * np.exp(linear_part(people, size)))
    assert values(results, "mean")[-1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_thinned_register_gives_the_same_errors(monkeypatch):
    land = LAND.having(keys=LAND.keys | {"covariates": ["grade", "sex"], "mse": "bootstrap"})
    whole = land.run("empirical_best", replicates=40, trust_model=True)
    monkeypatch.setattr(simulated_population, "MOST_UNITS_DRAWN", 0)
    monkeypatch.setattr(simulated_population, "UNITS_OF_A_THINNED_DOMAIN", 250)
    thinned = land.run("empirical_best", replicates=40, trust_model=True)
    errors = [values(results, "mean", "mse")[4:].mean() for results in (whole, thinned)]
    assert errors[1] == pytest.approx(errors[0], rel=0.25)


def test_without_zeros_it_is_the_rule():
    results = WHOLE.run("empirical_best", zeros="two_part")
    assert_allclose(values(results, "mean"), values(WHOLE.run("empirical_best"), "mean"))
    assert check(results, "non_positive_responses")["value"] == 0


def test_a_level_in_which_all_have_an_income_is_fitted_and_flagged():
    survey = SURVEY.filter((pl.col("grade") != "c") | (pl.col("income") > 0))
    results = LAND.having(survey=survey).run("empirical_best", mse="bootstrap", replicates=3)
    assert "grade=c" in check(results, "zeros_separation")["verdict"]
    assert "grade=c" not in of_zeros(results)
    assert check(results, "failed_replicates")["value"] == 0


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_in_which_none_has_an_income_is_refused(level):
    survey = SURVEY.with_columns(pl.col("income") * (pl.col("grade") != level))
    with pytest.raises(comarca.InputError, match=r"grade=c.*among the respondents with an income"):
        LAND.having(survey=survey).run("empirical_best")


@pytest.mark.parametrize(
    ("predictor", "keys", "reason"),
    [
        ("quantile_mapped", {}, "`zeros` has no effect"),
        ("empirical_best", {"transform": "log_shift"}, "log or box_cox"),
        ("empirical_best", {"effect_level": "region"}, "effects by domain"),
    ],
)
def test_what_it_does_not_go_with(predictor, keys, reason):
    with pytest.raises(comarca.InputError, match=reason):
        LAND.run(predictor, **keys)

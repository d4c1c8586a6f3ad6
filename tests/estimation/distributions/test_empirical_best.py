"""The empirical best predictor against closed forms, a plain simulation, and emdi."""

import tomllib

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

import comarca
from comarca.estimation.distributions import simulated_population
from tests.estimation.distributions.land import (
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
from tests.support.reference import beside_expected, case

pytestmark = pytest.mark.slow

LAND = draw_land(1)
AREA = LAND.people["area"].to_numpy()


def predictive_law(results):
    found = parameters(results)
    mean, variance = effects(
        LAND.survey, np.log(LAND.survey["income"].to_numpy()), found, len(SIZES)
    )
    return linear_part(LAND.people, found) + mean[AREA], variance, found["unit_variance"]


@pytest.mark.parametrize("is_linked", [False, True])
def test_additive_indicators_are_the_closed_forms_within_a_tenth_of_their_error(is_linked):
    keys = {"indicators": ["mean", "poverty_rate"], "poverty_line": LINE}
    sources = {"id": "id"} if is_linked else {}
    results = LAND.run("empirical_best", sources, **keys, mse="bootstrap", replicates=30)
    centres, level_variance, unit_variance = predictive_law(results)
    variance, income = level_variance[AREA] + unit_variance, LAND.people["income"].to_numpy()
    terms = {
        "mean": (np.exp(centres + variance / 2), income),
        "poverty_rate": (ndtr((np.log(LINE) - centres) / np.sqrt(variance)), income < LINE),
    }
    is_known = LAND.people["id"].is_in(LAND.survey["id"].to_list()).to_numpy() & is_linked
    for name, (expected, observed) in terms.items():
        exact = np.bincount(AREA, np.where(is_known, observed, expected)) / SIZES
        assert (
            np.abs(values(results, name) - exact) < 0.1 * values(results, name, "mse") ** 0.5
        ).all()


def test_other_indicators_are_those_of_simulated_populations():
    results = LAND.run("empirical_best", indicators=["gini", "median", "p10"])
    centres, level_variance, unit_variance = predictive_law(results)
    random, draws = np.random.default_rng(1), 6000
    for domain in (0, 1, 3, 4, len(SIZES) - 1):
        level = random.normal(0, np.sqrt(level_variance[domain]), (draws, 1))
        errors = random.normal(0, np.sqrt(unit_variance), (draws, SIZES[domain]))
        y = np.exp(centres[domain == AREA] + level + errors)
        quantiles = np.quantile(y, [0.5, 0.1], axis=1, method="averaged_inverted_cdf")
        for name, drawn in zip(("gini", "median", "p10"), (gini(y), *quantiles), strict=True):
            # A tenth of the figure's error, and three times that of this simulation.
            allowed = (0.1 + 3 / np.sqrt(draws)) * drawn.std()
            assert values(results, name)[domain] == pytest.approx(drawn.mean(), abs=allowed)


def test_without_a_transformation_the_mean_is_the_eblup():
    best = LAND.run("empirical_best", {"id": "id"}, transform="none")
    assert_allclose(values(best, "mean"), values(LAND.run("linear"), "mean"), rtol=2e-3)


@pytest.mark.parametrize(
    ("transform", "parameter", "bounds", "scaled"),
    [
        (
            "box_cox",
            "box_cox_lambda",
            (0.01, 2),
            lambda y, p: y**p / p / np.exp(np.log(y).mean()) ** (p - 1),
        ),
        (
            "log_shift",
            "log_shift",
            (0, 2e5),
            lambda y, s: np.log(y + s) * np.exp(np.log(y + s).mean()),
        ),
    ],
)
def test_the_transformation_maximises_the_restricted_likelihood(
    transform, parameter, bounds, scaled
):
    survey = LAND.survey.with_columns((pl.col("income").log() - 7) ** 3 * 500)
    y, area = survey["income"].to_numpy(), survey["area"].to_numpy()
    x = np.column_stack([np.ones(len(y)), survey["x"], *(survey["grade"] == g for g in "bc")])
    values_of_zz, vectors = np.linalg.eigh(np.equal.outer(area, area).astype(float))

    def deviance(z, ratio):
        scale = (1 + ratio * values_of_zz) ** -0.5
        a, b = scale[:, None] * (vectors.T @ x), scale * (vectors.T @ z)
        squares = np.linalg.lstsq(a, b)[1][0]
        determinants = np.linalg.slogdet(a.T @ a)[1] - 2 * np.log(scale).sum()
        return (len(y) - x.shape[1]) * np.log(squares) + determinants

    def profile(candidate):
        return minimize_scalar(lambda r: deviance(scaled(y, candidate), r), bounds=(0, 2)).fun

    found = parameters(LAND.having(survey=survey).run("empirical_best", transform=transform))
    assert found[parameter] == pytest.approx(minimize_scalar(profile, bounds=bounds).x, rel=2e-3)


def test_the_published_bootstrap_gives_the_true_mse():
    keys = {"indicators": ["mean", "poverty_rate", "gini"], "trust_model": True, "mse": "bootstrap"}
    keys["replicates"] = 5
    sizes, squares, mses = np.r_[5, np.full(60, 260)], [], []
    for seed in range(24):
        land = draw_land(seed, sizes)
        results = land.run("empirical_best", {"id": "id"}, **keys, covariates=["x", "grade", "sex"])
        y = land.people["income"].to_numpy()
        rows = y[5:].reshape(60, -1)
        truth = [rows.mean(axis=1), (rows < 0.6 * np.median(y)).mean(axis=1), gini(rows)]
        found = [[values(results, n, c)[1:] for n in keys["indicators"]] for c in ("value", "mse")]
        squares.append((np.array(found[0]) - truth) ** 2)
        mses.append(found[1])
    # 1,440 squared errors, partly correlated, leave their mean uncertain by about 7%.
    assert_allclose(np.mean(mses, axis=(0, 2)), np.mean(squares, axis=(0, 2)), rtol=0.2)


def test_a_thinned_register_gives_the_mse_of_the_whole(monkeypatch):
    keys = {"covariates": ["grade"], "indicators": ["gini"], "mse": "bootstrap", "replicates": 150}
    whole = values(LAND.run("empirical_best", **keys), "gini", "mse")
    monkeypatch.setattr(simulated_population, "MOST_UNITS_DRAWN", 1000)
    monkeypatch.setattr(simulated_population, "UNITS_OF_A_THINNED_DOMAIN", 300)
    thinned = values(LAND.run("empirical_best", **keys), "gini", "mse")
    assert (thinned != whole).any()
    assert thinned[8:-1].mean() == pytest.approx(whole[8:-1].mean(), rel=0.2)


def test_outliers_and_a_model_that_does_not_fit_are_flagged():
    spoilt = pl.when(pl.row_index() % 100 == 0).then(2e6).otherwise("income")
    land = LAND.having(survey=LAND.survey.with_columns(income=spoilt))
    keys = {"indicators": ["gini"], "mse": "bootstrap", "replicates": 30}
    results = land.run("empirical_best", **keys)
    assert check(results, "outliers")["value"] == len(land.survey[::100])
    assert all("a bias upwards" in note for note in results.estimates["note"][1:])
    trusting = land.run("empirical_best", **keys, trust_model=True)
    assert set(trusting.estimates["status"][1:]) == {"unreliable"}
    assert not check(LAND.run("empirical_best", **keys), "unmodelled_error:gini")["attention"]


@pytest.fixture(scope="module")
def austria():
    spec = tomllib.loads((case("austria") / "spec.toml").read_text(encoding="utf-8"))
    for source in ("survey", "register"):
        spec[source]["path"] = str(case("austria") / spec[source]["path"])
    spec["estimate"] = [estimate | {"trust_model": True} for estimate in spec["estimate"]]
    return comarca.estimate(spec)


@pytest.mark.xdist_group("austria")
def test_austria_has_the_values_and_parameters_of_emdi(austria):
    folder = case("austria")
    both = beside_expected(austria.parameters, folder / "expected_parameters.csv")
    assert_allclose(both["value"], both["value_r"], rtol=1e-3)
    both = beside_expected(austria.estimates, folder / "expected_estimates.csv")
    is_level = pl.col("indicator").is_in(["mean", "median"])
    assert_allclose(*both.filter(is_level).select("value", "value_r"), rtol=0.02)
    assert_allclose(*both.filter(~is_level).select("value", "value_r"), atol=0.015)


@pytest.mark.xdist_group("austria")
def test_austria_has_the_mse_of_emdi(austria):
    """In an unsampled domain emdi adds the area variance to the unit errors too.

    That moves the true Gini coefficient of its bootstrap, so those figures are not compared.
    """
    both = beside_expected(austria.estimates, case("austria") / "expected_estimates.csv")
    both = both.drop_nulls("mse_r").remove(indicator="gini", sample_size=0)
    ratios = both.group_by("indicator").agg(ratio=(pl.col("mse") / pl.col("mse_r")).mean())
    assert ratios.height == 5
    assert_allclose(ratios["ratio"], 1, atol=0.1)

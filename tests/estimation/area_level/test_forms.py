"""The robust fit and that of noisy covariates, against R and against known truths."""

import tomllib

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import comarca
from tests.estimation.area_level.worlds import column, draw_areas, draw_respondents
from tests.estimation.unit_level.worlds import check, parameters
from tests.support.reference import beside_expected, case

NOISY = {"covariate_variances": {"x": "x_variance"}}


def of_case(name, **keys):
    folder = case(name)
    spec = tomllib.loads((folder / "spec.toml").read_text())
    spec["estimate"] = [estimate | keys for estimate in spec["estimate"]]
    return comarca.estimate(spec, pl.read_csv(folder / "survey.csv"), workers=1), folder


def test_noisy_covariates_give_the_fit_and_the_jackknife_of_emdi():
    results, folder = of_case("measurement_error")
    rows = beside_expected(results.estimates, folder / "expected_estimates.csv")
    assert_allclose(rows["value", "mse"], rows["value_r", "mse_r"], rtol=1e-5)
    rows = beside_expected(results.parameters, folder / "expected_parameters.csv")
    assert_allclose(rows["value"], rows["value_r"], rtol=1e-5)


def test_the_robust_fit_is_that_of_saerobust():
    results, folder = of_case("robust")
    rows = beside_expected(results.parameters, folder / "expected_parameters.csv")
    assert_allclose(rows["value"], rows["value_r"], rtol=1e-5)


def test_errors_in_three_areas_of_the_milk_data_hardly_move_the_others():
    def moves(**keys):
        table = of_case("robust", **keys)[0].estimates
        clean, spoilt = (table.filter(estimate=name) for name in ("clean", "outliers"))
        is_planted = clean["domain"].is_in(["2", "16", "31"])
        return (spoilt["value"] - clean["value"]).abs().filter(~is_planted)

    assert moves().max() < moves(robust=False).max() / 3  # saeRobust's own predictor moves 0.34
    results, _ = of_case("robust")
    rows = results.estimates.filter(estimate="outliers", domain="2")
    assert rows["value"].item() == pytest.approx(2.575, abs=0.03)
    assert rows["status"].item() == "caution"


@pytest.mark.parametrize("keys", [{}, {"transform": "log"}, {"mse": "bootstrap", "replicates": 50}])
def test_the_size_of_an_area_s_error_makes_no_difference_to_the_others(keys):
    areas = draw_areas(unsampled=3)
    near, far = (
        areas.run(y=areas.y + size * (np.arange(len(areas.y)) == 0), robust=True, **keys)
        for size in (30, 3000)
    )
    moves = np.abs(column(near, "value") - column(far, "value")) / np.sqrt(column(near, "mse"))
    assert moves[1:].max() < 0.1
    assert column(far, "value")[0] == pytest.approx(areas.y[0] + 3000, rel=1e-3)
    assert check(far, "outlying_areas")["value"] == 1


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("is_real", [False, True])
def test_from_respondents_an_error_is_absorbed_and_a_real_extreme_survives(transform, is_real):
    survey = draw_respondents(sizes=(20, 40))
    own = survey.domain == 0
    y = survey.y * np.where(own, 5, 1) if is_real else np.r_[300 * survey.y[0], survey.y[1:]]
    clean, spoilt = (survey.run(y=v, robust=True, transform=transform) for v in (survey.y, y))
    errors = np.sqrt(column(clean, "mse"))
    assert (np.abs(column(spoilt, "value") - column(clean, "value")) / errors)[1:].max() < 0.5
    assert_allclose(np.sqrt(column(spoilt, "mse"))[1:], errors[1:], rtol=0.2)
    if is_real:
        direct = np.average(y[own], weights=survey.weight[own])
        assert column(spoilt, "value")[0] == pytest.approx(direct, rel=0.1)


def noisy_areas(seed, count=80, sd=1.5):
    random = np.random.default_rng(seed)
    x, variances = random.normal(0, 2, count), random.uniform(0.5, 2, count)
    truth = 20 + 1.5 * x + random.normal(0, 1, count)
    x_variances = sd**2 * (np.arange(count) % 2)
    return pl.DataFrame(
        {
            "area": np.arange(count),
            "truth": truth,
            "y": random.normal(truth, np.sqrt(variances)),
            "variance": variances,
            "x": random.normal(x, np.sqrt(x_variances)),
            "x_variance": x_variances,
        }
    )


def run(table, totals=None, **keys):
    estimate = {"name": "e", "model": "fay_herriot", "response": "y", "variance": "variance"}
    spec = {
        "survey": {"domain": "area"},
        "estimate": [estimate | {"area_covariates": ["x"]} | keys],
    }
    if totals is not None:
        spec["totals"] = {"size": "size"}
    return comarca.estimate(spec, table, totals=totals, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"mse": "bootstrap", "replicates": 50}])
def test_noisy_covariates_get_their_true_slope_and_honest_errors(keys):
    tables = [noisy_areas(seed) for seed in range(20)]
    fits = [run(table, **NOISY, **keys) for table in tables]
    assert np.mean([parameters(fit)["x"] for fit in fits]) == pytest.approx(1.5, abs=0.07)
    misses = np.array(
        [column(f, "value") - t["truth"].to_numpy() for f, t in zip(fits, tables, strict=True)]
    )
    mse = np.array([column(fit, "mse") for fit in fits])
    for half in (0, 1):
        assert mse[:, half::2].mean() == pytest.approx(np.mean(misses[:, half::2] ** 2), rel=0.2)


def test_unsampled_domains_and_larger_areas_allow_for_the_noise():
    table = noisy_areas(1)
    totals = table.select("area", "x", "x_variance", size=1000)
    survey = table.head(70).drop("x", "x_variance")
    results = run(survey, totals, **NOISY, aggregate=["nation"], benchmark="nation", replicates=100)
    mse = column(results, "mse")
    assert mse[71:80:2].mean() - mse[70:80:2].mean() == pytest.approx(1.5**4, rel=0.3)
    assert 0 < mse[80] < mse[:80].min()


def test_a_rate_s_variance_follows_it_to_the_logit_scale():
    table = noisy_areas(1, sd=0.5)
    rates = expit(table["x"].to_numpy())
    as_rates = table.with_columns(
        x=rates, x_variance=pl.col("x_variance") * (rates * (1 - rates)) ** 2
    )
    assert_allclose(
        column(run(as_rates, **NOISY, logit=["x"]), "value"), column(run(table, **NOISY), "value")
    )


def test_under_the_logarithm_a_noisy_covariate_does_not_raise_the_level():
    table = noisy_areas(1, 4000, sd=2).with_columns((pl.col("truth", "y") / 5).exp())
    table = table.with_columns(pl.col("variance") / 25 * pl.col("y") ** 2)
    totals = table.select("area", "x", "x_variance", size=1000)
    results = run(table.head(2000), totals, **NOISY, transform="log", mse="none")
    # Read as a posterior variance, the noise would raise these unsampled domains by over 40%.
    found, truth = column(results, "value")[2001::2], table["truth"].to_numpy()[2001::2]
    assert found.mean() == pytest.approx(truth.mean(), rel=0.08)


@pytest.mark.parametrize(
    ("change", "keys", "reason"),
    [
        (pl.col("x_variance") * 100, NOISY, "about as large as all that tells the domains apart"),
        (pl.col("x_variance") - 1, NOISY, "`x_variance` is negative"),
        (pl.col("x_variance").replace(0, None), NOISY, "has no `x_variance`"),
        (pl.col("x"), {"covariate_variances": {"x": "absent"}}, "no column `absent`"),
        (pl.col("x"), {"covariate_variances": {"z": "x_variance"}}, "must be a covariate"),
        (pl.col("x"), NOISY | {"robust": True}, "different equations"),
        (pl.col("x"), NOISY | {"ensemble": "constrained"}, "would overdo it"),
        (pl.col("x"), NOISY | {"fit": "reml"}, "Use one of: moments"),
        (pl.col("x"), {"robust": True, "penalty": "ridge"}, "independent effects"),
        (pl.col("x"), {"robust": True, "ensemble": "rescaled"}, "robust.*none, constrained"),
    ],
)
def test_what_is_refused(change, keys, reason):
    with pytest.raises(comarca.InputError, match=reason):
        run(noisy_areas(1).with_columns(change), **keys)

"""Fay-Herriot on supplied direct estimates and counts, through the chain."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import comarca
from comarca import InputError
from comarca.estimation import steps
from comarca.estimation.chain.inputs import Grouping
from tests.estimation.area_level.worlds import column, draw_areas
from tests.estimation.unit_level.worlds import check, parameters
from tests.support.jobs import make_job
from tests.support.reference import beside_expected, case

REGIONS = {"region": Grouping(("a", "b", "c"), np.arange(60) % 3)}


def test_milk_agrees_with_sae():
    folder = case("milk")
    results = comarca.estimate(folder / "spec.toml")
    both = beside_expected(results.estimates, folder / "expected_estimates.csv")
    assert both.height == 3 * 43
    assert_allclose(both["value"], both["value_r"], rtol=1e-5)
    assert_allclose(both["mse"], both["mse_r"], rtol=1e-5)
    both = beside_expected(results.parameters, folder / "expected_parameters.csv")
    assert_allclose(both["value"], both["value_r"], rtol=1e-5)
    assert_allclose(*both.select("se", "se_r").drop_nulls(), rtol=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"fit": "ml"},
        {"fit": "moments"},
        {"transform": "log"},
        {"ensemble": "simultaneous"},
        {"ensemble": "rescaled"},
        {"ensemble": "constrained"},
        {"benchmark": "nation"},
        {"smooth_variances": "all", "trials": None},
    ],
)
def test_each_option_changes_the_estimates(keys):
    world = draw_areas()
    if "trials" in keys:
        keys = keys | {"trials": 30 / world.variance + np.arange(60) % 7}
    assert not np.allclose(column(world.run(**keys), "value"), column(world.run(), "value"), 1e-5)


def test_both_bootstraps_come_close_to_the_formula_and_differ():
    world = draw_areas(count=100, unsampled=10)
    formula = world.run()
    runs = [world.run(mse=mse, replicates=600) for mse in ("bootstrap", "residual_bootstrap")]
    for run in runs:
        ratio = column(run, "mse") / column(formula, "mse")
        assert ratio[:90].mean() == pytest.approx(1, abs=0.06)
        assert ratio[90:].mean() == pytest.approx(1, abs=0.06)
        errors = [list(parameters(results, "se").values()) for results in (run, formula)]
        assert_allclose(*errors, rtol=0.15)
    assert not np.allclose(column(runs[0], "mse"), column(runs[1], "mse"))


def test_an_unsampled_domain_gets_the_regression_and_the_whole_area_variance():
    world = draw_areas(unsampled=3)
    results = world.run()
    intercept, *slopes, area = parameters(results).values()
    x = np.column_stack([np.ones(60), world.x])
    covariance = np.linalg.inv((x[:57].T / (area + world.variance)) @ x[:57])
    assert_allclose(column(results, "value")[57:], intercept + world.x[57:] @ slopes)
    assert_allclose(column(results, "mse")[57:], area + (x @ covariance * x).sum(axis=1)[57:])
    assert set(column(results, "note")[57:]) == {"no respondents"}


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("transform", ["none", "log"])
def test_results_follow_a_change_of_units(unit, transform):
    world = draw_areas(count=500, unsampled=5)
    plain = world.run(transform=transform)
    scaled = world.run(
        y=world.y * unit,
        variance=world.variance * unit**2,
        means=world.x / unit + 1000 / unit,
        transform=transform,
    )
    assert_allclose(column(scaled, "value") / unit, column(plain, "value"), rtol=1e-8)
    assert_allclose(column(scaled, "mse") / unit**2, column(plain, "mse"), rtol=1e-6)


def test_the_order_of_domains_does_not_matter():
    world, order = draw_areas(), np.random.default_rng(0).permutation(60)
    shuffled = world.run(y=world.y[order], variance=world.variance[order], means=world.x[order])
    assert_allclose(column(shuffled, "value"), column(world.run(), "value")[order])


@pytest.mark.parametrize("mse", ["analytic", "bootstrap", "residual_bootstrap"])
def test_no_variation_between_areas_gives_synthetic_estimates_with_open_intervals(mse):
    world = draw_areas(unsampled=2)
    exact = 20 + world.x @ [1.0, -0.5]
    results = world.run(y=exact[:58], mse=mse)
    assert parameters(results)["area_variance"] == 0
    assert_allclose(column(results, "value"), exact)
    assert (column(results, "upper") - column(results, "lower") > 1).all()
    assert check(results, "area_variance")["attention"]


@pytest.mark.parametrize(("bad", "status"), [(0.0, "caution"), (np.nan, "ok")])
def test_a_variance_of_zero_or_none_is_smoothed_and_flagged(bad, status):
    world = draw_areas()
    variance, sizes = np.r_[bad, world.variance[1:]], 30 / world.variance
    for keys, expected in (({"trials": sizes}, world.variance[0]), ({}, world.variance[1:].max())):
        results = world.run(variance=variance, **keys)
        twin = world.run(variance=np.r_[expected, variance[1:]])
        assert_allclose(column(results, "mse"), column(twin, "mse"))
        assert column(results, "status")[0] == status
        assert "smoothed" in column(results, "note")[0]
        assert check(results, "smoothed_variances")["attention"]
    with pytest.raises(InputError, match="variance of domain 0 is zero or unknown"):
        world.run(variance=variance, smooth_variances="none")


def test_the_log_scale_is_the_plain_fit_of_the_logarithms_with_the_lognormal_mean():
    world = draw_areas(unsampled=2)
    y, psi = np.exp(world.y / 5), world.variance / 25
    logs, results = (
        world.run(y=np.log(y), variance=psi),
        world.run(y=y, variance=psi * y**2, transform="log"),
    )
    area = parameters(logs)["area_variance"]
    g1 = np.r_[area * psi / (area + psi), area, area]
    assert_allclose(column(results, "value"), np.exp(column(logs, "value") + g1 / 2))
    for bound in ("lower", "upper"):
        assert_allclose(column(results, bound), np.exp(column(logs, bound)))


def test_the_arcsine_scale_uses_effective_sizes_and_stays_inside_the_unit_interval():
    world = draw_areas()
    rates, sizes = stats.norm.cdf(world.y - 20), np.linspace(10, 90, 60)
    results = world.run(y=rates, variance=rates * (1 - rates) / sizes, transform="arcsine")
    angles = world.run(y=np.arcsin(np.sqrt(rates)), variance=1 / (4 * sizes))
    assert_allclose(list(parameters(results).values()), list(parameters(angles).values()))
    lower, value, upper = (column(results, name) for name in ("lower", "value", "upper"))
    assert ((lower >= 0) & (lower < value) & (value < upper) & (upper <= 1)).all()


def test_a_supplied_total_is_modelled_per_head():
    world, sizes = draw_areas(), np.linspace(1000, 5000, 60)
    totals = world.run(y=world.y * sizes, variance=world.variance * sizes**2, indicators=["total"])
    from_means = world.run(indicators=["mean", "total"])
    for name in ("value", "mse", "lower"):
        assert_allclose(column(totals, name), column(from_means, name, "total"))
    assert_allclose(column(totals, "value"), column(from_means, "value", "mean") * sizes)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_benchmarking_and_aggregation_both_add_up(transform):
    world, sizes = draw_areas(), np.linspace(1000, 5000, 60)
    keys = {"aggregate": ["region", "nation"], "benchmark": "region", "groupings": REGIONS}
    results = world.run(indicators=["mean", "total"], transform=transform, **keys)
    totals, region = column(results, "value", "total"), REGIONS["region"].of_domain
    assert_allclose(totals[60:63], np.bincount(region, totals[:60]))
    assert_allclose(totals[60:], [*np.bincount(region, world.y * sizes), world.y @ sizes])
    # A benchmarked region is its direct estimate, and so has that estimate's variance.
    variances = np.bincount(region, world.variance * sizes**2)
    assert_allclose(column(results, "mse", "total")[60:63], variances, rtol=0.35)


@pytest.mark.parametrize("ensemble", ["simultaneous", "rescaled", "constrained"])
@pytest.mark.parametrize("transform", ["none", "log"])
def test_an_ensemble_restores_the_spread_between_areas(ensemble, transform):
    world = draw_areas(count=2000)
    keys = {"means": np.empty((2000, 0)), "transform": transform, "mse": "none"}
    best, spread = (column(world.run(ensemble=e, **keys), "value") for e in ("none", ensemble))
    assert best.std() < 0.85 * world.truth.std()
    assert spread.std() == pytest.approx(world.truth.std(), rel=0.06)


def counts(rate=0.03, **keys):
    random = np.random.default_rng(2)
    trials = random.integers(5, 60, 300).astype(float)
    successes = random.binomial(trials.astype(int), random.beta(6, 6 / rate - 6, 300))
    return (
        successes,
        trials,
        make_job(np.arange(300), successes, trials=trials, model="fay_herriot", **keys),
    )


def test_samples_without_a_case_do_not_drag_a_rare_rate_down():
    successes, trials, job = counts()
    results = steps.run(job)
    assert (successes == 0).mean() > 0.35
    assert column(results, "value").mean() == pytest.approx(
        successes.sum() / trials.sum(), rel=0.03
    )
    assert column(results, "value").min() > 0.01
    flagged = results.estimates["note"].str.contains("zero was smoothed").fill_null(False)
    assert (flagged.to_numpy() == (successes == 0)).all()


def test_the_arcsine_of_a_rare_rate_asks_for_attention():
    rare, common = (steps.run(counts(rate, transform="arcsine")[2]) for rate in (0.03, 0.3))
    assert check(rare, "expected_cases")["attention"]
    assert "ok" not in column(rare, "status")
    assert not check(common, "expected_cases")["attention"]


def test_a_domain_without_a_logarithm_is_synthetic_and_reported():
    world = draw_areas()
    results = world.run(y=np.r_[world.y[:59], -1.0], transform="log")
    without = world.run(y=world.y, transform="log", variance=np.r_[world.variance[:59], 1e12])
    assert_allclose(column(results, "value"), column(without, "value"), rtol=1e-6)
    assert column(results, "status")[59] == "caution"
    assert "domain 59" in check(results, "without_logarithm")["verdict"]


def test_diagnostics_find_an_outlying_domain_and_near_collinearity():
    world = draw_areas()
    sound = world.run()
    assert not sound.diagnostics["attention"].any()
    x = world.x @ [[1, 1], [0, 0.05]]
    x[7] = 8
    results = world.run(means=x, y=world.y - 25 * (np.arange(60) == 7))
    assert "domain 7 " in check(results, "influential_domains")["verdict"]
    assert check(results, "collinearity")["attention"]
    empty = world.run(means=np.empty((60, 0)))
    assert check(sound, "aic")["value"] < check(empty, "aic")["value"]
    assert check(sound, "r_squared")["value"] > 0.2 > check(empty, "r_squared")["value"]


WORLD = draw_areas(unsampled=2)
ONLY_UNSAMPLED = np.column_stack([WORLD.x[:, 0], np.arange(60) >= 58])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"means": np.column_stack([WORLD.x, WORLD.x @ [2, 3] + 1])},
            "`x3` is constant or follows",
        ),
        ({"means": ONLY_UNSAMPLED}, "`x2` is constant or follows"),
        ({"means": np.eye(60)[:, :56]}, "need at least 59"),
        ({"transform": "arcsine"}, r"outside \[0, 1\]"),
        ({"transform": "log", "y": WORLD.y - 20}, "no logarithm"),
        ({"variance": np.zeros(58)}, "no domain has a usable sampling variance"),
        ({"smooth_variances": "all"}, "needs every sample size"),
        ({"indicators": ["total"], "sizes": None, "means": WORLD.x[:58]}, "population size"),
    ],
)
def test_what_cannot_be_fitted_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        WORLD.run(**keys)


def test_unsampled_domains_come_from_the_totals_and_an_unknown_one_is_refused():
    world = draw_areas(count=30, unsampled=4)
    codes = [f"{d:04d}" for d in range(30)]
    totals = pl.DataFrame({"area": codes, "x1": world.x[:, 0], "x2": world.x[:, 1], "n": 1000})
    survey = pl.DataFrame({"area": range(26), "y": world.y, "v": world.variance}).reverse()
    estimate = {"name": "e", "model": "fay_herriot", "response": "y", "variance": "v"}
    spec = {
        "survey": {"domain": "area"},
        "totals": {"size": "n"},
        "estimate": [estimate | {"area_covariates": ["x1", "x2"]}],
    }
    results = comarca.estimate(spec, survey=survey, totals=totals)
    assert results.estimates["domain"].to_list() == codes
    assert_allclose(column(results, "mse"), column(world.run(), "mse"))
    with pytest.raises(InputError, match="25"):
        comarca.estimate(spec, survey=survey, totals=totals.filter(pl.col("area") != "0025"))

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from comarca import InputError
from comarca.methods.unit_level.smooth.kernel_weights import running_weights, weight_matrix
from comarca.methods.unit_level.smooth.smoothing import Kernel, kernel_smoother
from tests.estimation.unit_level.worlds import SLOPES, check, draw_world, parameters

BENT = draw_world(1, domains=60, area_sd=0.7, bend=2.0)
SMOOTH = {"model": "semiparametric", "mse": "none", "sweep": []}


def kernel_matrix(covariates, sampled, bandwidth):
    scaled = covariates / covariates[:sampled].std(axis=0, ddof=1) / bandwidth
    gaps = scaled[:, None] - scaled[:sampled]
    return ((1 - np.minimum(gaps**2, 1)) ** 2).prod(axis=-1)


def slow_fit(world, covariates, bandwidth, ratio):
    """The paper's profile fit at one λ, with the smoother as a matrix."""
    n = np.bincount(world.domain)
    z = (world.domain[:, None] == np.arange(len(n))) / n
    x, y = z.T @ world.x, z.T @ world.y
    within_x, within_y = world.x - x[world.domain], world.y - y[world.domain]
    w = n / (1 + n * ratio)
    smoother = kernel_matrix(covariates, len(n), bandwidth) * w
    smoother /= smoother.sum(axis=1, keepdims=True)
    rough = np.sqrt(w)[:, None] * (np.eye(len(n)) - smoother[: len(n)])
    rows, responses = np.vstack([within_x, rough @ x]), np.append(within_y, rough @ y)
    slopes, squares = np.linalg.lstsq(rows, responses)[:2]
    variance = squares[0] / len(world.y)
    score = w @ (rough @ (y - x @ slopes)) ** 2 / variance - w.sum()
    return slopes, variance, score, smoother @ (y - x @ slopes)


@pytest.mark.parametrize(("count", "bandwidth"), [(1, 0.5), (1, 2.0), (2, 1.2)])
def test_ml_agrees_with_a_slow_twin(count, bandwidth):
    covariates = BENT.area[:, :count]
    ratio = brentq(lambda r: slow_fit(BENT, covariates, bandwidth, r)[2], 1e-6, 50, xtol=1e-13)
    slopes, variance, _, trend = slow_fit(BENT, covariates, bandwidth, ratio)
    results = BENT.run(**SMOOTH, fit="ml", smoothed=covariates, bandwidth=bandwidth)
    found = parameters(results)
    assert_allclose([found["x1"], found["x2"]], slopes, rtol=1e-7)
    assert_allclose(
        [found["area_variance"], found["unit_variance"]], [ratio * variance, variance], 1e-6
    )
    assert_allclose(results.estimates["value"][-2:], (BENT.means @ slopes + trend)[-2:], rtol=1e-8)


@pytest.mark.parametrize("additive", [False, True])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_wide_bandwidth_tends_to_the_mixed_model(method, additive):
    keys = {**SMOOTH, "fit": method, "smoothed": BENT.area, "additive": additive}
    mixed = BENT.values(fit=method)
    gaps = [np.abs(BENT.values(**keys, bandwidth=h) - mixed).max() for h in (10, 100, 1e4, np.inf)]
    assert gaps[0] > 10 * gaps[1] > 100 * gaps[2]
    assert gaps[2] < 1e-6
    assert gaps[3] < 1e-10


@pytest.mark.parametrize("ties", [False, True])
def test_a_narrow_bandwidth_tends_to_the_fixed_model(ties):
    keys = {**SMOOTH, "smoothed": BENT.area[:, :1].round(1 if ties else 12)}
    fixed = BENT.run(model="fixed")
    for bandwidth in (1e-7, 0):
        results = BENT.run(**keys, bandwidth=bandwidth)
        assert_allclose(results.estimates["value"][:-2], fixed.estimates["value"][:-2], rtol=1e-10)
        for name, value in parameters(fixed).items():
            assert parameters(results)[name] == pytest.approx(value, rel=1e-9)


def test_the_fixed_model_is_reached_without_a_jump():
    """Just above the smallest gap between two domains, they hardly borrow from each other."""
    covariate = BENT.area[:-2, 0]
    gap = np.diff(np.sort(covariate)).min() / covariate.std(ddof=1)
    fixed = BENT.values(model="fixed")[:-2]
    errors = [
        np.abs(BENT.values(**SMOOTH, bandwidth=gap * (1 + excess))[:-2] - fixed).max()
        for excess in (1e-1, 1e-2, 1e-3)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2] > 0


@pytest.mark.parametrize("bandwidth", [0, 1e-5, 0.005, 0.01, 0.1, 0.5, 3, 1e4])
@pytest.mark.parametrize("decimals", [1, 12])
def test_running_sums_give_the_kernel_matrix(bandwidth, decimals):
    rng = np.random.default_rng(2)
    covariate = rng.standard_t(2, 700).round(decimals)
    sampled = np.flatnonzero(rng.random(700) < 0.8)
    weights, values = rng.lognormal(0, 1, len(sampled)), rng.normal(size=(3, len(sampled)))
    fast = Kernel(sampled, running_weights(covariate, sampled, bandwidth))
    slow = Kernel(sampled, weight_matrix(covariate[:, None], sampled, bandwidth))
    assert (fast.isolated == slow.isolated).all()
    assert_allclose(fast.smooth(weights, values), slow.smooth(weights, values), atol=1e-7)
    assert_allclose(fast.from_others(weights, values), slow.from_others(weights, values), atol=1e-7)


def test_a_product_kernel_over_too_many_domains_is_refused_before_it_is_formed():
    many = {"sizes": np.full(20_000, 99.0), "means": np.zeros((20_000, 2))}
    covariates = np.random.default_rng(1).random((20_000, 2))
    with pytest.raises(InputError, match="Set `additive = true`"):
        BENT.run(**SMOOTH, **many, smoothed=covariates)


def test_the_partially_linear_model_has_no_random_effect():
    results = BENT.run(**SMOOTH, bandwidth=0.6, random_effect=False)
    found = parameters(results)
    assert "area_variance" not in found
    assert_allclose([found["x1"], found["x2"]], slow_fit(BENT, BENT.area[:, :1], 0.6, 0.0)[0])
    assert np.abs(results.estimates["value"] - BENT.values(**SMOOTH, bandwidth=0.6)).max() > 0.1


def test_backfitting_solves_the_additive_equations():
    rng = np.random.default_rng(3)
    covariates, weights, values = rng.random((40, 2)), rng.uniform(1, 5, 40), rng.normal(size=40)
    centring = np.eye(40) - weights / weights.sum()
    kernels = [kernel_matrix(column[:, None], 40, 1.0) * weights for column in covariates.T]
    first, second = (centring @ (k / k.sum(axis=1, keepdims=True)) for k in kernels)
    system = np.block([[np.eye(40), first], [second, np.eye(40)]])
    components = np.linalg.solve(system, np.append(first @ values, second @ values))
    expected = np.average(values, weights=weights) + components[:40] + components[40:]
    smoother = kernel_smoother(covariates, np.arange(40), 1.0, additive=True)
    assert_allclose(smoother.smooth(weights, values[None])[0], expected, atol=1e-6)


@pytest.mark.slow
def test_the_additive_form_copes_with_many_area_covariates():
    world = draw_world(1, domains=150, area_sd=0.3, bend=2.0, unsampled=40)
    covariates = np.column_stack([world.area, np.random.default_rng(5).random((150, 4))])
    product, additive = (
        np.mean(
            (world.values(**SMOOTH, smoothed=covariates, additive=form) - world.truth)[-40:] ** 2
        )
        for form in (False, True)
    )
    assert additive < 0.7 * product


@pytest.mark.slow
def test_smoothing_removes_the_bias_of_the_mixed_slope():
    worlds = [draw_world(seed, domains=60, area_sd=0.3, bend=2.0, most=5) for seed in range(25)]
    mixed, smooth = (
        np.mean([parameters(world.run(**keys))["x1"] for world in worlds]) - SLOPES[0]
        for keys in ({}, SMOOTH | {"bandwidth": 0.4})
    )
    assert mixed > 0.3
    assert abs(smooth) < mixed / 4


@pytest.mark.slow
def test_the_automatic_bandwidth_follows_the_trend():
    assert parameters(BENT.run(**SMOOTH))["bandwidth"] < 2
    flat = [draw_world(seed, domains=60) for seed in range(10)]
    smooth, mixed = (
        np.mean([(world.values(**keys) - world.truth) ** 2 for world in flat])
        for keys in (SMOOTH, {})
    )
    assert smooth < 1.05 * mixed


def test_an_unsampled_domain_without_a_neighbour_is_widened_and_flagged():
    covariates = BENT.area[:, :1].copy()
    covariates[-1] = 9
    row = BENT.run(**SMOOTH, smoothed=covariates, bandwidth=0.5).estimates.row(-1, named=True)
    assert np.isfinite(row["value"])
    assert "bandwidth widened" in row["note"]


def test_the_sweep_runs_from_the_fixed_to_the_mixed_model():
    results = BENT.run(**SMOOTH | {"sweep": [0, 0.5]}, bandwidth=0.5)
    sweep = results.details.filter(series="sweep", group="x1")
    fits = [BENT.run(model="fixed"), results, BENT.run()]
    assert sweep["x"].to_list() == [0, 0.5, np.inf]
    assert_allclose(sweep["y"], [parameters(fit)["x1"] for fit in fits])
    assert_allclose(sweep["se"], [parameters(fit, "se")["x1"] for fit in fits])
    changes = results.details.filter(series="sweep", group="sign_changes")["y"]
    assert changes[-1] == 0
    assert check(results, "sign_changes")["value"] == changes.max()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["constant_eta", "hausman"])
def test_the_tests_find_a_trend_and_keep_their_level_without_one(name):
    keys = SMOOTH | {"bandwidth": 1.0}
    assert check(BENT.run(**keys), name)["value"] <= 0.01
    p_values = np.array([check(draw_world(s).run(**keys), name)["value"] for s in range(60)])
    # Three standard errors of a uniform sample of 60.
    assert abs(p_values.mean() - 0.5) < 0.11
    assert (p_values <= 0.05).mean() < 0.135


def test_a_constant_area_covariate_is_refused_by_name():
    with pytest.raises(InputError, match="`w1` is the same in every sampled domain"):
        BENT.run(**SMOOTH, smoothed=np.ones((60, 1)))

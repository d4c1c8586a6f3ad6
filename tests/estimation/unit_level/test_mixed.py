"""The mixed and fixed fits against their textbook forms, with full n × n matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.linalg import inv, slogdet
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from comarca.estimation import steps
from comarca.estimation.chain.inputs import Grouping
from comarca.methods.unit_level.nested_error import fit_nested, nested_design, statistics
from comarca.methods.unit_level.smooth.smoothing import Constant
from tests.estimation.unit_level.worlds import check, draw_world, parameters
from tests.support.jobs import make_job

WORLD = draw_world(1)
COEFFICIENTS = ("intercept", "x1", "x2")


def matrices(world):
    z = (world.domain[:, None] == np.arange(len(world.sizes))) * 1.0
    return np.column_stack([np.ones(len(world.y)), world.x]), z


def deviance(world, ratio, restricted):
    x, z = matrices(world)
    precision = inv(np.eye(len(x)) + ratio * z @ z.T)
    information = x.T @ precision @ x
    errors = world.y - x @ inv(information) @ x.T @ precision @ world.y
    freedom = len(x) - restricted * x.shape[1]
    determinants = restricted * slogdet(information)[1] - slogdet(precision)[1]
    return freedom * np.log(errors @ precision @ errors) + determinants


def variances(results):
    found = parameters(results)
    return found["area_variance"], found["unit_variance"]


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("area_sd", [0.4, 1, 30])
def test_the_fit_maximises_the_likelihood(method, area_sd):
    world = draw_world(2, area_sd=area_sd)
    best = minimize_scalar(
        lambda log: deviance(world, np.exp(log), method == "reml"),
        bounds=(-12, 12),
        options={"xatol": 1e-9},
    )
    area, unit = variances(world.run(fit=method))
    assert area / unit == pytest.approx(np.exp(best.x), rel=1e-5, abs=1e-5)


@pytest.mark.slow
def test_the_higher_of_two_local_maxima_is_taken():
    """Two large domains that agree, and small ones that do not, give the likelihood two peaks."""
    two_peaked = 0
    grid = np.append(0, np.geomspace(1e-4, 100, 120))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        domain = np.repeat(np.arange(5), [25, 25, 1, 1, 1])
        y = rng.normal(0, 1, 53) + np.array([0, 0, *rng.normal(0, 2.2, 3)])[domain]
        world = WORLD.having(domain=domain, y=y, x=np.empty((53, 0)), sizes=np.full(5, 99.0))
        curve = np.array([deviance(world, ratio, False) for ratio in grid])
        slope = np.sign(np.diff(curve))
        two_peaked += (slope[0] > 0) + (np.diff(slope) > 0).sum() > 1
        area, unit = variances(world.run(fit="ml", means=None))
        assert deviance(world, area / unit, False) <= curve.min() + 1e-8
    assert two_peaked >= 3


def test_reml_agrees_with_statsmodels():
    oracle = sm.MixedLM(WORLD.y, matrices(WORLD)[0], WORLD.domain).fit(method="bfgs", gtol=1e-9)
    results = WORLD.run()
    assert_allclose([parameters(results)[n] for n in COEFFICIENTS], oracle.fe_params, rtol=1e-5)
    assert_allclose(variances(results), [oracle.cov_re[0, 0], oracle.scale], rtol=1e-4)


def test_moments_are_the_fitting_of_constants():
    x, z = matrices(WORLD)
    within, ols = sm.OLS(WORLD.y, np.hstack([WORLD.x, z[:, :-2]])).fit(), sm.OLS(WORLD.y, x).fit()
    trace = np.trace(z.T @ (np.eye(len(x)) - x @ np.linalg.pinv(x)) @ z)
    expected = (ols.ssr - ols.df_resid * within.scale) / trace, within.scale
    assert_allclose(variances(WORLD.run(fit="moments")), expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["reml", "ml", "moments"])
def test_a_batch_gives_the_fits_of_its_members(method):
    design = nested_design(WORLD.x, WORLD.domain, 30)
    responses = np.stack([draw_world(s, area_sd=sd).y for s, sd in enumerate([0, 0, 0.3, 1, 50])])

    def fit(rows):
        return fit_nested(design, statistics(design, rows), Constant(design.sampled, 30), method)

    batch = fit(responses)
    for number, response in enumerate(responses):
        single = fit(response[None])
        assert_allclose(batch.slopes[number], single.slopes[0], rtol=1e-9)
        assert_allclose(batch.effects[number], single.effects[0], atol=1e-8)


def test_values_and_mse_follow_the_general_linear_mixed_model():
    """Prasad and Rao's g₁ + g₂ + 2g₃ for l′β + m′v, with derivatives taken numerically."""
    results = WORLD.run(trust_model=True)
    x, z = matrices(WORLD)
    components = np.array(variances(results))

    def covariance(theta):
        return theta[0] * z @ z.T + theta[1] * np.eye(len(x))

    def gain(theta):
        return theta[0] * z.T @ inv(covariance(theta))

    v, b = covariance(components), gain(components)
    of_beta = inv(x.T @ inv(v) @ x)
    beta = of_beta @ x.T @ inv(v) @ WORLD.y
    m = 1 - z.sum(axis=0) / WORLD.sizes
    rest = np.column_stack([np.ones(30), WORLD.means]) - z.T @ x / WORLD.sizes[:, None]
    expected = z.T @ WORLD.y / WORLD.sizes + rest @ beta + m * (b @ (WORLD.y - x @ beta))
    assert_allclose(results.estimates["value"], expected, rtol=1e-9)

    gap = rest - m[:, None] * (b @ x)
    parts = [inv(v) @ z @ z.T, inv(v)]
    of_theta = inv([[np.trace(i @ j) / 2 for j in parts] for i in parts])
    slopes = np.stack(
        [(gain(components + d) - gain(components - d)) / 2e-5 for d in np.eye(2) * 1e-5]
    )
    g1 = components[0] * (1 - np.diag(b @ z))
    g3 = np.einsum("idn,nk,jdk,ij->d", slopes, v, slopes, of_theta, optimize=True)
    mse = m**2 * (g1 + 2 * g3) + np.diag(gap @ of_beta @ gap.T) + m * components[1] / WORLD.sizes
    assert_allclose(results.estimates["mse"], mse, rtol=1e-6)
    ses = parameters(results, "se")
    assert_allclose([ses[name] for name in COEFFICIENTS], np.sqrt(np.diag(of_beta)), rtol=1e-8)


def test_fixed_is_least_squares_with_a_dummy_per_domain():
    z = matrices(WORLD)[1][:, :-2]
    x = np.hstack([WORLD.x, z])
    ols = sm.OLS(WORLD.y, x).fit()
    sizes = WORLD.sizes[:-2]
    rest = np.hstack([WORLD.means[:-2], np.eye(28)]) - z.T @ x / sizes[:, None]
    unobserved = (1 - z.sum(axis=0) / sizes) / sizes * ols.scale
    table = WORLD.run(model="fixed").estimates
    assert_allclose(table["value"][:-2], z.T @ WORLD.y / sizes + rest @ ols.params, rtol=1e-9)
    assert_allclose(table["mse"][:-2], np.diag(rest @ ols.cov_params() @ rest.T) + unobserved)
    assert table["status"][-2:].to_list() == ["missing"] * 2
    assert table["value"][-2:].null_count() == 2


def test_equal_weights_make_the_pseudo_eblup_the_eblup():
    plain, weighted = WORLD.run(), WORLD.run(weighted=True, weight=np.full(len(WORLD.y), 7.0))
    for column in ("value", "mse"):
        assert_allclose(weighted.estimates[column], plain.estimates[column], rtol=1e-9)


def test_the_pseudo_eblup_solves_you_and_raos_equations():
    results = WORLD.run(weighted=True)
    (area, unit), (x, z), w = variances(results), matrices(WORLD), WORLD.weight
    shares = (z * w[:, None])[:, :-2] / (w @ z)[:-2]
    gamma = area / (area + unit * (shares**2).sum(axis=0))
    instruments = w[:, None] * (x - (gamma[:, None] * (shares.T @ x))[WORLD.domain])
    beta = np.linalg.solve(instruments.T @ x, instruments.T @ WORLD.y)
    assert_allclose([parameters(results)[name] for name in COEFFICIENTS], beta, rtol=1e-9)
    effects = np.append(gamma * (shares.T @ (WORLD.y - x @ beta)), [0, 0])
    unobserved = WORLD.sizes - z.sum(axis=0)
    totals = z.T @ (WORLD.y - x @ beta) + unobserved * effects
    expected = beta[0] + WORLD.means @ beta[1:] + totals / WORLD.sizes
    assert_allclose(results.estimates["value"], expected, rtol=1e-9)
    assert np.abs(expected - WORLD.values()).max() > 0.05

    blocks = [area + unit * np.eye(int(n)) for n in z.sum(axis=0)[:-2]]
    weights_of_y = np.linalg.solve(instruments.T @ x, instruments.T)
    ses = np.sqrt(np.diag(weights_of_y @ block_diag(*blocks) @ weights_of_y.T))
    assert_allclose([parameters(results, "se")[name] for name in COEFFICIENTS], ses, rtol=1e-8)


REGIONS = {"region": Grouping(tuple("abcdefghij"), np.arange(30) % 10)}


def test_effects_at_a_coarser_level_are_those_of_the_larger_areas():
    results = WORLD.run(effect_level="region", groupings=REGIONS)
    by_region = make_job(
        WORLD.domain % 10, WORLD.y, WORLD.x, sizes=np.full(10, 1e12), means=np.zeros((10, 2))
    )
    regional = steps.run(by_region)
    found = parameters(results)
    assert found == pytest.approx(parameters(regional))
    # The two unsampled domains take their region's level, which plain `mixed` cannot give them.
    expected = regional.estimates["value"][-2:] + WORLD.means[-2:] @ [found["x1"], found["x2"]]
    assert_allclose(results.estimates["value"][-2:], expected)


def test_domains_that_differ_within_their_region_are_reported():
    results = draw_world(1, area_sd=3).run(effect_level="region", groupings=REGIONS)
    assert check(results, "domain_effects")["attention"]
    assert set(results.estimates["status"]) == {"caution"}
    alike = draw_world(1, area_sd=0).run(effect_level="region", groupings=REGIONS)
    assert not check(alike, "domain_effects")["attention"]

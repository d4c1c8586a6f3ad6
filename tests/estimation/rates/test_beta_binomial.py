import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

from comarca.methods.rates import beta_binomial
from comarca.methods.rates.beta_binomial import BetaLaw
from tests.estimation.rates.surveys import check, column, counts, from_counts, parameter

Y, N, _, _ = counts()
FLAT = np.full(40, 10.0), np.full(40, 50.0)


def shapes(results):
    return np.array([parameter(results, name)["value"] for name in ("shape_a", "shape_b")])


@pytest.mark.parametrize(("seed", "mean"), [(1, -1.0), (2, -3.5), (3, 2.0)])
def test_the_fit_is_the_maximum_of_scipys_likelihood_with_its_curvature(seed, mean):
    y, n, _, _ = counts(seed, 150, mean)

    def deviance(shapes):
        return -stats.betabinom.logpmf(y, n, *shapes).sum()

    results = from_counts(y, n, mse="none")
    found = optimize.minimize(
        lambda logs: deviance(np.exp(logs)), [1, 1], method="Nelder-Mead", tol=1e-10
    )
    np.testing.assert_allclose(shapes(results), np.exp(found.x), rtol=1e-5)
    covariance = np.linalg.inv(approx_hess(shapes(results), deviance))
    a, b = shapes(results)
    gradient = optimize.approx_fprime([a, b], lambda shapes: stats.beta.var(*shapes))
    expected = [*np.sqrt(np.diag(covariance)), np.sqrt(gradient @ covariance @ gradient)]
    errors = [parameter(results, name)["se"] for name in ("shape_a", "shape_b", "area_variance")]
    np.testing.assert_allclose(errors, expected, rtol=2e-3)
    np.testing.assert_allclose(column(results), (y + a) / (n + a + b))


@pytest.mark.parametrize("dispersion", [1e-12, 1e-5, 0.005, 0.3])
def test_the_likelihood_keeps_its_digits_as_the_variation_vanishes(dispersion):
    def rising(base, count):
        return np.log(base + dispersion * np.arange(count)).sum()

    slow = sum(
        rising(0.3, y) + rising(0.7, n - y) - rising(1, n) for y, n in zip(Y, N, strict=True)
    )
    fast = beta_binomial.log_likelihood(Y, N, np.array([0.3]), np.array([dispersion]))
    assert fast[0] == pytest.approx(slow, abs=1e-8)


def test_moments_match_the_variance_of_a_balanced_sample():
    y = np.random.default_rng(1).binomial(20, np.linspace(0.1, 0.6, 50))
    results = from_counts(y, np.full(50, 20.0), fit="moments", mse="none")
    mean = y.mean() / 20
    between = (np.var(y / 20, ddof=1) - mean * (1 - mean) / 20) * 20 / 19
    assert parameter(results, "area_variance")["value"] == pytest.approx(between)
    assert not np.allclose(column(results), column(from_counts(y, np.full(50, 20.0), mse="none")))


def test_conditional_intervals_are_the_conditional_betas():
    results = from_counts(Y, N, interval="conditional", level=0.9)
    a, b = shapes(results)
    bounds = column(results, "lower"), column(results, "upper")
    np.testing.assert_allclose(bounds, stats.beta.interval(0.9, Y + a, N - Y + b))


def test_finite_population_bounds_are_expected_order_statistics_near_the_conditional_ones():
    results = from_counts(Y, N, interval="finite_population")
    conditional = from_counts(Y, N, interval="conditional")
    order_statistics = stats.beta.ppf(np.arange(1, 61) / 61, *shapes(results))
    for bound in ("lower", "upper"):
        assert np.abs(column(results, bound)[:, None] - order_statistics).min(axis=1).max() < 1e-9
        assert np.median(np.abs(column(results, bound) - column(conditional, bound))) < 0.015


def test_averaged_intervals_allow_for_the_error_in_the_shapes():
    y, n = Y[:8], N[:8]
    averaged, conditional = (
        column(results, "upper") - column(results, "lower")
        for results in (from_counts(y, n), from_counts(y, n, interval="conditional"))
    )
    assert averaged.mean() > 1.05 * conditional.mean()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"fit": "moments"},
        {"interval": "conditional"},
        {"interval": "finite_population"},
        {"mse": "bootstrap", "replicates": 20},
        {"ensemble": "simultaneous"},
        {"ensemble": "constrained"},
    ],
)
def test_no_variation_between_areas_is_said_and_leaves_intervals_open(keys):
    results = from_counts(*FLAT, **keys)
    np.testing.assert_allclose(column(results), 0.2)
    assert (column(results, "upper") - column(results, "lower") > 0.02).all()
    assert check(results, "area_variance")["attention"]
    assert "no variation between areas" in check(results, "area_variance")["verdict"]
    assert results.estimates["note"].str.contains("synthetic").all()
    assert parameter(results, "area_variance")["value"] == 0
    assert parameter(results, "shape_a")["value"] is None


@pytest.mark.parametrize("fit", ["ml", "moments", "bayes"])
def test_areas_that_each_give_one_answer_only_keep_their_own_rates(fit):
    y, n = np.tile([0.0, 20.0], 10), np.full(20, 20.0)
    results = from_counts(y, n, fit=fit)
    np.testing.assert_allclose(column(results), y / n, atol=0.01)
    assert (column(results, "mse") > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["weak", "gamma"])
def test_the_posterior_is_that_of_a_grid_over_the_shapes(prior):
    y, n = Y[:15], N[:15]
    a, b = np.exp(np.mgrid[-2:13:300j, -2:13:300j]).reshape(2, -1, 1)
    log_density = stats.betabinom.logpmf(y, n, a, b).sum(axis=1, keepdims=True)
    if prior == "gamma":
        log_density += sum(stats.gamma.logpdf(v, 0.01, scale=100) + np.log(v) for v in (a, b))
    else:
        spread = np.sqrt(1 / a + 1 / b)
        log_density += stats.norm.logpdf(np.log(a / b), 0, 10) + stats.rayleigh.logpdf(spread)
        log_density += np.log(spread)  # the Jacobian to log a and log b
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    means, variances = stats.beta.stats(y + a, n - y + b)
    mean = (weights * means).sum(axis=0)
    variance = (weights * (variances + (means - mean) ** 2)).sum(axis=0)
    results = from_counts(y, n, fit="bayes", prior=prior, draws=20_000)
    assert np.abs((column(results) - mean) / np.sqrt(variance)).max() < 0.02
    np.testing.assert_allclose(column(results, "mse"), variance, rtol=0.05)
    assert parameter(results, "area_variance")["value"] == pytest.approx(
        (weights * stats.beta.var(a, b)).sum(),
        abs=4 * check(results, "monte_carlo_error:area_variance")["value"],
    )


def test_the_bootstrap_and_the_draws_agree_on_the_average_mse():
    sizes = 3 * N
    analytic = from_counts(Y, N, sizes=sizes)
    bootstrap = from_counts(Y, N, sizes=sizes, mse="bootstrap")
    ratio = column(bootstrap, "mse").mean() / column(analytic, "mse").mean()
    assert ratio == pytest.approx(1, abs=0.1)
    se = parameter(bootstrap, "mean_rate")["se"]
    assert se == pytest.approx(parameter(analytic, "mean_rate")["se"], rel=0.15)


def test_a_law_without_variation_predicts_its_mean():
    moments = BetaLaw(0.3, 0.0).conditional_moments(Y, N)
    np.testing.assert_array_equal(moments, [np.full(60, 0.3), np.zeros(60)])

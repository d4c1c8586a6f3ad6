from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

from comarca.errors import InputError
from comarca.estimation import steps
from comarca.methods.rates import logit_normal
from tests.estimation.rates.surveys import check, column, counts, from_counts, parameter
from tests.support.jobs import make_job

Y, N, X, _ = counts()
Z = np.linspace(-9, 9, 6001)
AWKWARD = np.array([[0, 0, 1, 3, 0, 40, 700, 0.4], [0, 1, 1, 9, 400, 40, 2000, 7.3]])


def slow_log_density(y, n, logits, z):
    return y * log_expit(logits) + (n - y) * log_expit(-logits) + stats.norm.logpdf(z)


@pytest.mark.parametrize("spread", [0.01, 0.3, 0.7, 1.2, 2.0, 3.0])
def test_quadrature_agrees_with_a_fine_grid(spread):
    (y, n), logits, spreads = AWKWARD, np.full((1, 8), -0.5), np.array([[spread]])
    at = -0.5 + spread * Z[:, None]
    heights = slow_log_density(y, n, at, Z[:, None])
    exact = logsumexp(heights, axis=0) + np.log(Z[1] - Z[0])
    inside = heights[[0, -1]].max(axis=0) < heights.max(axis=0) - 10
    fast = logit_normal.area_log_likelihoods(y, n, logits, spreads)[0]
    np.testing.assert_allclose(fast[inside], exact[inside], atol=2e-3)
    weights = np.exp(heights - logsumexp(heights, axis=0))
    mean = (weights * expit(at)).sum(axis=0)
    sd = np.sqrt((weights * (expit(at) - mean) ** 2).sum(axis=0))
    rates = logit_normal.posterior_means(y, n, logits, spreads)[0]
    assert (np.abs(rates - mean) / sd)[inside].max() < 0.02


def test_rates_are_drawn_from_their_exact_conditional_law():
    (y, n), count = AWKWARD, 20_000
    logits, spreads = np.full((count, 8), -2.0), np.full((count, 1), 1.5)
    draws = logit_normal.draw_rates(y, n, logits, spreads, np.random.default_rng(1))
    at = -2 + 1.5 * Z
    for area in range(8):
        heights = slow_log_density(y[area], n[area], at, Z)
        masses = np.exp(heights - logsumexp(heights))
        uniform = np.interp(draws[:, area], expit(at), masses.cumsum() - masses / 2)
        assert stats.kstest(uniform, "uniform").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["weak", "gamma"])
def test_the_posterior_with_an_offset_is_that_of_a_grid(prior):
    y, n, offset = Y[:12], N[:12], 0.5 * X[:12, 0]
    intercept, spread = np.mgrid[-2.6:0.6:40j, 0.02:2.5:63j].reshape(2, -1, 1)
    z = np.linspace(-6, 6, 81)[:, None, None]
    logits = intercept + offset + spread * z
    heights = slow_log_density(y, n, logits, z)
    likelihoods = logsumexp(heights, axis=0)
    log_density = likelihoods.sum(axis=1, keepdims=True)
    if prior == "gamma":
        log_density += stats.gamma.logpdf(spread**-2, 0.01, scale=100) - 3 * np.log(spread)
    else:
        log_density += stats.norm.logpdf(intercept, 0, 10) + stats.rayleigh.logpdf(spread)
    weights = np.exp(log_density - logsumexp(log_density))
    joint = weights * np.exp(heights - likelihoods)
    mean = (joint * expit(logits)).sum(axis=(0, 1))
    variance = (joint * (expit(logits) - mean) ** 2).sum(axis=(0, 1))

    job = make_job(np.arange(12), y, trials=n, model="logit_normal", prior=prior, draws=20_000)
    results = steps.run(replace(job, inputs=replace(job.inputs, offset=offset)))
    assert np.abs((column(results) - mean) / np.sqrt(variance)).max() < 0.03
    np.testing.assert_allclose(column(results, "mse"), variance, rtol=0.05)
    for name, values in {"intercept": intercept, "area_variance": spread**2}.items():
        error = check(results, f"monte_carlo_error:{name}")["value"]
        expected = (weights * values).sum()
        assert parameter(results, name)["value"] == pytest.approx(expected, abs=4 * error)


def test_a_change_of_units_changes_the_coefficients_and_not_the_rates():
    plain = from_counts(Y, N, "logit_normal", means=X)
    scaled = from_counts(Y, N, "logit_normal", means=1e9 + 1e6 * X)
    np.testing.assert_allclose(column(scaled), column(plain), rtol=1e-6)
    slope = parameter(plain, "x1")
    assert parameter(scaled, "x1")["value"] == pytest.approx(slope["value"] / 1e6, rel=1e-6)
    assert slope["value"] == pytest.approx(0.5, abs=3 * slope["se"])


def test_the_comparison_without_area_effects_follows_the_note():
    results = from_counts(Y, N, "logit_normal", means=X)
    intercept, slope = (parameter(results, name)["value"] for name in ("intercept", "x1"))
    without = (column(results) - expit(intercept + slope * X[:, 0])) ** 2
    points, shown = results.details.filter(series="no_effect_mse"), N >= 3
    np.testing.assert_allclose(points["y"], without[shown])
    np.testing.assert_allclose(points["x"], column(results, "mse")[shown], rtol=0.01)
    share = (without > column(results, "mse")).mean()
    assert check(results, "no_effect_mse:mean")["value"] == pytest.approx(share, abs=0.02)


def test_a_covariate_that_separates_needs_the_weak_prior():
    level = 1.0 * (np.arange(60) < 10)[:, None]
    y = Y * (1 - level[:, 0])
    results = from_counts(y, N, "logit_normal", means=level)
    assert check(results, "convergence")["value"] == 1
    assert (column(results)[:10] < 0.02).all()
    with pytest.raises(InputError, match=r"`x1` separates.*weak"):
        from_counts(y, N, "logit_normal", means=level, prior="gamma", draws=200)


@pytest.mark.parametrize(
    ("second", "message"),
    [(2 * X + 1, "`x2` repeats others"), (0 * X, "`x2` is the same in every")],
)
def test_a_redundant_covariate_is_named(second, message):
    with pytest.raises(InputError, match=message):
        from_counts(Y, N, "logit_normal", means=np.hstack([X, second]))

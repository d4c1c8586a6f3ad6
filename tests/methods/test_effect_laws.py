"""Order statistics, the Student law and the predictor of outlying effects, against slow twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from comarca.methods.ensembles import student_effects
from comarca.methods.ensembles.order_statistics import expected_order_statistics
from comarca.methods.extremes import outlying_effects


@pytest.mark.parametrize("count", [1, 2, 7, 400, 10_000])
def test_expected_order_statistics_have_their_closed_forms(count):
    uniform = expected_order_statistics(lambda u: u, count)
    assert_allclose(uniform, np.arange(1, count + 1) / (count + 1), rtol=1e-4)
    exponential = expected_order_statistics(stats.expon.ppf, count)
    assert_allclose(exponential, np.cumsum(1 / np.arange(count, 0, -1)), rtol=1e-4)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(4), stats.t(2.5)])
def test_the_expected_maximum_is_the_integral_of_its_density(law):
    line = np.sinh(np.linspace(-3, 14, 4000))
    largest = integrate.simpson(line * 400 * law.cdf(line) ** 399 * law.pdf(line), x=line)
    found = expected_order_statistics(law.ppf, 400)
    assert_allclose([-found[0], found[-1]], largest, rtol=1e-4)


def test_the_student_fit_and_posterior_agree_with_convolution_on_a_line():
    random = np.random.default_rng(3)
    noise = random.uniform(0.3, 1.5, 150)
    residuals = 2 * random.standard_t(4, 150) + random.normal(0, noise**0.5)
    effects = residuals[:, None] + np.sqrt(noise)[:, None] * np.linspace(-8, 8, 81)
    kernel = stats.norm.pdf(np.linspace(-8, 8, 81))

    def joint(scale, freedom):
        return stats.t.pdf(effects, freedom, scale=scale) * kernel

    best = optimize.minimize(lambda p: -np.log(joint(*np.exp(p)).sum(axis=1)).sum(), [0.7, 1.4])
    law = student_effects.fit_student(residuals, noise, residuals.var() - noise.mean())
    assert_allclose([law.scale, law.freedom], np.exp(best.x), rtol=0.02)
    masses = joint(law.scale, law.freedom)
    mean = np.average(effects, axis=1, weights=masses)
    variance = np.average((effects - mean[:, None]) ** 2, axis=1, weights=masses)
    assert_allclose(
        student_effects.posterior_moments(law, residuals, noise), [mean, variance], 1e-4
    )


def test_outlying_effects_follow_tweedie_s_formula():
    residuals, noise, area, step = np.linspace(-15, 15, 61), 1.5, 0.8, 1e-3

    def log_density(r):
        chance, z = outlying_effects.OUTLIER_CHANCE, r / np.sqrt(area + noise)
        wide = stats.cauchy.pdf(z, scale=outlying_effects.OUTLIER_SCALE)
        return np.log((1 - chance) * stats.norm.pdf(z) + chance * wide)

    below, at, above = (log_density(residuals + h) for h in (-step, 0, step))
    found = outlying_effects.predict_effects(residuals, noise, area)
    assert_allclose(found.means, residuals + noise * (above - below) / (2 * step), atol=1e-5)
    assert_allclose(found.variances, noise + noise**2 * (above - 2 * at + below) / step**2, 1e-5)

"""The quadrature and the draws of two correlated logits, against sums over a fine grid."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import binom, multivariate_normal, norm, rayleigh

from comarca.methods.rates import paired_logits
from comarca.methods.rates.paired_logits import PairedCounts

COUNTS = PairedCounts(
    successes=np.array([[0.0, 2, 30, 0, 1], [5, 9, 170, 0, 0]]),
    trials=np.array([[4.0, 10, 120, 0, 3], [5, 12, 200, 0, 0]]),
    design=np.ones((5, 1)),
)
STATES = np.array([[-1.5, 1.7, -0.5, -0.9, 0.8], [-1.0, 1.2, -1.5, -0.3, -0.4]])


def on_a_grid(state):
    """(2, K) rates, and (D, K) their joint densities with each domain's counts."""
    spreads, correlation = np.exp(state[2:4]), np.tanh(state[4])
    effects = np.stack(np.meshgrid(*[np.linspace(-4, 4, 201)] * 2)).reshape(2, -1)
    covariance = np.outer(spreads, spreads) * [[1, correlation], [correlation, 1]]
    rates = expit(state[:2, None] + effects)
    chances = binom.pmf(COUNTS.successes[..., None], COUNTS.trials[..., None], rates[:, None])
    return rates, chances.prod(axis=0) * multivariate_normal(cov=covariance).pdf(effects.T)


def test_the_posterior_is_the_integral_over_both_effects_times_the_priors():
    def slowly(state):
        prior = norm.logpdf(state[:2], scale=10).sum() - 2 * np.log(np.cosh(state[4]))
        prior += (rayleigh.logpdf(np.exp(state[2:4])) + state[2:4]).sum()
        return np.log(on_a_grid(state)[1].sum(axis=1)).sum() + prior

    found = paired_logits.log_posterior(COUNTS, STATES)
    assert_allclose(found[0] - found[1], slowly(STATES[0]) - slowly(STATES[1]), atol=2e-3)


def test_drawn_rates_have_the_conditional_moments():
    rates, densities = on_a_grid(STATES[0])
    masses = densities / densities.sum(axis=1, keepdims=True)
    means = rates @ masses.T
    deviations = np.sqrt(rates**2 @ masses.T - means**2)
    draws = paired_logits.draw_rates(COUNTS, STATES[:1].repeat(10_000, 0), np.random.default_rng(1))
    assert (np.abs(draws.mean(axis=1) - means) < 0.04 * deviations).all()
    assert_allclose(draws.std(axis=1), deviations, rtol=0.04)

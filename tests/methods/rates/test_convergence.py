import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from comarca.estimation.rates.posterior_findings import describe_posterior
from comarca.methods.rates import convergence
from tests.estimation.rates.surveys import check, counts, from_counts

with warnings.catch_warnings(action="ignore"):
    import arviz


def autoregression(correlation, length=600, seed=1):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=(4, length)))


CHAINS = {
    "independent": autoregression(0.0),
    "slow": autoregression(0.95),
    "antithetic": autoregression(-0.6),
    "odd length": autoregression(0.5, 201),
    "apart": autoregression(0.3) + np.arange(4)[:, None],
    "unequal spread": autoregression(0.3) * np.array([[1], [1], [1], [4]]),
    "heavy tails": np.exp(3 * autoregression(0.5)),
    "with ties": autoregression(0.2, 300).repeat(2, axis=1),
}


@pytest.mark.parametrize("chains", CHAINS.values(), ids=CHAINS)
def test_the_diagnostics_are_arvizs(chains):
    assert convergence.r_hat(chains) == pytest.approx(arviz.rhat(chains), rel=1e-9)
    assert convergence.effective_draws(chains) == pytest.approx(arviz.ess(chains), rel=1e-9)
    assert convergence.monte_carlo_error(chains) == pytest.approx(arviz.mcse(chains), rel=1e-9)
    r_hats, sizes = convergence.r_hat_and_size(np.stack([chains, -2 * chains]))
    np.testing.assert_allclose(r_hats, arviz.rhat(chains, method="split"), rtol=1e-9)
    np.testing.assert_allclose(sizes, arviz.ess(chains, method="mean"), rtol=1e-9)


def test_slow_chains_run_longer_and_are_thinned():
    states = iter(autoregression(0.9, 20_000).T[..., None])
    kept = convergence.collect(states, 2000, lambda kept: np.moveaxis(kept, -1, 0))
    assert kept.shape == (4, 500, 1)
    assert convergence.has_converged(kept[..., 0])
    assert not convergence.has_converged(autoregression(0.9, 500))


@pytest.mark.parametrize("model", ["beta_binomial", "logit_normal"])
def test_chains_that_have_not_converged_are_not_published_as_ok(model):
    y, n, _, _ = counts(mean=1.0)
    short, long = (from_counts(y, n, model, fit="bayes", draws=draws) for draws in (100, 2000))
    assert set(short.estimates["status"]) == {"unreliable"}
    assert short.estimates["note"].str.contains("not converged").all()
    assert check(short, "convergence")["attention"]
    assert "ok" in long.estimates["status"]
    assert check(long, "effective_draws")["value"] > 1000


@pytest.mark.parametrize("stuck", ["parameter", "domain"])
def test_one_stuck_quantity_is_enough_for_the_flag(stuck):
    good, bad = CHAINS["independent"], CHAINS["apart"]
    rates = np.column_stack([good.ravel(), (bad if stuck == "domain" else good).ravel()])
    findings = describe_posterior({"a": good, "b": bad if stuck == "parameter" else good}, rates)
    assert [note.status for note in findings.notes] == ["unreliable"]
    assert ("for b." if stuck == "parameter" else "1 domains") in findings.checks[0].verdict


def test_the_posterior_density_has_the_draws_mass_and_mean():
    draws = 5 + CHAINS["independent"]
    series = describe_posterior({"a": draws}, draws.reshape(-1, 1)).series
    density = next(one for one in series if one.name == "posterior_density")
    assert np.trapezoid(density.y, density.x) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(density.x * density.y, density.x) == pytest.approx(5, abs=0.06)
    assert [one.group for one in series if one.name == "trace"][-1] == "a, chain 4"

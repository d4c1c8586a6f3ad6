import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from comarca.estimation import steps
from tests.estimation.unit_level.worlds import check, draw_world, parameters
from tests.support.jobs import make_job

# With a huge population a domain's mean is X̄′β + v, so the effects can be read off the means.
WORLD = draw_world(1, domains=80).having(sizes=np.full(80, 1e13))
PLAIN = WORLD.run()
FOUND = parameters(PLAIN)
SYNTHETIC = FOUND["intercept"] + WORLD.means @ [FOUND["x1"], FOUND["x2"]]
EFFECTS = PLAIN.estimates["value"].to_numpy() - SYNTHETIC
ENSEMBLES = ["simultaneous", "rescaled", "constrained"]


def test_simultaneous_effects_are_normal_quantiles_in_the_order_of_the_predicted_ones():
    effects = WORLD.values(ensemble="simultaneous") - SYNTHETIC
    quantiles = norm.ppf(np.arange(1, 81) / 81, scale=np.sqrt(FOUND["area_variance"]))
    assert_allclose(np.sort(effects), quantiles, atol=1e-9)
    assert (effects[:-2].argsort() == EFFECTS[:-2].argsort()).all()


def test_the_seed_breaks_the_tie_between_unsampled_domains():
    runs = [WORLD.values(ensemble="simultaneous", seed=seed) - SYNTHETIC for seed in range(8)]
    assert {bool(effects[-1] > effects[-2]) for effects in runs} == {True, False}


def test_rescaled_effects_have_the_fitted_variance_and_keep_their_mean():
    effects = WORLD.values(ensemble="rescaled") - SYNTHETIC
    assert effects.var(ddof=1) == pytest.approx(FOUND["area_variance"])
    assert effects.mean() == pytest.approx(EFFECTS.mean(), abs=1e-9)
    assert np.corrcoef(effects, EFFECTS)[0, 1] == pytest.approx(1)


def test_constrained_means_gain_the_mean_posterior_variance():
    n, best = np.bincount(WORLD.domain, minlength=80), SYNTHETIC + EFFECTS
    posterior = 1 / (1 / FOUND["area_variance"] + n / FOUND["unit_variance"])
    means = WORLD.values(ensemble="constrained")
    assert means.var(ddof=1) == pytest.approx(best.var(ddof=1) + posterior.mean())
    assert means.mean() == pytest.approx(best.mean())


def test_diagnostics_give_the_over_shrinkage_and_the_explained_share():
    explained, area = SYNTHETIC.var(ddof=1), FOUND["area_variance"]
    assert check(PLAIN, "over_shrinkage")["value"] == pytest.approx(1 - EFFECTS.var(ddof=1) / area)
    share = check(PLAIN, "explained_between_areas")["value"]
    assert share == pytest.approx(explained / (explained + area))


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_an_ensemble_widens_a_semiparametric_fit_too(ensemble):
    world = draw_world(1, domains=80, bend=1.0).having(x=np.empty((len(WORLD.y), 0)), means=None)
    keys = {"model": "semiparametric", "bandwidth": 1.5, "sweep": []}
    assert world.values(**keys, ensemble=ensemble).std() > 1.05 * world.values(**keys).std()


def test_the_bootstrap_charges_an_ensemble_for_leaving_the_best_predictor():
    best, spread = (
        WORLD.run(ensemble=name, mse="bootstrap", replicates=100).estimates["mse"].mean()
        for name in ("none", "rescaled")
    )
    assert 1.05 * best < spread < 1.4 * best


def test_effects_with_heavy_tails_warn_against_the_normal_quantiles():
    rng = np.random.default_rng(1)
    domain = np.repeat(np.arange(300), 10)
    y = 3 * rng.standard_t(3, 300)[domain] + rng.normal(size=3000)
    job = make_job(domain, y, sizes=np.full(300, 500.0), ensemble="simultaneous", mse="none")
    row = check(steps.run(job), "effect_normality")
    assert row["attention"]
    assert "use rescaled" in row["verdict"]

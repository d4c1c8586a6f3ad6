"""Inputs that tripped other small area tools, on the three regression fits."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from comarca import InputError
from comarca.estimation import steps
from tests.estimation.unit_level.worlds import check, draw_world, parameters
from tests.support.jobs import make_job

WORLD = draw_world(1, bend=1.0)
FITS = {
    "fixed": {"model": "fixed"},
    "mixed": {},
    "weighted": {"weighted": True},
    "bootstrap": {"mse": "residual_bootstrap", "ensemble": "constrained", "replicates": 20},
    "semiparametric": {"model": "semiparametric", "replicates": 20},
}
every_fit = pytest.mark.parametrize("keys", FITS.values(), ids=FITS)


@every_fit
def test_a_domain_observed_in_full_gets_its_mean_and_no_error(keys):
    sizes = WORLD.sizes.copy()
    sizes[3] = (WORLD.domain == 3).sum()
    row = WORLD.run(**keys, sizes=sizes).estimates.row(3, named=True)
    assert row["value"] == pytest.approx(WORLD.y[WORLD.domain == 3].mean())
    assert row["mse"] == pytest.approx(0, abs=1e-20)


@every_fit
def test_a_domain_with_one_respondent_has_an_estimate_and_an_error(keys):
    alone = WORLD.run(**keys).estimates.filter(sample_size=1)
    assert alone.height > 0
    assert (alone["mse"] > 0).sum() == alone.height


@every_fit
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_results_follow_a_change_of_units(keys, unit):
    factors = np.array([1 / unit, unit])
    scaled = WORLD.having(
        y=WORLD.y * unit, x=WORLD.x * factors, means=WORLD.means * factors, area=WORLD.area * unit
    )
    before, after = WORLD.run(**keys).estimates, scaled.run(**keys).estimates
    assert_allclose(after["value"] / unit, before["value"], rtol=1e-9)
    assert_allclose(after["mse"] / unit**2, before["mse"], rtol=1e-6)


@every_fit
def test_a_large_offset_costs_no_digits(keys):
    moved = WORLD.having(y=WORLD.y + 1e9, x=WORLD.x + 1e6, means=WORLD.means + 1e6)
    assert_allclose(moved.values(**keys) - 1e9, WORLD.values(**keys), atol=1e-4)


@every_fit
def test_weights_multiplied_by_a_thousand_change_nothing(keys):
    assert_allclose(WORLD.values(**keys, weight=WORLD.weight * 1000), WORLD.values(**keys))


@pytest.mark.parametrize("fit", ["reml", "ml", "moments"])
@pytest.mark.parametrize("keys", [{}, {"mse": "bootstrap"}, FITS["bootstrap"]])
def test_no_variation_between_areas_gives_synthetic_estimates_with_intervals(fit, keys):
    domain = np.repeat(np.arange(20), 6)
    y = np.random.default_rng(1).normal(0, 1, (20, 6))
    y = 10 + (y - y.mean(axis=1, keepdims=True)).ravel()
    results = steps.run(make_job(domain, y, sizes=np.full(21, 1e9), fit=fit, **keys))
    assert parameters(results)["area_variance"] == 0
    assert check(results, "area_variance")["attention"]
    table = results.estimates
    assert_allclose(table["value"], 10)
    assert table["note"].str.contains("synthetic").all()
    # Wider than the error of the national mean alone, which is all that σv² = 0 would leave.
    assert (table["mse"] > 2 * y.var() / 120).all()


def test_memory_is_linear_in_the_respondents():
    rng = np.random.default_rng(1)
    domain, x = rng.integers(2000, size=100_000), rng.normal(size=(100_000, 3))
    y = rng.normal(size=2000)[domain] + x.sum(axis=1) + rng.normal(size=100_000)
    job = make_job(domain, y, x, sizes=np.full(2000, 1e4), means=np.zeros((2000, 3)))
    tracemalloc.start()
    steps.fit(job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * y.nbytes


def test_a_covariate_that_the_fixed_model_absorbs_is_named():
    x = np.column_stack([WORLD.x[:, 0], WORLD.area[WORLD.domain, 0]])
    with pytest.raises(InputError, match=r"`x2` do not vary.*mixed"):
        WORLD.having(x=x).run(model="fixed")


@pytest.mark.parametrize(
    ("domain", "y", "words"),
    [
        (np.arange(9), np.arange(9.0), "fay_herriot"),
        (np.zeros(9, dtype=int), np.arange(9.0), "more than 1 sampled areas"),
        (np.arange(9) // 3, np.full(9, 4.0), "determine the response exactly"),
    ],
)
def test_a_sample_that_cannot_be_fitted_is_refused_with_a_remedy(domain, y, words):
    with pytest.raises(InputError, match=words):
        steps.run(make_job(domain, y, sizes=np.full(9, 100.0)))

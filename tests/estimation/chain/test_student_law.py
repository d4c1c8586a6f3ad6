"""The simultaneous ensemble under a Student law, and with expected order statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit

import comarca
from comarca.estimation import steps
from comarca.estimation.chain.inputs import Grouping
from tests.estimation.area_level.worlds import column, draw_areas
from tests.estimation.unit_level.worlds import check, draw_world, parameters
from tests.support.jobs import make_job

SIMULTANEOUS = {"ensemble": "simultaneous", "mse": "none"}
STUDENT = SIMULTANEOUS | {"effect_law": "student"}
EXPECTED = SIMULTANEOUS | {"order_statistics": "expected"}
# The expected largest of ten standard normal values, and the second (Harter 1961).
LARGEST_OF_TEN = np.array([1.53875, 1.00136])


def heavy_tailed(seed, model, domains=400, **keys):
    """t(4) effects, seen through noise of about their scale."""
    random, domain = np.random.default_rng(seed), np.arange(domains).repeat(10)
    truth = 50 + random.standard_t(4, domains)
    y = truth[domain] + random.normal(0, 3, len(domain))
    return truth, steps.run(make_job(domain, y, sizes=np.full(domains, 1e6), model=model, **keys))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mixed", "fay_herriot"])
def test_the_range_of_heavy_tailed_effects_is_within_a_fifth(model):
    runs = [heavy_tailed(seed, model, **STUDENT) for seed in range(12)]
    true_range = np.mean([np.ptp(truth) for truth, _ in runs])
    assert np.mean([np.ptp(column(r, "value")) for _, r in runs]) == pytest.approx(
        true_range, rel=0.2
    )
    assert 3 < np.median([parameters(r)["effect_degrees_of_freedom"] for _, r in runs]) < 6
    assert np.ptp(column(heavy_tailed(0, model, **SIMULTANEOUS)[1], "value")) < 0.65 * true_range


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mixed", "fay_herriot"])
def test_its_intervals_cover_in_the_tails_too(model):
    keys = STUDENT | {"mse": "bootstrap", "replicates": 25}
    covered = []
    for seed in range(5):
        truth, results = heavy_tailed(seed, model, 200, **keys)
        is_in = (column(results, "lower") <= truth) & (truth <= column(results, "upper"))
        covered.append(is_in[column(results, "value").argsort()])
    assert 0.92 < np.mean(covered) < 0.98
    assert np.mean(np.roll(covered, 5, axis=1)[:, :10]) > 0.85
    assert parameters(results, "se")["effect_degrees_of_freedom"] > 0


def test_the_figures_are_the_quantiles_of_the_law_that_is_reported():
    _, results = heavy_tailed(1, "mixed", 60, **STUDENT, order_statistics="quantiles")
    found = parameters(results)
    law = stats.t(found["effect_degrees_of_freedom"], found["intercept"], found["effect_scale"])
    assert_allclose(np.sort(column(results, "value")), law.ppf(np.arange(1, 61) / 61), atol=1e-3)


def test_without_area_variance_there_is_no_law_and_with_few_areas_a_warning():
    areas = draw_areas(count=20)
    flat = areas.run(
        y=20 + areas.x @ [1.0, -0.5], **STUDENT | {"mse": "bootstrap", "replicates": 5}
    )
    assert "effect_degrees_of_freedom" not in parameters(flat)
    assert np.isfinite(column(flat, "mse")).all()
    assert check(draw_areas(count=20, area_sd=3).run(**STUDENT), "effect_law")["attention"]


@pytest.mark.parametrize("model", ["mixed", "fay_herriot"])
def test_expected_order_statistics_are_those_of_the_tables(model):
    _, results = heavy_tailed(1, model, 10, **EXPECTED)
    found = parameters(results)
    effects = np.sort(column(results, "value"))[:-3:-1] - found["intercept"]
    assert_allclose(effects, LARGEST_OF_TEN * found["area_variance"] ** 0.5, rtol=1e-3)


@pytest.mark.parametrize(
    "keys",
    [{"model": "logit_normal", "draws": 400}, {"link": "logit"}, {"model": "beta_binomial"}],
)
def test_the_models_of_rates_take_them_too(keys):
    successes = np.array([5, 9, 14, 18, 20, 23, 27, 30, 36, 44])

    def rates(ensemble):
        job = make_job(np.arange(10), successes, trials=np.full(10, 50.0), **keys, **ensemble)
        results = steps.run(job)
        return np.sort(column(results, "value")), parameters(results)

    values, found = rates(EXPECTED)
    if "shape_a" in found:
        drawn = np.random.default_rng(0).beta(found["shape_a"], found["shape_b"], (100_000, 10))
        assert_allclose(values, np.sort(drawn).mean(axis=0), atol=2e-3)
    else:
        stretch = np.ptp(logit(values)) / np.ptp(logit(rates(SIMULTANEOUS)[0]))
        assert stretch == pytest.approx(LARGEST_OF_TEN[0] / stats.norm.ppf(10 / 11), rel=1e-4)


@pytest.mark.parametrize(
    "keys", [SIMULTANEOUS, STUDENT, {"ensemble": "rescaled"}, {"ensemble": "constrained"}]
)
def test_an_ensemble_spreads_the_effects_of_larger_areas(keys):
    regions = {"region": Grouping(tuple("abcdefghij"), np.arange(30) % 10)}
    world = draw_world(1, area_sd=2).having(sizes=np.full(30, 1e9))
    shared = {"effect_level": "region", "groupings": regions}
    results = world.run(**keys | {"mse": "bootstrap", "replicates": 5}, **shared)
    moves = (column(results, "value") - world.values(**shared)).reshape(3, 10)
    assert np.abs(moves).max() > 0.01
    assert np.isfinite(column(results, "mse")).all()
    if keys["ensemble"] != "constrained":
        assert_allclose(moves, np.broadcast_to(moves[0], moves.shape), atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"effect_law": "student"}, "`effect_law` has no effect"),
        ({"order_statistics": "expected", "ensemble": "rescaled"}, "`order_statistics` has no"),
        (STUDENT | {"link": "logit"}, "the identity link"),
        (STUDENT | {"model": "fay_herriot", "region_effect": "region"}, "independent effects"),
    ],
)
def test_what_is_refused(keys, reason):
    spec = {"survey": {"domain": "area"}, "estimate": [{"name": "e", "response": "y"} | keys]}
    with pytest.raises(comarca.InputError, match=reason):
        comarca.estimate(spec)

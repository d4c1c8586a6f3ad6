import numpy as np
import pytest
from numpy.testing import assert_allclose

from comarca import InputError
from comarca.estimation.chain.inputs import Grouping
from tests.estimation.unit_level.worlds import draw_world

WORLD = draw_world(1)
REGION = np.arange(30) % 3
KEYS = {"groupings": {"region": Grouping(("a", "b", "c"), REGION)}, "replicates": 100}
BOTH = {"aggregate": ["region", "nation"], "indicators": ["mean", "total"]}


def hajek(world, members):
    rows = members[world.domain]
    return np.average(world.y[rows], weights=world.weight[rows])


def test_larger_areas_add_up_their_domains():
    table = WORLD.run(**KEYS, **BOTH).estimates
    means, totals = (table.filter(indicator=name) for name in ("mean", "total"))
    assert means["domain"][30:].to_list() == ["region=a", "region=b", "region=c", "nation"]
    assert means["area_level"][29:].to_list() == ["domain", *["region"] * 3, "nation"]
    assert_allclose(means["value"][:30], WORLD.values())
    assert_allclose(totals["value"], means["value"] * means["population_size"])
    assert_allclose(totals["value"][30:33], np.bincount(REGION, totals["value"][:30]))
    assert totals["value"][-1] == pytest.approx(totals["value"][:30].sum())
    assert means["sample_size"][-1] == len(WORLD.y)


@pytest.mark.slow
def test_the_mse_of_the_nation_is_its_true_error():
    runs = [
        (world, world.run(**KEYS, aggregate=["nation"])) for world in map(draw_world, range(150))
    ]
    errors = [r.estimates["value"][-1] - np.average(w.truth, weights=w.sizes) for w, r in runs]
    estimated = np.mean([results.estimates["mse"][-1] for _, results in runs])
    # The true MSE is known to √(2/150) = 12%.
    assert estimated == pytest.approx(np.mean(np.square(errors)), rel=0.3)


@pytest.mark.parametrize("keys", [{}, {"ensemble": "rescaled"}, {"model": "semiparametric"}])
def test_benchmarked_regions_meet_their_direct_estimates_and_still_add_up(keys):
    table = WORLD.run(**KEYS, **BOTH, **keys, benchmark="region").estimates
    means, totals = (table.filter(indicator=name)["value"] for name in ("mean", "total"))
    assert_allclose(means[30:33], [hajek(WORLD, r == REGION) for r in range(3)], rtol=1e-12)
    assert_allclose(totals[30:33], np.bincount(REGION, means[:30] * WORLD.sizes), rtol=1e-12)
    assert_allclose(totals[:30], means[:30] * WORLD.sizes, rtol=1e-12)


def test_the_bootstrap_sees_the_noise_of_the_benchmark():
    free, tied = (
        WORLD.run(**KEYS, aggregate=["nation"], **keys).estimates
        for keys in ({}, {"benchmark": "nation"})
    )
    assert tied["value"][-1] == pytest.approx(hajek(WORLD, REGION >= 0))
    assert tied["mse"][-1] > 1.2 * free["mse"][-1]


def test_benchmarked_rates_stay_between_zero_and_one():
    binary = WORLD.having(y=(WORLD.y > 46.5) * 1.0)
    values = binary.values(**KEYS, benchmark="nation")
    assert 0 <= values.min() <= values.max() <= 1
    assert np.average(values, weights=WORLD.sizes) == pytest.approx(hajek(binary, REGION >= 0))


def test_means_of_both_signs_are_shifted_not_scaled():
    centred = WORLD.having(y=WORLD.y - 50)
    moves = centred.values(**KEYS, benchmark="nation") - centred.values()
    gap = hajek(centred, REGION >= 0) - np.average(centred.values(), weights=WORLD.sizes)
    assert_allclose(moves, gap)


def test_a_domain_observed_in_full_is_not_moved():
    sizes = WORLD.sizes.copy()
    sizes[0] = (WORLD.domain == 0).sum()
    values = WORLD.values(**KEYS, sizes=sizes, benchmark="nation")
    assert values[0] == pytest.approx(WORLD.y[WORLD.domain == 0].mean())
    assert np.average(values, weights=sizes) == pytest.approx(hajek(WORLD, REGION >= 0))


def test_a_region_without_respondents_is_left_alone_and_flagged():
    groupings = {"region": Grouping(("a", "b"), (np.arange(30) >= 28) * 1)}
    table = WORLD.run(groupings=groupings, benchmark="region", replicates=20).estimates
    assert_allclose(table["value"][-2:], WORLD.values()[-2:])
    assert table["note"][-2:].str.contains("not benchmarked").all()


def test_benchmarking_refuses_domains_without_an_estimate():
    with pytest.raises(InputError, match="2 domains have no estimate"):
        WORLD.run(model="fixed", benchmark="nation")

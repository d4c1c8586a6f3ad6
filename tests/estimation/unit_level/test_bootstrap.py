from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from comarca.estimation import steps
from comarca.estimation.chain.uncertainty import bootstrap
from comarca.estimation.unit_level import linear
from comarca.estimation.unit_level.world import PILOT_FACTOR
from tests.estimation.unit_level.worlds import check, draw_world, parameters

WORLD = draw_world(1, domains=100)


@pytest.mark.parametrize("keys", [{}, {"fit": "moments"}, {"weighted": True}, {"model": "fixed"}])
def test_the_bootstrap_agrees_with_the_formulas(keys):
    formula, drawn = WORLD.run(**keys), WORLD.run(**keys, mse="bootstrap", replicates=2000)
    ratios = (drawn.estimates["mse"] / formula.estimates["mse"]).drop_nulls().to_numpy()
    # One ratio has a Monte Carlo error of √(2/2000) = 3%, and the bootstrap lacks one g₃.
    assert_allclose(ratios, 1, atol=0.14)
    assert ratios.mean() == pytest.approx(1, abs=0.03)
    assert parameters(drawn, "se") == pytest.approx(parameters(formula, "se"), rel=0.08)


@pytest.mark.parametrize("keys", [{}, {"model": "semiparametric", "ensemble": "simultaneous"}])
def test_the_number_of_workers_changes_no_bit(keys):
    one, three = (WORLD.run(workers, **keys, mse="bootstrap") for workers in (1, 3))
    assert_frame_equal(one.estimates, three.estimates, check_exact=True)
    assert_frame_equal(one.parameters, three.parameters, check_exact=True)


def test_a_replicate_depends_on_seed_name_and_number_alone():
    def slopes(numbers, **keys):
        job = WORLD.job(mse="bootstrap", **keys)
        return steps.replicate(job, steps.fit(job), numbers).parameters["x1"]

    first = slopes(range(6))
    assert len(set(first)) == 6
    assert_allclose(slopes(range(4, 6), replicates=999), first[4:], rtol=1e-9)
    assert not np.isclose(slopes(range(6), seed=2), first).any()
    assert not np.isclose(slopes(range(6), name="other"), first).any()


def test_progress_counts_every_replicate():
    counts = []
    steps.run(WORLD.job(mse="bootstrap", replicates=120), progress=counts.append)
    assert counts == [50, 50, 20]


def test_the_residual_bootstrap_keeps_the_shape_of_the_errors():
    skewed = WORLD.having(y=WORLD.y + np.random.default_rng(1).lognormal(1, 1, len(WORLD.y)))
    normal, resampled = (skewed.run(mse=mse) for mse in ("bootstrap", "residual_bootstrap"))
    assert resampled.estimates["mse"].mean() == pytest.approx(normal.estimates["mse"].mean(), 0.1)
    of_normal, of_resampled = (parameters(r, "se")["unit_variance"] for r in (normal, resampled))
    assert of_resampled > 1.5 * of_normal


def test_semiparametric_worlds_come_from_a_wider_pilot():
    world = draw_world(1, domains=100, bend=2.0)

    def fitted(bandwidth):
        return linear.fit(world.job(model="semiparametric", bandwidth=bandwidth))

    pilot = fitted(1.0).world.trend
    same, wider = (
        np.abs(pilot - fitted(h).observed.nested.trend[0]).mean() for h in (1.0, PILOT_FACTOR)
    )
    assert wider < same / 2


def test_failed_replicates_are_counted_and_the_rest_are_used():
    job = WORLD.job(mse="bootstrap", replicates=100, trust_model=True)
    fitted = steps.fit(job)
    doomed = {job.stream("replicate", n).bit_generator.state["state"]["state"] for n in range(7)}

    def fragile(job, fitted, streams):
        if any(stream.bit_generator.state["state"]["state"] in doomed for stream in streams):
            raise np.linalg.LinAlgError
        return linear.replicate(job, fitted, streams)

    model = replace(linear.MODEL, replicate=fragile)
    errors = [bootstrap.replicate(job, model, fitted, batch) for batch in steps.batches(job)]
    results = steps.finish(job, steps.predict(job, fitted), errors)
    assert check(results, "failed_replicates")["value"] == 7
    assert check(results, "failed_replicates")["attention"]
    assert set(results.estimates["status"]) == {"unreliable"}
    survivors = steps.replicate(job, fitted, range(7, 100))
    assert_allclose(results.estimates["mse"], survivors.sums["mean"][2] / 93, rtol=1e-7)


def test_the_level_sets_the_width_and_mse_none_leaves_it_unknown():
    narrow = WORLD.run(level=0.5).estimates
    assert_allclose(narrow["upper"] - narrow["value"], 0.6744897502 * narrow["mse"].sqrt())
    assert_allclose(narrow["cv"], narrow["mse"].sqrt() / narrow["value"])
    without = WORLD.run(mse="none").estimates
    assert without.select("mse", "cv", "lower", "upper").null_count().row(0) == (100,) * 4
    assert set(without["status"]) == {"caution"}

"""Larger areas, benchmarks and ensembles on top of a fit that borrows, and what is refused."""

import pickle

import numpy as np
import polars as pl
import pytest

from comarca.errors import InputError
from comarca.estimation import steps
from comarca.releases.reuse import key_of
from tests.support.panels import (
    CATEGORIES,
    COUNTS,
    SUPPLIED,
    estimate,
    job_of,
    panel,
    rows_of,
    sizes_of,
)

TIME = {"time": "ar1", "changes": [1], "area_covariates": ["x"]}
FRAME = panel()
MODELS = pytest.mark.parametrize(
    ("keys", "mean", "total", "direct"),
    [
        (SUPPLIED, "mean", "total", pl.col("y")),
        (COUNTS, "mean", "total", pl.col("cases") / 60),
        (CATEGORIES, "share=cases", "total=cases", pl.col("cases") / 60),
    ],
    ids=["fay_herriot", "logit_normal", "multinomial"],
)


@pytest.mark.slow
@MODELS
def test_benchmarked_changes_add_up_to_the_direct_change(keys, mean, total, direct):
    more = {
        "indicators": ["mean", "total"],
        "aggregate": ["region", "nation"],
        "benchmark": "nation",
    }
    results = estimate(FRAME, keys | TIME | more, totals=sizes_of(FRAME))
    sums = FRAME.group_by("year").agg(total=(direct * pl.col("size")).sum(), size=pl.sum("size"))
    before, now = sums.sort("year")[-2:].iter_rows(named=True)
    changes = rows_of(results, f"{total}_change_1")["value"]
    assert changes.sum() == pytest.approx(now["total"] - before["total"])
    nation = rows_of(results, f"{mean}_change_1", "nation")
    assert nation["value"][0] == pytest.approx(
        now["total"] / now["size"] - before["total"] / before["size"]
    )
    assert not results.estimates["note"].str.contains("not benchmarked").any()
    assert results.estimates["mse"].min() > 0


@pytest.mark.slow
def test_the_nations_error_is_that_of_its_direct_estimate():
    """With equal domains, the intercept of each period makes the two the same figure."""
    frame = FRAME.with_columns(size=1000, variance=0.1)
    keys = {"time": "ar1", "changes": [1], "aggregate": ["nation"], "period_scales": False}
    results = estimate(frame, SUPPLIED | keys, totals=sizes_of(frame))
    for name, periods in (("mean", 1), ("mean_change_1", 2)):
        assert rows_of(results, name, "nation")["mse"][0] == pytest.approx(
            periods * 0.1 / 60, rel=0.08
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "ensemble"),
    [
        *((SUPPLIED, name) for name in ("simultaneous", "rescaled", "constrained")),
        *((COUNTS, name) for name in ("simultaneous", "constrained", "triple_goal")),
    ],
)
def test_an_ensemble_restores_the_spread_and_pays_in_the_mse(keys, ensemble):
    frame = panel(domains=200, periods=3, moving=0.25, lasting=np.zeros(200), n=30)
    best, spread = (
        rows_of(estimate(frame, keys, time="ar1", ensemble=e)) for e in ("none", ensemble)
    )
    truth = frame.filter(year=2025)["truth" if keys is SUPPLIED else "chance"].std()
    assert best["value"].std() < 0.9 * truth
    assert spread["value"].std() == pytest.approx(truth, rel=0.15)
    moved = ((spread["value"] - best["value"]) ** 2).mean()
    assert spread["mse"].mean() == pytest.approx(best["mse"].mean() + moved, rel=0.02)


@pytest.mark.slow
def test_a_fit_can_travel_and_its_key_follows_the_earlier_periods():
    job = job_of(FRAME, SUPPLIED | TIME)
    assert "mean_change_1" in steps.predict(job, pickle.loads(pickle.dumps(steps.fit(job)))).figures
    corrected = FRAME.with_columns(pl.col("y") + (pl.col("year") == 2022))
    assert (
        key_of(job_of(FRAME, SUPPLIED | TIME))
        == key_of(job)
        != key_of(job_of(corrected, SUPPLIED | TIME))
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (SUPPLIED | {"changes": [1]}, "`changes` has no effect here.* with `time`"),
        (SUPPLIED | TIME | {"ensemble": "rescaled"}, "overstate the changes"),
        (SUPPLIED | TIME | {"periods": 3, "changes": [3]}, "needs `periods` above"),
        (SUPPLIED | TIME | {"changes": [1, 1]}, "twice"),
        (SUPPLIED | TIME | {"mse": "bootstrap"}, "formula already covers"),
        (SUPPLIED | TIME | {"fit": "moments"}, "Use one of: reml, ml"),
        (SUPPLIED | {"penalty": "ridge"}, "without covariates"),
        (COUNTS | TIME | {"prior": "gamma"}, "need a mode"),
        (CATEGORIES | {"space": "bym2"}, "for the models fay_herriot, logit_normal"),
        ({"response": "y", "time": "ar1"}, "`time` has no effect here"),
    ],
)
def test_combinations_without_meaning_are_refused_with_the_reason(keys, words):
    with pytest.raises(InputError, match=words):
        estimate(FRAME, keys)

"""The quick form of benchmarks/fay_herriot.py: straight through the chain, with no linking."""

import numpy as np
import pytest

from benchmarks.coverage.area_level import AREAS, SCENARIOS, X
from comarca.estimation import steps
from tests.support.jobs import make_job

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("the model", {"fit": "reml"}),
        ("the model", {"fit": "ml"}),
        ("the model", {"fit": "moments"}),
        ("the model", {"mse": "residual_bootstrap", "replicates": 100}),
        ("the model", {"ensemble": "rescaled", "replicates": 100}),
        ("the model in logs", {"transform": "log"}),
        ("the model in angles", {"transform": "arcsine"}),
        ("incomes", {"transform": "log"}),
    ],
)
def test_intervals_cover_and_the_mse_is_honest(scenario, keys):
    rows = []
    for sample in range(80):
        truth, survey = SCENARIOS[scenario].draw(np.random.default_rng(sample))
        domain = survey.pop("area").cast(int).to_numpy()
        given = {"means": X[:, None], "sizes": np.full(AREAS, 1e5), "seed": sample}
        results = steps.run(make_job(domain, model="fay_herriot", **survey, **given, **keys))
        rows.append([truth, *results.estimates.select("value", "mse", "lower", "upper")])
    truth, value, mse, lower, upper = np.array(rows).swapaxes(0, 1)
    assert 0.93 <= ((lower <= truth) & (truth <= upper)).mean() <= 0.97
    assert mse.mean() == pytest.approx(((value - truth) ** 2).mean(), rel=0.1)

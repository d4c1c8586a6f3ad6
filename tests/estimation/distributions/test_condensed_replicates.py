"""Replicates see a large register condensed. Their errors must be those of the whole."""

from pathlib import Path

import numpy as np
import pytest

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.estimation import steps
from comarca.estimation.chain import condensed
from comarca.pipeline import job_for, link_sources
from comarca.spec import parse_spec
from tests.support.nation import COVARIATES, register, survey


@pytest.mark.slow
@pytest.mark.parametrize("predictor", ["empirical_best", "quantile_mapped", "percentile_adjusted"])
def test_the_errors_in_the_same_worlds_agree(predictor, monkeypatch):
    """A world draws its levels and its sample first, so those are the same on both sides."""
    keys = {"name": "e", "response": "income", "covariates": COVARIATES, "predictor": predictor}
    keys |= {"indicators": ["mean", "poverty_rate", "gini"], "poverty_line": 13_000}
    design = {"domain": "town", "id": "person", "household_size": "members"}
    spec = parse_spec({"survey": design, "estimate": [keys]}, Path.cwd())
    linked = link_sources(spec, {"survey": survey(), "register": register()})
    job, found = job_for(spec, spec.estimates[0], inputs_for(linked, spec.estimates[0])), []
    for most in (10**9, 0):
        monkeypatch.setattr(condensed, "MOST_CELLS_IN_A_REPLICATE", most)
        fitted, streams = steps.fit(job), [job.stream("world", k) for k in range(12)]
        found.append(steps.model_of(job.estimate).replicate(job, fitted, streams))
    assert len(fitted.world.population.cells.count) < register().height / 2
    whole, few = found
    for name, estimates in whole.estimates.items():
        error = np.sqrt(((estimates - whole.truths[name]) ** 2).mean(axis=0))
        gap = np.sqrt(((estimates - few.estimates[name]) ** 2).mean(axis=0))
        assert (gap / error)[2:].max() < 0.1  # the first two towns are simulated

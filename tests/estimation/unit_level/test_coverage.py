"""The quick form of `python -m benchmarks.coverage.unit_level`."""

import pytest

from benchmarks.coverage.unit_level import SCENARIOS, study

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("scenario", "names"),
    [
        ("normal", ["fixed", "mixed, reml", "mixed, rescaled"]),
        ("trend in w", ["semiparametric"]),
    ],
)
def test_intervals_cover_and_the_mse_is_the_true_one(scenario, names):
    country, estimates = SCENARIOS[scenario]
    found = study(country, {name: estimates[name] for name in names}, samples=40)
    for name in names:
        assert 0.93 <= found.measure(name, "coverage").value <= 0.97
        assert 0.9 <= found.measure(name, "mse_ratio").value <= 1.1

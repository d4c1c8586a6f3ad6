"""The keys by which a model of areas borrows strength, and which of them combine."""

from collections.abc import Iterator
from typing import Any

from comarca.schemas.declaration import When, always
from comarca.schemas.estimate import NATION, EstimateSpec

_WITH_TIME: When[Any] = When("with `time`", lambda estimate: estimate.time != "none")
OVER_TIME = always("time") | dict.fromkeys(
    ("periods", "period_effects", "period_scales", "sampling_correlation", "changes"), _WITH_TIME
)
EVERY_WAY = OVER_TIME | always("space", "region_effect", "penalty")


def borrowing_words(estimate: EstimateSpec) -> list[str]:
    """For a manifest."""
    keys = ("time", "space", "region_effect", "penalty")
    values = {key: getattr(estimate, key) for key in keys}
    return [f"{key} {value}" for key, value in values.items() if value not in (None, "none")]


def borrowing_conflicts(estimate: EstimateSpec) -> Iterator[str]:
    changes = estimate.changes
    if len(set(changes)) < len(changes):
        yield "`changes` names a lag twice. Name each once."
    if changes and estimate.periods and max(changes) >= estimate.periods:
        yield f"a lag of {max(changes)} needs `periods` above that. Raise it, or remove the lag."
    if changes and estimate.ensemble != "none":
        yield (
            "`changes` do not go with `ensemble`, which stretches the levels apart: differences "
            "of stretched levels overstate the changes. Give each its own [[estimate]]."
        )
    if estimate.borrows and estimate.mse == "bootstrap" and estimate.method != "bayes":
        yield (
            'mse = "bootstrap" does not go with `time`, `space`, `region_effect` or `penalty`: '
            "their formula already covers larger areas, ensembles and benchmarks. Remove `mse`."
        )
    if estimate.penalty != "none" and not (estimate.covariates or estimate.area_covariates):
        yield "`penalty` has no effect without covariates. Add some, or remove it."
    if estimate.region_effect == NATION:
        yield "`region_effect` needs several larger areas. Name their column."

"""One sample with its truth, and what the production chain makes of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.deliveries.cleaning.source import Source, read_sources
from comarca.deliveries.linking.link import link
from comarca.errors import InputError
from comarca.estimation import steps
from comarca.methods.arrays import Bools, Floats
from comarca.pipeline import job_for
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.results import Results
from comarca.spec import Spec


@dataclass(frozen=True, repr=False)
class Trial:
    """`truth` has a column `domain`, with the same codes in every sample, and one per indicator.

    A column named `estimate/indicator` or `response/indicator` takes precedence over `indicator`.
    Areas without a row are not judged.
    """

    frames: Mapping[str, pl.DataFrame]  # by role
    truth: pl.DataFrame
    sources: Mapping[str, Source] = field(default_factory=dict)  # of other roles, already read


Draw = Callable[[np.random.Generator], Trial]


@dataclass(frozen=True, repr=False)
class Record:
    """What is kept of one sample. Arrays run over the A rows of the truth."""

    # (5, A) by estimate and indicator, in the order of the fields of measures.Outcomes
    figures: dict[tuple[str, str], Floats] = field(default_factory=dict)
    areas: list[pl.DataFrame] = field(default_factory=list)  # area_level and sample_size
    parameters: list[pl.DataFrame] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # the reason, by estimate
    is_ok: dict[tuple[str, str], Bools] = field(default_factory=dict)  # (A,), as `figures`


def stream(seed: int, number: int) -> np.random.Generator:
    """A sample depends on the seed and its number alone."""
    return np.random.default_rng([seed, number])


def run_trial(spec: Spec, trial: Trial, seed: int) -> dict[str, Results | str]:
    """Each estimate's results, or the reason why this sample gives none."""
    try:
        linked = link(spec, {**read_sources(spec, trial.frames), **trial.sources})
    except InputError as error:
        return dict.fromkeys((estimate.name for estimate in spec.estimates), str(error))
    results: dict[str, Results | str] = {}
    for estimate in spec.estimates:
        try:
            job = job_for(spec, estimate, inputs_for(linked, estimate))
            results[estimate.name] = steps.run(replace(job, seed=seed))
        except (InputError, np.linalg.LinAlgError) as error:
            results[estimate.name] = str(error)
    return results


def record_sample(spec: Spec, draw: Draw, number: int) -> Record:
    """Draw a sample and estimate from it. Each sample gives the chain a new seed."""
    random = stream(spec.seed, number)
    trial = draw(random)
    results = run_trial(spec, trial, seed=int(random.integers(2**62)))
    record = Record()
    for estimate in spec.estimates:
        result = results[estimate.name]
        if isinstance(result, str):
            record.failures[estimate.name] = result
        else:
            _keep(record, estimate, result, trial.truth)
    return record


def _keep(record: Record, estimate: EstimateSpec, results: Results, truth: pl.DataFrame) -> None:
    record.parameters.append(results.parameters)
    for (indicator,), rows in results.estimates.group_by("indicator", maintain_order=True):
        true_values = truth[truth_column(truth, estimate, indicator)].cast(pl.Float64)
        rows = truth.select("domain").join(rows, on="domain", how="left", maintain_order="left")
        # A larger area that only other estimates report on is not one that this estimate missed.
        true_values = true_values.set(rows["status"].is_null(), None)
        columns = rows.select("value", true_values.alias("truth"), "mse", "lower", "upper")
        record.figures[estimate.name, indicator] = columns.to_numpy().T
        record.is_ok[estimate.name, indicator] = rows["status"].eq_missing("ok").to_numpy()
    record.areas.append(rows.select("area_level", "sample_size"))


def truth_column(truth: pl.DataFrame, estimate: EstimateSpec, indicator: str) -> str:
    names = (f"{estimate.name}/{indicator}", f"{estimate.response}/{indicator}", indicator)
    for name in names:
        if name in truth.columns:
            return name
    raise KeyError(f"The truth needs one of the columns {', '.join(names)}.")

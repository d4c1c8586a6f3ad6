"""An estimate made again without some of its respondents."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from comarca.estimation import steps
from comarca.estimation.chain.inputs import Inputs
from comarca.estimation.chain.job import Job
from comarca.estimation.disclosure.exposure import Exposure, kept_rows
from comarca.methods.arrays import Bools
from comarca.schemas.results import Results

MOST_REPLICATES = 100  # where only the errors of synthetic figures are wanted


def refit(job: Job, exposure: Exposure, workers: int = 1) -> Results | None:
    """None if the model cannot be fitted to the respondents who remain."""
    rows, estimate = kept_rows(job, exposure), job.estimate
    if not all(own.any() for own in rows):
        return None
    inputs = of_rows(job.inputs, rows[-1])
    if history := inputs.history:
        earlier = tuple(map(of_rows, history.earlier, rows[:-1]))
        inputs = replace(inputs, history=replace(history, earlier=earlier))
    if not exposure.is_whole:
        replicates = min(estimate.replicates, MOST_REPLICATES)
        estimate = estimate.model_copy(update={"replicates": replicates})
    try:
        return steps.run(replace(job, estimate=estimate, inputs=inputs), workers)
    except (ValueError, ArithmeticError):  # bad input and singular matrices are ValueErrors
        return None


def of_rows(inputs: Inputs, rows: Bools) -> Inputs:
    """Outside the sample, an array that runs over the respondents is named `of_respondent`."""
    sample = inputs.sample
    arrays: dict[str, Any] = {
        field.name: value[rows]
        for field in fields(sample)
        if isinstance(value := getattr(sample, field.name), np.ndarray)
    }
    others = {field.name: _linked(getattr(inputs, field.name), rows) for field in fields(inputs)}
    others["sample"] = replace(sample, **arrays, design=sample.design.of_rows(rows))
    if inputs.heavier_tail is not None:
        others["heavier_tail"] = inputs.heavier_tail[rows]
    return replace(inputs, **others)


def _linked(part: Any, rows: Bools) -> Any:
    if isinstance(part, tuple):
        return tuple(_linked(each, rows) for each in part)
    links = getattr(part, "of_respondent", None)
    if links is None or not is_dataclass(part) or isinstance(part, type):
        return part
    return replace(part, of_respondent=links[rows])

"""The error of a tail that was imputed beyond a top code, which no sample size removes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from comarca.estimation.chain.indicators import measure, poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures
from comarca.methods.arrays import divide
from comarca.methods.indicators import distribution


def with_tail_error(job: Job, figures: Mapping[str, Figures]) -> Mapping[str, Figures]:
    """Each figure may be off by the share by which a heavier tail moves the nation's."""
    sample, heavier = job.inputs.sample, job.inputs.heavier_tail
    if heavier is None:
        return figures
    line, widened = poverty_line(job, sample.y), dict(figures)
    for name in (name for name in job.estimate.indicators if name in figures):
        figure = figures[name]
        if figure.mse is None or figure.bounds is None:
            continue
        low, high = (
            measure(job, distribution(y, sample.weight), name, line) for y in (sample.y, heavier)
        )
        variance = (np.nan_to_num(divide(high - low, low, 0.0)) * figure.value) ** 2
        reach = (figure.bounds - figure.value) ** 2 + ndtri((1 + job.level) / 2) ** 2 * variance
        bounds = figure.value + np.array([[-1], [1]]) * np.sqrt(reach)
        widened[name] = replace(figure, mse=figure.mse + variance, bounds=bounds)
    return widened

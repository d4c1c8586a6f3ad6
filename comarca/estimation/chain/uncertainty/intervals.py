"""The range of each indicator, and intervals that stay inside it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures
from comarca.methods.arrays import Floats

_RANGES = {
    "poverty_rate": (0.0, 1.0),
    "fgt1": (0.0, 1.0),
    "fgt2": (0.0, 1.0),
    "median_poverty_gap": (0.0, 1.0),
    "gini": (0.0, 1.0),
    "s20_s80": (0.0, 1.0),
    "s80_s20": (1.0, np.inf),
}


def is_rate(job: Job, name: str, figure: Figures) -> bool:
    return figure.is_rate or name == "poverty_rate" or (name == "mean" and job.has_binary_response)


def range_of(job: Job, name: str, figure: Figures) -> tuple[float, float | Floats]:
    """A level, such as a mean, counts as non-negative if every response is."""
    sizes = job.inputs.domains.sizes
    if name in job.own_indicators or figure.change_in is not None:
        return -np.inf, np.inf
    if is_rate(job, name, figure):
        return 0.0, 1.0
    if name == "total" and job.has_binary_response and sizes is not None:
        return 0.0, job.areas.sums(sizes)
    return _RANGES.get(name, (0.0 if job.inputs.sample.y.min() >= 0 else -np.inf, np.inf))


def with_intervals(job: Job, figures: Mapping[str, Figures]) -> dict[str, Figures]:
    return {name: _with_interval(job, name, figure) for name, figure in figures.items()}


def _with_interval(job: Job, name: str, figure: Figures) -> Figures:
    if job.estimate.uncertainty == "none" or figure.mse is None:
        return replace(figure, mse=None, bounds=None)
    value = figure.value
    mse = np.where(np.isfinite(value), figure.mse, np.nan)
    bounds = figure.bounds
    if bounds is None:
        bounds = value + np.outer([-1, 1], ndtri((1 + job.level) / 2) * np.sqrt(mse))
    low, high = range_of(job, name, figure)
    # A value outside the range (negative incomes can push a Gini past one) keeps its interval.
    lower = np.where(value >= low, np.maximum(bounds[0], low), bounds[0])
    upper = np.where(value <= high, np.minimum(bounds[1], high), bounds[1])
    bounds = np.stack([np.minimum(lower, value), np.maximum(upper, value)])
    return replace(figure, mse=mse, bounds=bounds)

"""Quality flags, from the thresholds in the spec's `[quality]`."""

from collections.abc import Iterator

import numpy as np

from comarca.estimation.chain.dominance import is_dominated
from comarca.estimation.chain.findings import Note
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Prediction
from comarca.estimation.chain.uncertainty.intervals import is_rate, range_of
from comarca.methods.arrays import Bools, Floats, divide


def quality_notes(job: Job, prediction: Prediction) -> tuple[Note, ...]:
    notes = [*_disclosure_notes(job, prediction.is_unpooled), *_sample_notes(job)]
    for name, figure in prediction.figures.items():
        notes += _precision_notes(job, name, figure)
        notes += _direction_notes(name, figure)
    return tuple(notes)


def is_small_population(job: Job) -> Bools:
    """(A,) too few units to publish anything about."""
    sizes = job.inputs.domains.sizes
    if sizes is None:
        return np.zeros(len(job.areas), dtype=bool)
    return job.areas.sums(sizes) < job.quality.confidential_population


def has_few_respondents(job: Job) -> Bools:
    """(A,) too few to publish a figure that rests on them alone."""
    respondents = job.areas.sums(job.sample_sizes)
    return (respondents > 0) & (respondents < job.quality.confidential_respondents)


def _disclosure_notes(job: Job, is_unpooled: bool) -> Iterator[Note]:
    quality = job.quality
    text = f"fewer than {quality.confidential_population} units in the population"
    yield Note(text, is_small_population(job), "confidential")
    if is_unpooled:
        text = f"rests on fewer than {quality.confidential_respondents} respondents"
        yield Note(text, has_few_respondents(job), "confidential")
        yield Note("a few respondents dominate it", is_dominated(job), "confidential")


def _sample_notes(job: Job) -> Iterator[Note]:
    respondents, quality = job.areas.sums(job.sample_sizes), job.quality
    yield Note("no respondents", respondents == 0)
    if job.estimate.offer.is_design_based:
        is_sample = (respondents > 0) & ~job.is_fully_observed
        poor = is_sample & (respondents < quality.unreliable_respondents)
        weak = is_sample & (respondents < quality.caution_respondents) & ~poor
        yield Note(f"under {quality.unreliable_respondents} respondents", poor, "unreliable")
        yield Note(f"under {quality.caution_respondents} respondents", weak, "caution")


def _precision_notes(job: Job, name: str, figure: Figures) -> Iterator[Note]:
    value, quality = figure.value, job.quality
    known = np.isfinite(value)
    yield Note("no estimate", ~known, "missing", name)
    low, high = range_of(job, name, figure)
    outside = (value < low - 1e-9) | (value > high * (1 + 1e-9))
    yield Note("outside the indicator's usual range", outside, "unreliable", name)
    se = np.sqrt(figure.mse) if figure.mse is not None else np.full(len(value), np.nan)
    yield Note("its error is unknown", known & np.isnan(se), "caution", name)
    if not job.estimate.offer.is_design_based:  # which has a graver note of its own
        seems_exact = (se == 0) & ~job.is_fully_observed
        yield Note("tied responses hide its error", seems_exact, "caution", name)
    if quality.caution_rate_se and quality.unreliable_rate_se and is_rate(job, name, figure):
        limits = (quality.caution_rate_se, quality.unreliable_rate_se)
        yield from _limit_notes(name, se, limits, "standard error above {:g}")
        return
    size, words = value, "CV above {:.1%}"
    if figure.change_in is not None:  # a change near zero has a huge CV, however well it is known
        size, words = figure.change_in, "standard error above {:.1%} of the level"
    relative = np.where(se > 0, divide(se, np.abs(size), np.inf), 0.0)
    yield from _limit_notes(name, relative, (quality.caution_cv, quality.unreliable_cv), words)


def _direction_notes(name: str, figure: Figures) -> Iterator[Note]:
    if figure.change_in is not None and figure.bounds is not None:
        lower, upper = figure.bounds
        yield Note("up: differs from zero", lower > 0, "ok", name)
        yield Note("down: differs from zero", upper < 0, "ok", name)
        yield Note("does not differ from zero", (lower <= 0) & (upper >= 0), "ok", name)


def _limit_notes(
    name: str, measure: Floats, limits: tuple[float, float], wording: str
) -> Iterator[Note]:
    caution, unreliable = limits
    yield Note(wording.format(unreliable), measure > unreliable, "unreliable", name)
    between = (measure > caution) & (measure <= unreliable)
    yield Note(wording.format(caution), between, "caution", name)

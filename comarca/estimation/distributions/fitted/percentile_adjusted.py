"""Predictions stretched towards the survey's percentiles (Veijanen and Lehtonen 2011, § 3)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.findings import Findings, Note, Series
from comarca.estimation.chain.indicators import poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Prediction, Replicates
from comarca.estimation.distributions.fitted.fitted_value_rows import (
    Scores,
    as_responses,
    measured,
    predicted_scores,
)
from comarca.estimation.distributions.fitted.fitted_values import (
    PointFit,
    SampleFit,
    Units,
    fit_points,
    outlook,
    predict_points,
    replicate_points,
)
from comarca.estimation.distributions.options import DistributionKeys
from comarca.estimation.distributions.outputs import Estimated
from comarca.estimation.distributions.population import require_cells
from comarca.methods.arrays import Floats, Ints
from comarca.methods.distributions.percentile_adjustment import (
    Adjustment,
    NoSpreadError,
    fit_adjustment,
)
from comarca.methods.indicators import Distributions
from comarca.methods.numerics.ragged import blocks_of, sorted_rows
from comarca.schemas.indicators import WITH_POVERTY_LINE

GAP = "median_poverty_gap"
HIGHEST_FOR_THE_GAP = 50
# A chart's points are means over this many domains at least, so that none is a respondent's value.
FEWEST_DOMAINS_IN_A_CHART = 3


def fit(job: Job) -> PointFit:
    return fit_points(job, require_cells(job))


def predict(job: Job, fitted: PointFit) -> Prediction:
    # A domain's intercept comes from its own respondents alone.
    prediction = predict_points(job, fitted, _estimate, is_unpooled=True)
    respondents = _respondents(job, fitted.observed)
    note = Note("adjusted as far as the average sampled domain", respondents == 0)
    own = Findings(
        notes=(note, *_overshoot_notes(job, respondents)),
        series=_chart(job, fitted.units, fitted.observed),
    )
    return replace(prediction, findings=prediction.findings + own)


def replicate(job: Job, fitted: PointFit, streams: Sequence[np.random.Generator]) -> Replicates:
    return replicate_points(job, fitted, streams, _estimate)


def _overshoot_notes(job: Job, respondents: Floats) -> tuple[Note, ...]:
    """A rate that a few respondents pushed up has a low CV, and is then the furthest off."""
    fewest = job.quality.caution_respondents
    is_few = (respondents > 0) & (respondents < fewest) & ~job.is_census
    text = f"rests on under {fewest} respondents, so a high figure overshoots: use quantile_mapped"
    names = (name for name in job.estimate.indicators if name in WITH_POVERTY_LINE)
    return tuple(Note(text, is_few, "caution", name) for name in names)


def _estimate(job: Job, units: Units, fit: SampleFit) -> Estimated:
    names, line = job.estimate.indicators, poverty_line(job, fit.y)
    scores, respondents = predicted_scores(units, fit), _respondents(job, fit)
    predicted, observed = _log_percentiles(job, scores, fit)
    figures: dict[str, Floats] = {}
    parameters = {}
    for parameter, (chosen, columns) in _fits(job).items():
        adjustment = _adjustment(job, predicted[:, columns], observed[:, columns], respondents)
        rows = as_responses(scores, fit, partial(_adjusted, adjustment))
        figures |= measured(job, rows, fit, chosen, line)
        parameters[parameter] = np.array([adjustment.slope])
    return Estimated({name: figures[name] for name in names}, line, parameters)


def _fits(job: Job) -> dict[str, tuple[list[str], slice]]:
    """By the name of its slope: each fit's indicators, and its columns of the 99 percentiles."""
    (low, high), names = job.keys(DistributionKeys).percentiles, job.estimate.indicators
    fits = {}
    if others := [name for name in names if name != GAP]:
        fits["percentile_slope"] = others, slice(low - 1, high)
    if GAP in names:
        start = low - 1 if low < HIGHEST_FOR_THE_GAP else 0
        parameter = f"percentile_slope:{GAP}" if others else "percentile_slope"
        fits[parameter] = [GAP], slice(start, min(high, HIGHEST_FOR_THE_GAP))
    return fits


def _respondents(job: Job, fit: SampleFit) -> Floats:
    domain = job.inputs.sample.domain[fit.regression.rows]
    return np.bincount(domain, minlength=job.domain_count).astype(float)


def _log_percentiles(job: Job, scores: Scores, fit: SampleFit) -> tuple[Floats, Floats]:
    """(D, 99) of the positive predictions and of the positive responses."""
    sample, rows, shares = job.inputs.sample, fit.regression.rows, np.arange(1, 100) / 100
    predicted, observed = np.zeros((2, job.domain_count, len(shares)))
    for domains, part in scores.rows:
        values = Distributions(np.exp(part.values), part.weights)
        predicted[domains] = np.log(values.quantiles(shares).clip(np.finfo(float).tiny))
    blocks = blocks_of(sample.domain[rows], job.domain_count)
    for domains, part in sorted_rows(blocks, fit.y[rows], sample.weight[rows]):
        observed[domains] = np.log(part.quantiles(shares))
    return predicted, observed


def _adjustment(job: Job, predicted: Floats, observed: Floats, respondents: Floats) -> Adjustment:
    try:
        return fit_adjustment(predicted, observed, respondents)
    except NoSpreadError:
        raise InputError(
            f"Estimate `{job.estimate.name}`: the predictions do not vary within domains over "
            "these percentiles, so there is nothing to adjust. Add `covariates` that differ "
            "between the units of a domain, or use quantile_mapped."
        ) from None


def _adjusted(adjustment: Adjustment, domains: Ints, scores: Floats) -> Floats:
    centred = scores - adjustment.before[domains, None]
    return adjustment.after[domains, None] + adjustment.slope * centred


def _chart(job: Job, units: Units, fit: SampleFit) -> tuple[Series, ...]:
    """Geometric means of each percentile over domains, with the weights of the fit."""
    respondents = _respondents(job, fit)
    if (respondents > 1).sum() < FEWEST_DOMAINS_IN_A_CHART:
        return ()
    _, columns = next(iter(_fits(job).values()))
    both = _log_percentiles(job, predicted_scores(units, fit), fit)
    predicted, observed = (percentiles[:, columns] for percentiles in both)
    adjustment = _adjustment(job, predicted, observed, respondents)
    adjusted = _adjusted(adjustment, np.arange(job.domain_count), predicted)
    before, after, survey = (
        np.exp(np.average(logs, axis=0, weights=(respondents - 1).clip(0)))
        for logs in (predicted, adjusted, observed)
    )
    return (
        Series("percentile_fit", before, survey, "before"),
        Series("percentile_fit", after, survey, "after"),
    )


MODEL = Model(fit, predict, replicate, outlook=outlook)

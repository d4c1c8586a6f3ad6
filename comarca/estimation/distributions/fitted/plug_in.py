"""The ordinary predictor: the indicators of the fitted values (Veijanen and Lehtonen 2011, § 2)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.indicators import poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Prediction, Replicates
from comarca.estimation.distributions.fitted.fitted_value_rows import (
    as_responses,
    measured,
    predicted_scores,
    scores_of,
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
from comarca.methods.numerics.ragged import blocks_of
from comarca.schemas.indicators import LINEAR


def fit(job: Job) -> PointFit:
    return fit_points(job, require_cells(job))


def predict(job: Job, fitted: PointFit) -> Prediction:
    prediction = predict_points(job, fitted, _estimate, job.estimate.model == "fixed")
    return replace(prediction, findings=prediction.findings + _known_biases(job))


def replicate(job: Job, fitted: PointFit, streams: Sequence[np.random.Generator]) -> Replicates:
    return replicate_points(job, fitted, streams, _estimate)


def _estimate(job: Job, units: Units, fit: SampleFit) -> Estimated:
    names, line = job.estimate.indicators, poverty_line(job, fit.y)
    rows = as_responses(predicted_scores(units, fit), fit)
    if not job.keys(DistributionKeys).ratio_correction:
        return Estimated(measured(job, rows, fit, names, line), line, {})
    figures = measured(job, rows, fit, tuple(dict.fromkeys([*names, "mean"])), line)
    ratio = _ratio(job, fit)
    means = figures["mean"][: job.domain_count] * np.where(job.is_census, 1, ratio)
    figures |= job.areas.linear([name for name in names if name in LINEAR], means)
    parameters = {"ratio_correction": np.array([ratio])}
    return Estimated({name: figures[name] for name in names}, line, parameters)


def _ratio(job: Job, fit: SampleFit) -> float:
    """RAST: what makes the respondents' predictions add up to their responses, with weights."""
    sample = job.inputs.sample
    rows = np.flatnonzero(np.isfinite(fit.unit_fit.levels[0, sample.domain]))
    domain, weights = sample.domain[rows], sample.weight[rows]
    scores = scores_of(fit, sample.x[rows], domain, weights, blocks_of(domain, job.domain_count))
    predicted = sum(part.mean @ part.total_weight for _, part in as_responses(scores, fit))
    observed = weights @ fit.y[rows]
    if predicted * observed <= 0:
        raise InputError(
            f"Estimate `{job.estimate.name}`: the respondents' predictions and responses add up "
            "to totals of different sign, or to zero. Remove `ratio_correction`."
        )
    return float(observed / predicted)


def _known_biases(job: Job) -> Findings:
    estimate = job.keys(DistributionKeys)
    is_geometric = estimate.scale == "log" and not estimate.ratio_correction
    open_areas = ~job.is_fully_observed
    notes = tuple(
        Note("biased low: set ratio_correction = true", open_areas, "caution", name)
        if name in LINEAR
        else Note("biased: predictions vary less than responses", open_areas, "caution", name)
        for name in estimate.indicators
        if name not in LINEAR or (is_geometric and estimate.benchmark is None)
    )
    if all(name in LINEAR for name in estimate.indicators):
        return Findings(notes=notes)
    verdict = (
        "plug_in leaves out what the model does not explain, so it understates poverty and "
        "inequality. Publish percentile_adjusted or quantile_mapped instead."
    )
    return Findings(checks=(Check("plug_in_bias", None, verdict, True),), notes=notes)


MODEL = Model(fit, predict, replicate, outlook=outlook)

"""Rates from a fixed, mixed or semiparametric fit under the logit link.

A domain's rate is what was observed, plus the mean probability of the register's other units,
averaged over the law of the area effect given the sample (Jiang and Lahiri 2001).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from comarca.estimation.findings import Findings, Note
from comarca.estimation.job import Job
from comarca.estimation.logistic import Logistic, fit_to_survey, smoother_at
from comarca.estimation.logistic_findings import describe_logistic, parameter_values
from comarca.estimation.model import Figures, Model, Prediction, Replicates
from comarca.estimation.rate_counts import Counts, count_answers, describe_counts, refusal
from comarca.estimation.regression_world import PILOT_FACTOR
from comarca.methods.arrays import Floats, Ints, divide
from comarca.methods.bandwidth import leave_one_out
from comarca.methods.logistic_mixed import LogisticFit, fit_logistic, working_model
from comarca.methods.logit_normal import hermite_rule, odds_of
from comarca.methods.nested_error import fit_nested


@dataclass(frozen=True, repr=False)
class Rest:
    """The unseen units: the register's cells, and the respondents with a negative share."""

    x: Floats  # (p, m) on the fit's scale
    domain: Ints  # (m,)
    shares: sparse.csr_array  # (D, m) each row adds up to one, or to zero in a census

    def odds(self, slopes: Floats, trend: Floats) -> Floats:
        return odds_of(slopes @ self.x + trend.take(self.domain))


@dataclass(frozen=True, repr=False)
class World:
    """The truth of the bootstrap, whose slopes are the fit's."""

    trend: Floats  # (D,) NaN for an unsampled domain under the fixed model
    effect_sd: Floats  # (D,)


@dataclass(frozen=True, repr=False)
class LogitFit:
    counts: Counts
    model: Logistic
    observed: LogisticFit
    mixed: LogisticFit | None
    rest: Rest
    world: World


def fit(job: Job) -> LogitFit:
    counts = count_answers(job)
    model, observed, mixed = fit_to_survey(job, counts)
    rest = _rest(job, counts, model)
    return LogitFit(counts, model, observed, mixed, rest, _world(job, model, observed, mixed))


def predict(job: Job, fitted: LogitFit) -> Prediction:
    counts, model, observed = fitted.counts, fitted.model, fitted.observed
    rest = _rest_rates(fitted, observed)
    values = job.areas.linear(job.estimate.indicators, counts.whole(counts.direct[0], rest))
    figures = {name: Figures(value, is_rate=name == "mean") for name, value in values.items()}
    text = "the respondents within reach all gave one answer, so the fitted rate is 0 or 1"
    extreme = Note(text, ((rest == 0) | (rest == 1)) & ~job.is_census, "unreliable")
    finite = observed.finite_trend(model.data)
    trend = observed.trend_everywhere(model.data, model.smoother).clip(finite.min(), finite.max())
    findings = (
        describe_logistic(job, model, observed, fitted.mixed, trend)
        + describe_counts(job, counts)
        + Findings(notes=(extreme,))
    )
    is_unpooled = job.estimate.model == "fixed" or model.bandwidth == 0
    return Prediction(figures, findings, {"mean": counts.direct[0]}, is_unpooled=is_unpooled)


def replicate(job: Job, fitted: LogitFit, streams: Sequence[np.random.Generator]) -> Replicates:
    estimates, truths, direct, parameters = zip(
        *(_replicate(job, fitted, stream) for stream in streams), strict=True
    )
    return Replicates(
        estimates=job.areas.linear(job.estimate.indicators, np.stack(estimates)),
        truths=job.areas.linear(job.estimate.indicators, np.stack(truths)),
        parameters={name: np.array([p[name] for p in parameters]) for name in parameters[0]},
        direct={"mean": np.stack(direct)},
    )


def _replicate(
    job: Job, fitted: LogitFit, stream: np.random.Generator
) -> tuple[Floats, Floats, Floats, dict[str, float]]:
    """Estimates, truths, direct estimates and parameters."""
    model, world, point = fitted.model, fitted.world, fitted.observed.point
    levels = world.trend + world.effect_sd * stream.standard_normal(job.domain_count)
    logits = point.slopes @ model.data.x + levels[model.data.sampled][model.data.member]
    data = model.with_response(
        _answers(job, fitted.counts, expit(logits)[model.pooled_row], stream)
    )
    if not 0 < data.successes.sum() < data.trials.sum():
        raise ArithmeticError("the replicate has one outcome only")
    direct = np.full(job.domain_count, np.nan)
    direct[data.sampled] = data.sums(data.successes) / data.sums(data.trials)
    start = replace(point, trend=world.trend[data.sampled], modes=np.zeros(len(data.sampled)))
    refit = fit_logistic(data, model.smoother, start, roughly=True)
    truths = _true_rates(fitted, levels, direct, stream)
    estimates = fitted.counts.whole(direct, _rest_rates(fitted, refit))
    return estimates, truths, direct, parameter_values(job, model, refit)


def _answers(job: Job, counts: Counts, chances: Floats, stream: np.random.Generator) -> Floats:
    sample = job.inputs.sample
    if sample.trials is not None:
        whole = np.maximum(sample.trials.round(), 1).astype(np.int64)
        return np.asarray(stream.binomial(whole, chances) * sample.trials / whole)
    luck = stream.random(len(chances))
    if counts.cluster_correlation:
        # Two respondents who both take their cluster's luck answer alike.
        shared = stream.random(len(sample.design.stratum_of_cluster))[sample.design.cluster]
        luck = np.where(stream.random(len(luck)) < counts.cluster_correlation**0.5, shared, luck)
    return (luck < chances).astype(float)


def _true_rates(
    fitted: LogitFit, levels: Floats, direct: Floats, stream: np.random.Generator
) -> Floats:
    """The unseen units' successes are binomial with the mean and variance of their sum."""
    counts, rest = fitted.counts, fitted.rest
    failing = 1 / (1 + rest.odds(fitted.observed.point.slopes, np.nan_to_num(levels)))
    rates = (rest.shares @ (1 - failing)).clip(0, 1)
    if counts.unseen_units is not None:
        unit_variance = rest.shares @ (failing * (1 - failing))
        evenness = divide(rates * (1 - rates), unit_variance, 1.0).clip(1, 1e6)
        counts = replace(counts, unseen_units=(counts.unseen_units * evenness).round().astype(int))
    return np.where(np.isnan(levels), np.nan, counts.draw_whole(direct, rates, stream))


def _rest_rates(fitted: LogitFit, fit: LogisticFit) -> Floats:
    """(D,) rounded, so that an infinite level gives exactly 0 or 1."""
    data, rest = fitted.model.data, fitted.rest
    points, log_weights = hermite_rule(len(fit.nodes))
    nodes = np.outer(points, np.full(data.groups, fit.area_variance**0.5))
    masses = np.outer(np.exp(log_weights - points**2 / 2), np.ones(data.groups))
    nodes[:, data.sampled], masses[:, data.sampled] = fit.nodes, fit.masses
    odds = rest.odds(fit.point.slopes, fit.trend_everywhere(data, fitted.model.smoother))
    rates = np.zeros(data.groups)
    for effects, mass in zip(nodes, masses, strict=True):
        chances = np.exp(-effects).take(rest.domain)
        chances += odds
        rates += mass * (rest.shares @ np.divide(odds, chances, out=chances))
    return np.where(np.abs(rates - 0.5) > 0.5 - 1e-8, rates.round().clip(0, 1), rates)


def _rest(job: Job, counts: Counts, model: Logistic) -> Rest:
    cells, means, sizes = job.inputs.cells, job.inputs.means, job.inputs.domains.sizes
    if job.estimate.is_area_level and means is not None:
        x, domain = ((means - model.centre) / model.scale).T, np.arange(job.domain_count)
        return Rest(x, domain, sparse.eye_array(job.domain_count, format="csr"))
    if cells is None or sizes is None:
        raise refusal(job, 'link = "logit" predicts unit by unit. Add a [register].')
    data = model.data
    seen = data.sampled[data.member]
    persons = cells.count if cells.persons is None else cells.count * cells.persons
    of_respondents = (1 - counts.unseen[seen]) * data.trials / counts.trials[seen]
    domain = np.append(cells.domain, seen)
    shares = np.append(persons / sizes[cells.domain], -of_respondents)
    shares = divide(shares, counts.unseen[domain], 0.0)
    matrix = sparse.csr_array((shares, (domain, np.arange(len(domain)))), (len(sizes), len(domain)))
    return Rest(np.hstack([((cells.x - model.centre) / model.scale).T, data.x]), domain, matrix)


def _world(job: Job, model: Logistic, fit: LogisticFit, mixed: LogisticFit | None) -> World:
    data, smoother = model.data, model.smoother
    variances = np.zeros(data.groups)
    if fit.point.variance > 0:
        # The mean of the variances that an estimate of zero leaves plausible.
        least = float(np.sqrt(4 / np.pi / (fit.information @ fit.information)))
        variances += max(fit.area_variance, least)
    trend = fit.trend_everywhere(data, smoother)
    if mixed is not None and model.bandwidth is not None and np.isfinite(model.bandwidth):
        pilot = smoother_at(job, data, PILOT_FACTOR * model.bandwidth)
        trend = pilot.from_others(fit.weights, fit.levels[None])[0]
        trend[data.sampled] = pilot.smooth(fit.weights, fit.levels[None])[0]
        # A narrow bandwidth leaves little to σ², yet says little about a domain it has not seen.
        design, sample = working_model(data, mixed)
        unseen = leave_one_out(design, sample, smoother, fit_nested(design, sample, smoother))
        variances = np.maximum(
            variances, design.spread(np.zeros(len(data.sampled)), unseen.variance)
        )
    # An infinite level would give the same sample every time, and an MSE of zero.
    finite = fit.finite_trend(data)
    trend[data.sampled] = np.where(fit.is_infinite, finite, trend[data.sampled])
    return World(trend.clip(finite.min(), finite.max()), np.sqrt(variances))


MODEL = Model(fit, predict, replicate)

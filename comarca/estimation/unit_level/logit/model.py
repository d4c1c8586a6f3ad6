"""Rates from a fixed, mixed or semiparametric fit under the logit link, and their bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from comarca.estimation.binomial.counts import Counts
from comarca.estimation.binomial.figures import (
    Chances,
    Replicate,
    as_replicates,
    predict_rates,
    spread_rates,
)
from comarca.estimation.chain.findings import Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Outlook, Prediction, Replicates, Values
from comarca.estimation.unit_level.logit.cluster_prediction import cluster_chances, drawn_chances
from comarca.estimation.unit_level.logit.findings import describe_logistic, parameter_values
from comarca.estimation.unit_level.logit.fit import (
    Logistic,
    fit_to_survey,
    pooled_fit,
    refit,
    smoother_at,
)
from comarca.estimation.unit_level.logit.nesting import Nesting, nesting_of
from comarca.estimation.unit_level.logit.prediction import Rest, chances_of, rest_of, true_rates
from comarca.estimation.unit_level.survey_design import shares_of_clusters
from comarca.estimation.unit_level.world import PILOT_FACTOR
from comarca.methods.arrays import Floats, divide, group_sums
from comarca.methods.unit_level.links.logistic_mixed import LogisticFit, working_model
from comarca.methods.unit_level.nested_error import fit_nested
from comarca.methods.unit_level.smooth.bandwidth import leave_one_out
from comarca.methods.unit_level.twofold import ClusterShares

FEWEST_TO_POOL = 5


@dataclass(frozen=True, repr=False)
class World:
    """The truth of the bootstrap, whose slopes are the fit's."""

    trend: Floats  # (D,) NaN for an unsampled domain under the fixed model
    effect_sd: Floats  # (D,)
    cluster_variance: float


@dataclass(frozen=True, repr=False)
class LogitFit:
    nesting: Nesting
    model: Logistic
    observed: LogisticFit
    mixed: LogisticFit | None
    rest: Rest
    world: World
    shares: ClusterShares | None  # if clusters have effects

    @property
    def counts(self) -> Counts:
        return self.nesting.counts

    def chances(self, fit: LogisticFit, is_replicate: bool) -> Chances:
        if self.shares is None:
            return chances_of(self.model, fit, self.rest, is_replicate)
        return cluster_chances(self.model, fit, self.rest, self.shares, is_replicate)


def fit(job: Job) -> LogitFit:
    nesting = nesting_of(job)
    model, observed, mixed = fit_to_survey(job, nesting)
    rest, world = rest_of(job, nesting.counts, model), world_of(job, model, observed, mixed)
    shares = None if nesting.cluster is None else shares_of_clusters(job, nesting.cluster)
    return LogitFit(nesting, model, observed, mixed, rest, world, shares)


def predict(job: Job, fitted: LogitFit) -> Prediction:
    counts, model, observed = fitted.counts, fitted.model, fitted.observed
    chances = fitted.chances(observed, is_replicate=False)
    prediction = predict_rates(job, counts, chances)
    text = "the fitted rate is 0 or 1, as when the respondents it rests on all gave one answer"
    extreme = Note(text, np.isin(chances.means, (0, 1)) & ~job.is_census, "unreliable")
    findings = describe_logistic(job, model, observed, fitted.mixed)
    is_unpooled = job.estimate.model == "fixed" or model.bandwidth == 0
    notes = (extreme, _overshoot(job, counts)) if is_unpooled else (extreme,)
    return replace(
        prediction,
        findings=findings + prediction.findings + Findings(notes=notes),
        gaps=gaps_to_direct(
            job, counts.direct[0], {k: f.value for k, f in prediction.figures.items()}
        ),
        is_unpooled=is_unpooled,
    )


def _overshoot(job: Job, counts: Counts) -> Note:
    """A rate that a few respondents pushed up has a low CV, and is then the furthest off."""
    fewest, effective = job.quality.caution_respondents, job.areas.sums(counts.trials)
    text = f"rests on under {fewest} effective respondents, so a high rate overshoots: use mixed"
    return Note(text, (effective > 0) & (effective < fewest) & ~job.is_fully_observed, "caution")


def replicate(job: Job, fitted: LogitFit, streams: Sequence[np.random.Generator]) -> Replicates:
    worlds = as_replicates(job, [_replicate(job, fitted, stream) for stream in streams])
    return replace(worlds, gaps=gaps_to_direct(job, worlds.direct["mean"], worlds.estimates))


def gaps_to_direct(job: Job, direct: Floats, estimates: Values) -> Values:
    """(..., A) the areas' direct estimates, from the domains', less the model's."""
    sample, sizes = job.inputs.sample, job.inputs.domains.sizes
    if job.estimate.is_area_level or sizes is None:
        return {}
    weights = group_sums(sample.weight, sample.domain, job.domain_count)
    rates = divide(job.areas.sums(np.nan_to_num(direct) * weights), job.areas.sums(weights))
    found = {"mean": rates, "total": rates * job.areas.sums(sizes)}
    return {name: found[name] - values for name, values in estimates.items()}


def _replicate(job: Job, fitted: LogitFit, stream: np.random.Generator) -> Replicate:
    model, world, point = fitted.model, fitted.world, fitted.observed.point
    levels = world.trend + world.effect_sd * stream.standard_normal(job.domain_count)
    logits = model.data.logits(point.slopes, levels[model.data.sampled])
    unseen = None
    if fitted.shares is not None and (clusters := model.data.clusters) is not None:
        effects = world.cluster_variance**0.5 * stream.standard_normal(len(clusters.group))
        logits += effects[clusters.of_row]
        odds = fitted.rest.odds(point.slopes, np.nan_to_num(levels))
        unseen = drawn_chances(
            fitted.rest, fitted.shares, odds, effects, world.cluster_variance, stream
        )
    answers = draw_answers(job, fitted.nesting, expit(logits)[model.pooled_row], stream)
    data = model.with_response(answers)
    direct = np.full(job.domain_count, np.nan)
    direct[data.sampled] = np.divide(*map(data.sums, data.in_population))
    counts = fitted.counts.with_direct(direct)
    model, again = refit(model, data, point, world.trend)
    truths = true_rates(counts, fitted.rest, point.slopes, levels, stream, unseen)
    chances = replace(fitted, model=model).chances(again, is_replicate=True)
    estimates = spread_rates(job, counts, chances, stream)
    return Replicate(estimates, truths, direct, parameter_values(job, model, again))


def draw_answers(
    job: Job, nesting: Nesting, chances: Floats, stream: np.random.Generator
) -> Floats:
    sample, counts = job.inputs.sample, nesting.counts
    if sample.trials is not None:
        whole = np.maximum(sample.trials.round(), 1).astype(np.int64)
        return np.asarray(stream.binomial(whole, chances) * sample.trials / whole)
    luck = stream.random(len(chances))
    if counts.cluster_correlation:
        # Two respondents who both take their group's luck answer alike.
        shared = stream.random(nesting.fellows.max() + 1)[nesting.fellows]
        luck = np.where(stream.random(len(luck)) < counts.cluster_correlation**0.5, shared, luck)
    return (luck < chances).astype(float)


def world_of(job: Job, model: Logistic, fit: LogisticFit, mixed: LogisticFit | None) -> World:
    data, smoother = model.data, model.smoother
    variances = np.full(data.groups, fit.plausible_variance(smoother))
    trend = fit.trend_everywhere(data, smoother)
    if mixed is not None and model.bandwidth is not None and np.isfinite(model.bandwidth):
        pilot = smoother_at(job, model, PILOT_FACTOR * model.bandwidth)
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
    trend = trend.clip(finite.min(), finite.max())
    is_unpooled = job.estimate.model == "fixed" and len(data.sampled) >= FEWEST_TO_POOL
    if is_unpooled and not job.estimate.trust_model:
        # A rate that chance took near 0 or 1 would have too little noise in a world of its own.
        pooled = pooled_fit(job, model)
        effects = (pooled.masses * pooled.nodes).sum(axis=0)
        trend[data.sampled] = pooled.point.trend + effects
        variances[data.sampled] = (pooled.masses * (pooled.nodes - effects) ** 2).sum(axis=0)
    return World(trend, np.sqrt(variances), (mixed or fit).cluster_variance)


def outlook(fitted: LogitFit) -> Outlook:
    return Outlook((fitted.observed.point.slopes / fitted.model.scale)[None])


MODEL = Model(fit, predict, replicate, outlook=outlook)

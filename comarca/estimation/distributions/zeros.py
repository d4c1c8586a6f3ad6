"""Responses that are zero or negative: one share for all units, or a logit model of who has them.

The two-part model is that of Karlberg (2000), with area effects in both parts as in Chandra and Sud
(2012). Its first part is the estimate's own model under the logit link.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from comarca.errors import InputError, quoted
from comarca.estimation.chain.findings import Check, Findings, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.distributions.options import DistributionKeys
from comarca.estimation.unit_level.logit.findings import parameter_values
from comarca.estimation.unit_level.logit.fit import (
    LARGEST_SLOPE_ERROR,
    Logistic,
    fit_to_survey,
    refit,
    slope_errors,
)
from comarca.estimation.unit_level.logit.model import World, draw_answers, world_of
from comarca.estimation.unit_level.logit.nesting import Nesting, nesting_of
from comarca.estimation.unit_level.logit.prediction import effect_nodes
from comarca.estimation.unit_level.survey_design import shares_of_clusters
from comarca.methods.arrays import Bools, Floats, divide
from comarca.methods.distributions.transforms import BoxCox, Identity
from comarca.methods.distributions.unit_law import FloorLaw, Scale, floor_of
from comarca.methods.unit_level.links.logistic_mixed import LogisticFit
from comarca.methods.unit_level.twofold import ClusterShares
from comarca.schemas.estimate import LINEAR_PREDICTOR

MANY_NON_POSITIVE = 0.05


@dataclass(frozen=True, repr=False)
class Zeros:
    """The logit model of having no income, fitted to one sample."""

    nesting: Nesting
    model: Logistic
    fit: LogisticFit
    world: World
    shares: ClusterShares | None  # if clusters have effects

    @property
    def slopes(self) -> Floats:
        return self.fit.point.slopes / self.model.scale


def modelled(job: Job, y: Floats) -> Bools:
    """The responses that the model of their size is fitted to."""
    return y > 0 if job.estimate.scale in ("log", "box_cox") else np.ones(len(y), dtype=bool)


def fit_zeros(job: Job) -> Zeros | None:
    """None under the rule, or where the survey has no such response."""
    if job.keys(DistributionKeys).zeros == "rule" or (job.inputs.sample.y > 0).all():
        return None
    _require_incomes(job)
    own = _as_logit(job)
    try:
        nesting = nesting_of(own)
        model, fit, mixed = fit_to_survey(own, nesting, may_separate=True)
    except InputError as error:
        raise InputError(
            f'{error} This is the logit of having no income, which zeros = "rule" does without.'
        ) from None
    shares = None if nesting.cluster is None else shares_of_clusters(own, nesting.cluster)
    return Zeros(nesting, model, fit, world_of(own, model, fit, mixed), shares)


def refit_zeros(zeros: Zeros | None, y: Floats) -> Zeros | None:
    """To a replicate's responses."""
    if zeros is None or (y > 0).all():
        return None
    data = zeros.model.with_response((y <= 0).astype(float))
    model, fit = refit(zeros.model, data, zeros.fit.point, zeros.world.trend)
    return replace(zeros, model=model, fit=fit)


def scale_of(job: Job, transform: BoxCox | Identity, y: Floats, zeros: Zeros | None) -> Scale:
    if modelled(job, y).all():
        return Scale(transform.back)
    law = None if zeros is None else _given_the_sample(zeros)
    return Scale(transform.back, *floor_of(y, job.inputs.sample.weight), law)


def draw_zeros(job: Job, zeros: Zeros, stream: np.random.Generator) -> tuple[Bools, FloorLaw]:
    """A bootstrap world: the (n,) respondents without an income, and the other units' law."""
    data, world, shares = zeros.model.data, zeros.world, zeros.shares
    levels = np.nan_to_num(world.trend) + world.effect_sd * stream.standard_normal(data.groups)
    logits, variance = data.logits(zeros.fit.point.slopes, levels[data.sampled]), 0.0
    if shares is not None and data.clusters is not None:
        variance = world.cluster_variance
        effects = stream.normal(0, np.sqrt(variance), len(shares.domain))
        logits += effects[data.clusters.of_row]
        levels += stream.normal(shares.sums(effects), np.sqrt(variance * shares.other_squares))
    answers = draw_answers(job, zeros.nesting, expit(logits)[zeros.model.pooled_row], stream)
    return answers == 1, _law(zeros, levels, np.zeros(data.groups), variance)


def zero_parameters(job: Job, zeros: Zeros | None) -> dict[str, Floats]:
    """(1,) by name, in log odds of having no income. An infinite slope is NaN."""
    if zeros is None:
        return {}
    values = parameter_values(job, zeros.model, zeros.fit)
    for name, is_infinite in zip(job.inputs.columns, _separating(zeros), strict=True):
        values[name] = np.nan if is_infinite else values[name]
    return {f"zeros:{name}": np.array([value]) for name, value in values.items()}


def describe_zeros(job: Job, zeros: Zeros | None, rule: str) -> Findings:
    """`rule` says what the predictor does with one share for all units, which fills its `{}`."""
    y = job.inputs.sample.y
    count, (share, _) = int((~modelled(job, y)).sum()), floor_of(y, job.inputs.sample.weight)
    if count == 0:
        verdict = "Every response is positive, so the two-part model has only its second part."
        is_idle = job.keys(DistributionKeys).zeros == "two_part"
        return Findings(checks=(Check("non_positive_responses", 0, verdict),) if is_idle else ())
    verdict = f"{count:,} responses are zero or negative, and stay out of the fit. "
    if zeros is None:
        verdict += rule.format(f"{share:.1%}")
        if is_many := share > MANY_NON_POSITIVE:
            verdict += ' If they differ by domain or covariate, set zeros = "two_part".'
        return Findings(checks=(Check("non_positive_responses", count, verdict, is_many),))
    verdict += f"They have {share:.1%} of the weight. A logit model gives each unit its chance."
    checks = [Check("non_positive_responses", count, verdict)]
    if (separating := _separating(zeros)).any():
        verdict = (
            f"In the survey, {quoted(job.inputs.columns, separating)} decides who has an income, "
            "so some units' chance of having none is taken as exactly 0 or 1. If that is an "
            "accident of a small group, merge levels."
        )
        checks.append(Check("zeros_separation", int(separating.sum()), verdict, True))
    values = zero_parameters(job, zeros).items()
    finite = tuple(Parameter(name, float(v[0])) for name, v in values if np.isfinite(v[0]))
    return Findings(finite, tuple(checks))


def _as_logit(job: Job) -> Job:
    sample = job.inputs.sample
    if job.keys(DistributionKeys).weighted is False:
        sample = replace(sample, weight=sample.persons, has_weights=False)
    sample = replace(sample, y=(sample.y <= 0).astype(float))
    keys = {"link": "logit", "predictor": LINEAR_PREDICTOR, "transform": None}
    estimate = job.estimate.model_copy(update=keys)
    return replace(job, estimate=estimate, inputs=replace(job.inputs, sample=sample))


def _require_incomes(job: Job) -> None:
    earners = job.inputs.sample.x[job.inputs.sample.y > 0]
    if len(earners) == 0 or earners.shape[1] == 0:
        return
    spreads = job.inputs.sample.x.std(axis=0)
    deviations = divide(earners - earners.mean(axis=0), spreads, 0.0)
    values, vectors = np.linalg.eigh(deviations.T @ deviations / len(earners))
    if (lost := (np.abs(vectors[:, values < 1e-12]) > 1e-6).any(axis=1)).any():
        raise job.refusal(
            f"the effect of {quoted(job.inputs.columns, lost)} cannot be seen among the "
            "respondents with an income, as when nobody of one level has any. Merge that level "
            "with another, or remove the covariate."
        )


def _separating(zeros: Zeros) -> Bools:
    return slope_errors(zeros.model, zeros.fit) > LARGEST_SLOPE_ERROR


def _given_the_sample(zeros: Zeros) -> FloorLaw:
    """A level holds the area's effect, and the mean effect of its unseen units' clusters."""
    data, fit, shares = zeros.model.data, zeros.fit, zeros.shares
    nodes, masses = effect_nodes(data, fit)
    of_clusters = np.zeros_like(nodes)
    if shares is not None and (law := fit.clusters) is not None:
        own = (law.effect_masses * law.effects).sum(axis=1)
        doubt = (law.effect_masses * (law.effects - own[:, None]) ** 2).sum(axis=1)
        nodes = nodes + shares.sums(own)
        of_clusters += shares.sums(shares.sampled * doubt)
        of_clusters += shares.other_squares * fit.cluster_variance
    effects = (masses * nodes).sum(axis=0)
    variances = (masses * ((nodes - effects) ** 2 + of_clusters)).sum(axis=0)
    levels = np.nan_to_num(fit.trend_everywhere(data, zeros.model.smoother)) + effects
    return _law(zeros, levels, np.sqrt(variances), fit.cluster_variance)


def _law(zeros: Zeros, levels: Floats, level_sd: Floats, cluster_variance: float) -> FloorLaw:
    left = np.ones(len(levels)) if zeros.shares is None else 1 - zeros.shares.concentration
    levels = levels - zeros.slopes @ zeros.model.centre
    return FloorLaw(zeros.slopes, levels, level_sd, cluster_variance * left)


def all_slopes(slopes: Floats, scale: Scale) -> Floats:
    """(k, p) those of the response's size, and of its being zero where that has a model."""
    return np.array([slopes, *([] if scale.floor_law is None else [scale.floor_law.slopes])])

"""Means and totals of a count, from a fit under the log link, and their bootstrap.

The unseen units' expected count is Σ exp(x′β) times exp(η + v), averaged over the law of the
effects given the sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.areas import require_sizes
from comarca.estimation.chain.ensembles.spread import ensemble_series
from comarca.estimation.chain.findings import Check, Findings, Note, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Outlook, Prediction, Replicates
from comarca.estimation.unit_level.counts.fit import Poisson, fit_counts, weigh
from comarca.estimation.unit_level.design_findings import describe_design
from comarca.estimation.unit_level.logit.findings import describe_logistic, parameter_values
from comarca.estimation.unit_level.logit.fit import Logistic, refit
from comarca.estimation.unit_level.logit.model import World, gaps_to_direct, world_of
from comarca.estimation.unit_level.logit.prediction import effect_nodes
from comarca.estimation.unit_level.survey_design import household_factor
from comarca.methods.arrays import Floats, divide, group_means, group_sums
from comarca.methods.ensembles import spreading
from comarca.methods.unit_level.links.logistic_mixed import LogisticFit
from comarca.methods.unit_level.links.overdispersion import draw_counts


@dataclass(frozen=True, repr=False)
class CountFit:
    poisson: Poisson
    world: World
    exposures: Floats  # (2, D) the `_exposures` at the fitted slopes, and at twice those


def fit(job: Job) -> CountFit:
    found = fit_counts(job)
    slopes = found.observed.point.slopes
    exposures = np.stack([_exposures(job, found.model, k * slopes) for k in (1, 2)])
    return CountFit(found, world_of(job, found.model, found.observed, found.mixed), exposures)


def predict(job: Job, fitted: CountFit) -> Prediction:
    found, y = fitted.poisson, job.inputs.sample.y
    model, observed = found.model, found.observed
    best, means = _means(job, found, model, observed, y, job.stream("ties"))
    is_zero = np.zeros(job.domain_count, dtype=bool)
    is_zero[model.data.sampled] = observed.is_infinite
    text = "the fitted count is 0, as when the respondents it rests on all have none"
    findings = (
        describe_logistic(job, model, observed, found.mixed)
        + _dispersion_findings(found)
        + describe_design(
            job, replace(found.survey, design_effect=None) if found.survey.shares else found.survey
        )
        + ensemble_series(job, "mean", best, means)
        + Findings(notes=(Note(text, is_zero & ~job.is_census, "unreliable"),))
    )
    values = job.areas.linear(job.estimate.indicators, means)
    return Prediction(
        {name: Figures(value) for name, value in values.items()},
        findings,
        {"mean": _direct(job, y)},
        gaps_to_direct(job, _direct(job, y), values),
        is_unpooled=job.estimate.model == "fixed" or model.bandwidth == 0,
    )


def replicate(job: Job, fitted: CountFit, streams: Sequence[np.random.Generator]) -> Replicates:
    estimates, truths, direct, parameters = zip(
        *(_replicate(job, fitted, stream) for stream in streams), strict=True
    )
    by_area = job.areas.linear(job.estimate.indicators, np.stack(estimates))
    return Replicates(
        estimates=by_area,
        truths=job.areas.linear(job.estimate.indicators, np.stack(truths)),
        parameters={name: np.array([own[name] for own in parameters]) for name in parameters[0]},
        direct={"mean": np.stack(direct)},
        gaps=gaps_to_direct(job, np.stack(direct), by_area),
    )


def _replicate(
    job: Job, fitted: CountFit, stream: np.random.Generator
) -> tuple[Floats, Floats, Floats, dict[str, float]]:
    found, world = fitted.poisson, fitted.world
    model, point, shares = found.model, found.observed.point, found.survey.shares
    levels = world.trend + world.effect_sd * stream.standard_normal(job.domain_count)
    logs = point.slopes @ model.data.x + levels[job.inputs.sample.domain]
    multipliers = np.exp(np.nan_to_num(levels))
    if shares is not None and (clusters := model.data.clusters) is not None:
        variance = world.cluster_variance
        effects = stream.normal(0, variance**0.5, len(clusters.group))
        logs += effects[clusters.of_row]
        # The other clusters are finitely many. One draw, scaled to their number, stands for all.
        usual, one = np.exp(variance / 2), stream.lognormal(0, variance**0.5, job.domain_count)
        others = np.sqrt(shares.other_squares) * (one - usual)
        multipliers *= (usual + shares.sums(np.exp(effects) - usual) + others).clip(0)
    factors, alike = found.law.factors(np.exp(logs)), household_factor(found.survey)
    y = draw_counts(np.exp(logs), factors * alike, stream)
    if not y.any():
        raise ArithmeticError("the replicate has no count above zero")
    model, again = refit(model, weigh(model, y, found.law, np.exp(logs)), point, world.trend)
    truth = _observed_part(job, y) + _draw_unseen(job, fitted, multipliers, stream)
    estimates = _means(job, found, model, again, y, stream)[1]
    truth = np.where(np.isnan(levels), np.nan, truth)
    return estimates, truth, _direct(job, y), parameter_values(job, model, again)


def _draw_unseen(
    job: Job, fitted: CountFit, multipliers: Floats, stream: np.random.Generator
) -> Floats:
    """(D,) their part of the mean. A household's members share one count."""
    found, persons = fitted.poisson, job.inputs.sample.persons
    units = _sizes(job) * persons.sum() / (persons @ persons)
    typical = multipliers * divide(fitted.exposures[1], fitted.exposures[0], 0.0)
    factors = found.law.factors(typical) * household_factor(found.survey)
    drawn = draw_counts(units * multipliers * fitted.exposures[0], factors, stream)
    return np.asarray(drawn / units)


def _means(
    job: Job,
    found: Poisson,
    model: Logistic,
    fit: LogisticFit,
    y: Floats,
    stream: np.random.Generator,
) -> tuple[Floats, Floats]:
    """(D,) the best predictions, and those after the ensemble."""
    nodes, masses = effect_nodes(model.data, fit)
    trend = np.exp(fit.trend_everywhere(model.data, model.smoother))
    seen = _observed_part(job, y)
    without = _exposures(job, model, fit.point.slopes) * trend * _of_clusters(found, fit)
    by_node = without * np.exp(nodes)
    best = seen + (masses * by_node).sum(axis=0)
    has_data = job.sample_sizes > 0
    if job.estimate.ensemble == "simultaneous":
        effects = (masses * nodes).sum(axis=0).round(12)
        is_member = spreading.members_of(has_data)
        spread = spreading.simultaneous(
            effects[None],
            np.array([fit.area_variance]),
            [stream],
            is_member,
            job.estimate.expects_order_statistics,
        )[0]
        return best, np.where(
            is_member, seen + (masses * without).sum(axis=0) * np.exp(spread), best
        )
    if job.estimate.ensemble == "constrained":
        variances = (masses * (seen + by_node - best) ** 2).sum(axis=0)
        variances += (best - seen) * found.law.factors(best) / _sizes(job)
        spread = spreading.constrained(best[None], variances[None], spreading.members_of(has_data))
        return best, np.where(job.is_census, best, spread[0].clip(seen))
    return best, best


def _of_clusters(found: Poisson, fit: LogisticFit) -> Floats | float:
    """(K, D) the unseen units' mean of exp(u), at each node of the area effect."""
    if found.survey.shares is None or fit.clusters is None:
        return 1.0
    usual = np.exp(fit.point.cluster_variance / 2)
    own = (fit.clusters.effect_masses * np.exp(fit.clusters.effects)).sum(axis=1)
    return np.asarray(usual + found.survey.shares.sums(own - usual))


def _exposures(job: Job, model: Logistic, slopes: Floats) -> Floats:
    """(D,) Σ exp(x′β) over the unseen persons, divided by the domain's size."""
    cells, sample, count = job.inputs.cells, job.inputs.sample, job.domain_count
    assert cells is not None
    own = slopes / model.scale
    persons = cells.count if cells.persons is None else cells.count * cells.persons
    everyone = group_sums(persons * np.exp(cells.x @ own - model.centre @ own), cells.domain, count)
    seen = group_sums(sample.persons * np.exp(slopes @ model.data.x), sample.domain, count)
    return np.where(job.is_census, 0.0, (everyone - seen).clip(0) / _sizes(job))


def _observed_part(job: Job, y: Floats) -> Floats:
    sample = job.inputs.sample
    return group_sums(sample.persons * y, sample.domain, job.domain_count) / _sizes(job)


def _direct(job: Job, y: Floats) -> Floats:
    return group_means(y, job.inputs.sample.weight, job.inputs.sample.domain, job.domain_count)


def _sizes(job: Job) -> Floats:
    return require_sizes(job.inputs.domains, 'link = "log"')


def _dispersion_findings(found: Poisson) -> Findings:
    law = found.law
    verdict = f"The counts vary {found.pearson:.2f} times as much as Poisson counts would."
    if law.alpha == 0:
        verdict += " That is no clear excess, so the fit is Poisson's."
        return Findings(checks=(Check("overdispersion", found.pearson, verdict),))
    excess = f"{law.alpha:.3g}·μ{'²' * (law.power == 2)}"
    verdict += f" The fit and the MSE allow for that, with a variance of μ + {excess}."
    parameters = (
        Parameter("overdispersion", law.alpha),
        Parameter("overdispersion_power", law.power),
    )
    return Findings(parameters, (Check("overdispersion", found.pearson, verdict),))


def outlook(fitted: CountFit) -> Outlook:
    return Outlook((fitted.poisson.observed.point.slopes / fitted.poisson.model.scale)[None])


MODEL = Model(fit, predict, replicate, outlook=outlook)

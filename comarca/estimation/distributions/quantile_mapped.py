"""Expected indicators from a model of ranks, mapped through the survey's own quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.findings import Findings, Parameter
from comarca.estimation.chain.indicators import poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Outlook, Prediction, Replicates, Values
from comarca.estimation.distributions.expected_indicators import (
    Predictive,
    checked_indicators,
    expected_indicators,
)
from comarca.estimation.distributions.fence import describe_fence, is_inside
from comarca.estimation.distributions.options import DistributionKeys
from comarca.estimation.distributions.outputs import Estimated, prediction_of, replicates_of
from comarca.estimation.distributions.own_sample import (
    Reliance,
    corrected,
    reliance_of,
    sampled_shares,
)
from comarca.estimation.distributions.population import (
    Population,
    population_of,
    population_of_replicates,
    require_cells,
)
from comarca.estimation.distributions.simulated_population import Drawn, World, draw_world, world_of
from comarca.estimation.distributions.uneven_world import (
    Unevenness,
    draw_law,
    pool_weights,
    within_domains,
)
from comarca.estimation.unit_level.findings import describe_regression
from comarca.estimation.unit_level.regression import (
    Regression,
    UnitFit,
    for_replicate,
    parameter_values,
    prepare_regression,
    regress,
    unseen_law,
)
from comarca.estimation.unit_level.world import GeneratingModel, generating_model
from comarca.methods.arrays import Bools, Floats, Ints
from comarca.methods.distributions import rank_model
from comarca.methods.distributions.unit_law import Scale, UnitLaw
from comarca.methods.shrinkage import Shrunken


@dataclass(frozen=True, repr=False)
class SampleFit:
    regression: Regression
    unit_fit: UnitFit
    tilts: Shrunken
    scales: Shrunken
    predictive: Predictive


@dataclass(frozen=True, repr=False)
class QuantileMappedFit:
    observed: SampleFit
    population: Population
    generating: GeneratingModel
    world: World
    reliance: Reliance


def fit(job: Job) -> QuantileMappedFit:
    sample, population = job.inputs.sample, population_of(job, require_cells(job))
    kept = _kept(job, sample.y)
    scores = _scores(job, sample.y, np.flatnonzero(kept))
    regression = prepare_regression(job, scores, kept)
    observed = _fit_sample(job, regression, sample.y)
    generating = generating_model(job, regression, scores, observed.unit_fit)
    condensed = population_of_replicates(job, population, _outlook(observed))
    world = world_of(job, condensed, generating.slopes, observed.predictive.scale)
    return QuantileMappedFit(
        observed, population, generating, world, reliance_of(job, population, regression)
    )


def predict(job: Job, fitted: QuantileMappedFit) -> Prediction:
    own, predictive = fitted.observed, fitted.observed.predictive
    figures = checked_indicators(
        job, fitted.population, corrected(job, predictive, fitted.reliance)
    )
    findings = describe_regression(job, own.regression, predictive.scores, own.unit_fit)
    spreads = tuple(Parameter(name, float(v[0])) for name, v in _spread_parameters(own).items())
    findings += Findings(spreads)
    if job.keys(DistributionKeys).outlier_fence:
        findings += describe_fence(job, own.regression.rows, predictive.y)
    return prediction_of(job, _estimated(fitted, predictive, figures, {}), findings)


def replicate(
    job: Job, fitted: QuantileMappedFit, streams: Sequence[np.random.Generator]
) -> Replicates:
    def estimate(y: Floats, stream: np.random.Generator) -> Estimated:
        regression = for_replicate(job, fitted.observed.regression, _kept(job, y), stream)
        refit = _fit_sample(job, regression, y)
        predictive = corrected(job, refit.predictive, fitted.reliance, is_rough=True)
        figures = expected_indicators(job, fitted.world.population, predictive, stream)
        parameters = parameter_values(job, regression, refit.unit_fit) | _spread_parameters(refit)
        return _estimated(fitted, predictive, figures, parameters)

    return replicates_of(job, streams, lambda stream: _draw(job, fitted, stream), estimate)


def _estimated(
    fitted: QuantileMappedFit, predictive: Predictive, figures: Values, parameters: Values
) -> Estimated:
    return Estimated(figures, predictive.line, parameters, predictive.y, fitted.reliance.exposure)


def _scores(job: Job, y: Floats, rows: Ints) -> Floats:
    sample = job.inputs.sample
    sizes = np.bincount(sample.domain[rows], minlength=job.domain_count).astype(float)
    within = rank_model.Within(sample.domain[rows], sizes)
    return rank_model.mixture_scores(y[rows], sample.weight[rows], within)


def _kept(job: Job, y: Floats) -> Bools:
    return (
        is_inside(job, y)
        if job.keys(DistributionKeys).outlier_fence
        else np.ones(len(y), dtype=bool)
    )


def _fit_sample(job: Job, regression: Regression, y: Floats) -> SampleFit:
    sample, rows = job.inputs.sample, regression.rows
    domain, weights = sample.domain[rows], sample.weight[rows]
    within, scores = within_domains(job, regression), _scores(job, y, rows)
    unit_fit = regress(regression, scores[None])
    unseen, level_variances, variances = unseen_law(job, regression, scores, unit_fit)
    linear, variance = sample.x @ unit_fit.slopes[0], float(variances.mean())
    tilts = rank_model.fit_tilts(within, linear[rows], scores, variance)
    # A domain's line turns where its level is best known: among its respondents, if they count.
    counted = regression.design.spread(regression.design.sizes)[regression.group_of_domain]
    own_share = (
        np.minimum(within.sizes, counted) * unit_fit.level_variances[0] / unit_fit.unit_variance[0]
    )
    own_share = own_share.clip(0, 1)
    pivots = _mean_linear(job, unit_fit) * (1 - own_share) + within.means(linear[rows]) * own_share
    levels = unseen + (1 - tilts.values) * pivots
    law = UnitLaw(levels, np.sqrt(level_variances), np.ones(0), tilts=tilts.values)
    centres = law.centres(linear, sample.domain)
    residuals = scores - centres[rows]
    scales = rank_model.fit_scales(within, residuals)
    unit_sd = np.sqrt(variance) * rank_model.rounded_scales(
        scales.values * np.sqrt(variances / variance)
    )
    standardised = residuals / unit_sd[domain]
    errors = rank_model.error_classes(
        centres[rows],
        standardised * _to_unit_variance(standardised, unit_sd[domain], variance),
        pool_weights(job, regression),
    )
    law = replace(law, unit_sd=unit_sd, errors=errors)
    to_response = rank_model.quantile_map(law, centres[rows], domain, y[rows], weights)
    # The nearer a domain is to a census, the more a response beyond the fence counts as given.
    screened = to_response(centres)
    screened += (y - screened) * np.where(job.is_census, 1, sampled_shares(job) ** 8)[sample.domain]
    screened[rows] = y[rows]
    predictive = Predictive(
        unit_fit.slopes[0],
        law,
        Scale(to_response),
        screened,
        scores,
        poverty_line(job, y),
        regression.survey,
    )
    return SampleFit(regression, unit_fit, tilts, scales, predictive)


def _to_unit_variance(standardised: Floats, sd: Floats, variance: float) -> float:
    return float(np.sqrt(variance / np.mean(sd**2) / np.mean(standardised**2)))


def _mean_linear(job: Job, unit_fit: UnitFit) -> Floats:
    return np.asarray(np.asarray(job.inputs.means) @ unit_fit.slopes[0])


def _draw(job: Job, fitted: QuantileMappedFit, stream: np.random.Generator) -> Drawn:
    """Domains get new levels, and new tilts and scales as different as the sample shows."""
    own, generating = fitted.observed, fitted.generating
    pivots = _mean_linear(job, own.unit_fit)
    uneven = Unevenness(own.tilts, own.scales, pivots, own.predictive.law.errors)
    return draw_world(job, fitted.world, generating, draw_law(generating, uneven, stream), stream)


def _spread_parameters(fitted: SampleFit) -> dict[str, Floats]:
    parts = {"tilt_variance": fitted.tilts, "scale_variance": fitted.scales}
    return {name: np.array([part.spread.likeliest]) for name, part in parts.items()}


def outlook(fitted: QuantileMappedFit) -> Outlook:
    return _outlook(fitted.observed)


def _outlook(fit: SampleFit) -> Outlook:
    return Outlook(fit.predictive.slopes[None])


MODEL = Model(fit, predict, replicate, outlook=outlook)

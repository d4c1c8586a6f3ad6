"""The fitted regression as the truth from which bootstrap worlds are drawn."""

from dataclasses import dataclass, field

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.regression import Regression, UnitFit, at_bandwidth, residuals
from comarca.estimation.unit_level.survey_design import INFORMATIVE_Z, Survey
from comarca.methods.arrays import Floats, Ints, divide, group_means, group_sums
from comarca.methods.unit_level.nested_error import (
    NestedFit,
    Statistics,
    predict_effects,
    residual_means,
    statistics,
)
from comarca.methods.unit_level.prasad_rao import least_area_variance
from comarca.methods.unit_level.smooth.bandwidth import leave_one_out

PILOT_FACTOR = 1.1  # Lombardía and Sperlich (2008), section 3.2


@dataclass(frozen=True, repr=False)
class Selection:
    """How errors go with informative weights. Worlds keep the sample's weights."""

    shifts: Floats  # (n,) each respondent's mean error; their weighted mean is zero in each domain
    left: float  # of the errors' standard deviation
    domain: Ints  # (n,)
    domain_sd: Floats  # (D,) of that weighted mean, over the weights that other samples would have


@dataclass(frozen=True, repr=False)
class DrawnClusters:
    of_respondent: Floats | float = 0.0  # (n,)
    means: Floats | float = 0.0  # (D,) among the unseen units
    variances: Floats | float = 0.0  # (D,) likewise


@dataclass(frozen=True, repr=False)
class GeneratingModel:
    """Errors are normal, or drawn from pools of mean 0 and variance 1 (Zhang 2004, section 3)."""

    slopes: Floats  # (p,)
    trend: Floats  # (T,)
    effect_sd: Floats  # (T,)
    unit_sd: float
    group_of_domain: Ints
    effect_pool: Floats | None = None
    error_pool: Floats | None = None
    survey: Survey = field(default_factory=Survey)
    selection: Selection | None = None

    @property
    def cluster_sd(self) -> float:
        return float(self.unit_sd * np.sqrt(self.survey.cluster_ratio))

    @property
    def total_sd(self) -> float:
        return float(np.hypot(self.unit_sd, self.cluster_sd))

    def draw_clusters(self, stream: np.random.Generator) -> "DrawnClusters":
        cluster, shares, sd = self.survey.cluster, self.survey.shares, self.cluster_sd
        if cluster is None or shares is None:
            return DrawnClusters()
        sampled = stream.normal(0, sd, len(shares.domain))
        others, noise = stream.standard_normal((2, len(shares.other_squares)))
        means = shares.sums(sampled) + sd * np.sqrt(shares.other_squares) * others
        # Of the unsampled clusters' spread, that between them and that of their mean.
        rest = (1 - shares.sums(np.ones(len(sampled)))).clip(0)
        of_mean = divide(shares.other_squares, rest, 0.0).clip(0, rest)
        between = (rest - of_mean + noise * np.sqrt(2 * of_mean * (rest - of_mean))).clip(0)
        squares = shares.sums(sampled**2) + sd**2 * (between + of_mean * others**2)
        return DrawnClusters(sampled[cluster], means, (squares - means**2).clip(0))

    def as_sampled(self, errors: Floats, stream: np.random.Generator) -> Floats:
        """Independent errors of the respondents, made to go with their households and weights."""
        errors = self._within_households(errors, stream)
        if (selection := self.selection) is None:
            return errors
        luck = stream.normal(0, selection.domain_sd)[selection.domain]
        return selection.shifts + luck + selection.left * errors

    def _within_households(self, errors: Floats, stream: np.random.Generator) -> Floats:
        if (households := self.survey.households) is None:
            return errors
        member = households.of_respondent
        first = np.unique(member, return_index=True)[1]
        is_alike = stream.random(len(first)) < households.correlation
        return np.where(is_alike[member], errors[first][member], errors)

    def draw_levels(self, stream: np.random.Generator) -> Floats:
        """(D,) intercept + η + v*. NaN for an unsampled domain under the fixed model."""
        effects = self.effect_sd * _draw(stream, self.effect_pool, len(self.trend))
        return (self.trend + effects)[self.group_of_domain]

    def draw_errors(self, stream: np.random.Generator, count: int) -> Floats:
        errors = _draw(stream, self.error_pool, count)
        errors *= self.unit_sd
        return errors


def generating_model(
    job: Job, regression: Regression, response: Floats, fit: UnitFit
) -> GeneratingModel:
    """From the observed sample's fit. `job.estimate.uncertainty` chooses the law of the errors."""
    design, nested = regression.design, fit.nested
    unit_variance = float(nested.unit_variance[0])
    variances = np.zeros(design.groups)
    if regression.random_effect:
        variances += max(nested.area_variance[0], least_area_variance(design, unit_variance))
    trend = nested.trend[0]
    if regression.bandwidth is not None and np.isfinite(regression.bandwidth):
        sample = statistics(design, response[None])
        trend = pilot_trend(job, regression, sample, nested)
        # A narrow bandwidth leaves little to σv², yet says little about a domain it has not seen.
        unseen = leave_one_out(design, sample, regression.smoother, nested).variance
        variances = np.maximum(variances, design.spread(np.zeros(len(design.sampled)), unseen))
    if fit.outlying is not None:
        own = (fit.outlying[0] * nested.effects[0] ** 2)[design.sampled]
        variances += design.spread(own, float(own.mean()))
    resample = job.estimate.uncertainty == "residual_bootstrap"
    return GeneratingModel(
        slopes=nested.slopes[0],
        trend=trend,
        effect_sd=np.sqrt(variances),
        unit_sd=float(np.sqrt(unit_variance)),
        group_of_domain=regression.group_of_domain,
        effect_pool=_effect_pool(regression, fit) if resample else None,
        error_pool=_error_pool(job, regression, response, fit) if resample else None,
        survey=regression.survey,
        selection=_selection(job, regression, response, fit),
    )


def pilot_trend(job: Job, regression: Regression, sample: Statistics, fit: NestedFit) -> Floats:
    """(T,) η at a wider bandwidth, so that replicates have the bias of the sample's fit."""
    pilot = at_bandwidth(job, regression, PILOT_FACTOR * (regression.bandwidth or 0.0))
    means = residual_means(regression.design, sample, fit.slopes)
    return np.asarray(predict_effects(regression.design, pilot.smoother, fit.ratio, means)[0][0])


def _selection(
    job: Job, regression: Regression, response: Floats, fit: UnitFit
) -> Selection | None:
    """A line in the part of the log weight that the domain and the covariates do not explain."""
    weights, z = regression.survey.weights, regression.survey.weights_z
    if weights is None or z is None or abs(z) < INFORMATIVE_Z or job.estimate.trust_model:
        return None
    sample, rows, root = job.inputs.sample, regression.rows, np.sqrt(weights)
    columns = np.vstack([np.log(sample.weight), sample.x.T])
    columns -= group_means(columns, weights, sample.domain, job.domain_count)[:, sample.domain]
    logs, x = columns[0], columns[1:].T / regression.design.scale
    logs = logs - x @ np.linalg.lstsq(x * root[:, None], logs * root, rcond=1e-8)[0]
    errors, own = residuals(job, regression, response, fit), weights[rows] * logs[rows]
    if own @ logs[rows] < 1e-12 * weights.sum():
        return None
    slope = own @ errors / (own @ logs[rows])
    explained = slope * (own @ errors) / (weights[rows] @ errors**2)
    totals, squares = (
        group_sums(terms, sample.domain, job.domain_count) for terms in (weights, weights**2)
    )
    variance = np.average((slope * logs) ** 2, weights=weights**2)
    domain_sd = np.sqrt(variance * divide(squares, totals**2, 0.0))
    return Selection(slope * logs, float(np.sqrt(1 - explained)), sample.domain, domain_sd)


def _error_pool(job: Job, regression: Regression, response: Floats, fit: UnitFit) -> Floats:
    errors, weighting = residuals(job, regression, response, fit), regression.design.weighting
    if weighting is not None:
        errors -= (weighting.shrinkage * weighting.cluster_means(errors))[weighting.cluster]
    return _standardised(errors)


def _effect_pool(regression: Regression, fit: UnitFit) -> Floats | None:
    """None, for normal effects, where the predicted ones are all zero and have no shape."""
    effects = fit.nested.effects[0, regression.design.sampled]
    if fit.outlying is not None:
        effects = effects[fit.outlying[0, regression.design.sampled] < 0.5]
    return _standardised(effects) if np.ptp(effects) > 0 else None


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / values.std())


def _draw(stream: np.random.Generator, pool: Floats | None, count: int) -> Floats:
    if pool is None:
        return stream.standard_normal(count)
    return pool[stream.integers(len(pool), size=count)]

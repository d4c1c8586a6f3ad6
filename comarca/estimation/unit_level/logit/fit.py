"""The fixed, mixed and semiparametric fits under the logit link, and when they are refused."""

from dataclasses import dataclass, field, replace

import numpy as np

from comarca.errors import quoted
from comarca.estimation.binomial.counts import require_areas
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.logit.nesting import Nesting
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.smooth.smoothers import (
    Index,
    choose_index,
    require_variation,
    smoother_for,
)
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.unit_level.links.logistic_clusters import Clusters
from comarca.methods.unit_level.links.logistic_mixed import (
    Binomials,
    DivergenceError,
    LogisticFit,
    Point,
    first_point,
    fit_logistic,
    working_model,
)
from comarca.methods.unit_level.nested_error import UnidentifiedError, fit_nested
from comarca.methods.unit_level.smooth.bandwidth import cross_validate
from comarca.methods.unit_level.smooth.smoothing import (
    BackfitError,
    Constant,
    Smoother,
)
from comarca.methods.unit_level.weighting import parents

# In log odds per standard deviation of the covariate. Only a slope without a maximum has more.
LARGEST_SLOPE_ERROR = 100.0


@dataclass(frozen=True, repr=False)
class Logistic:
    """What replicates share. Rows of the survey with one domain, cluster and x are pooled."""

    data: Binomials
    pooled_row: Ints  # (rows,) index into the data
    weights: Floats  # (rows,) which add up to each domain's effective sample size
    centre: Floats  # (p,)
    scale: Floats  # (p,)
    smoother: Smoother
    bandwidth: float | None = None
    deviance_by_bandwidth: dict[float, float] = field(default_factory=dict)
    index: Index | None = None
    may_separate: bool = False  # a covariate may decide the response, with an infinite slope

    def with_response(self, y: Floats) -> Binomials:
        successes = group_sums(self.weights * y, self.pooled_row, len(self.data.trials))
        return replace(self.data, successes=np.minimum(successes, self.data.trials))


def fit_to_survey(
    job: Job, nesting: Nesting, may_separate: bool = False
) -> tuple[Logistic, LogisticFit, LogisticFit | None]:
    if job.estimate.model != "fixed":
        require_areas(job, nesting.counts, 1)
    return fit_model(job, replace(_arrange(job, nesting), may_separate=may_separate))


def fit_model(job: Job, model: Logistic) -> tuple[Logistic, LogisticFit, LogisticFit | None]:
    """The model, its fit, and the mixed model's fit unless the model is the fixed one."""
    model = replace(model, smoother=smoother_for(job, model.data.sampled, model.data.groups, None))
    if job.estimate.model == "fixed":
        # With a free level for each domain, the likelihood would put too little on its clusters.
        mixed = None if model.data.clusters is None else pooled_fit(job, model)
        return model, _fit(job, model, False, mixed), None
    mixed = _fit(job, model, True)
    if job.estimate.model == "mixed":
        return model, mixed, mixed
    model = _choose_bandwidth(job, model, mixed)
    has_effect = job.keys(UnitKeys).random_effect and model.bandwidth != 0
    return model, _fit(job, model, has_effect, mixed), mixed


def pooled_fit(job: Job, model: Logistic) -> LogisticFit:
    """The mixed model's, whatever the estimate's own is."""
    return _fit(job, replace(model, smoother=Constant(model.data.sampled, model.data.groups)), True)


def refit(
    model: Logistic, data: Binomials, point: Point, trend: Floats
) -> tuple[Logistic, LogisticFit]:
    """To a replicate's data, from the sample's `point` and the world's (D,) trend."""
    modes = np.zeros(len(data.sampled))
    start = replace(point, trend=trend[data.sampled], modes=modes, cluster_modes=None)
    fit = fit_logistic(data, model.smoother, start, roughly=True)
    if model.index is None or not 0 < (bandwidth := model.bandwidth or 0) < np.inf:
        return model, fit
    design, sample = working_model(data, fit)
    (index,) = model.index.refitted(design, sample, fit_nested(design, sample, model.smoother))
    model = replace(model, index=index, smoother=index.smoother(data.sampled, bandwidth))
    return model, fit_logistic(data, model.smoother, fit.point, roughly=True)


def smoother_at(job: Job, model: Logistic, bandwidth: float) -> Smoother:
    return smoother_for(job, model.data.sampled, model.data.groups, bandwidth, model.index)


def slope_errors(model: Logistic, fit: LogisticFit) -> Floats:
    """(p,) on the data's scale, with the variance taken as known."""
    values, vectors = np.linalg.eigh(fit.slope_information(model.smoother)[0])
    return np.asarray(np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-12))))


def _arrange(job: Job, nesting: Nesting) -> Logistic:
    sample, means, counts = job.inputs.sample, job.inputs.means, nesting.counts
    trials = np.ones(len(sample.y)) if sample.trials is None else sample.trials
    sums = group_sums(nesting.weights * trials, sample.domain, job.domain_count)
    weights = nesting.weights * divide(counts.trials, sums, 0.0)[sample.domain]
    x = means[sample.domain] if sample.trials is not None and means is not None else sample.x
    # A row of no trials has no response to lose, so it may be pooled anywhere.
    used = trials > 0
    cluster = sample.domain if nesting.cluster is None else nesting.cluster
    rows, position = np.unique(np.c_[sample.domain, cluster, x][used], axis=0, return_inverse=True)
    pooled_row = np.zeros(len(used), dtype=np.int64)
    pooled_row[used] = position
    centre, scale = x[used].mean(axis=0), x[used].std(axis=0)
    scale[scale == 0] = 1
    pooled = group_sums(weights * trials, pooled_row, len(rows))
    member = np.searchsorted(counts.sampled, rows[:, 0])
    columns = np.ascontiguousarray(((rows[:, 2:] - centre) / scale).T)
    clusters = None
    if (own := nesting.cluster_trials) is not None:
        of_row = rows[:, 1].astype(np.int64)
        clusters = Clusters(of_row, parents(of_row, member), np.bincount(of_row, pooled) / own)
    data = Binomials(
        job.domain_count, counts.sampled, member, columns, pooled, pooled, clusters, -nesting.tilt
    )
    smoother = smoother_for(job, data.sampled, data.groups, None)
    if nesting.level_biases is not None:
        data = replace(data, level_biases=nesting.level_biases[counts.sampled])
    model = Logistic(data, pooled_row, weights, centre, scale, smoother)
    return replace(model, data=model.with_response(sample.y))


def _choose_bandwidth(job: Job, model: Logistic, mixed: LogisticFit) -> Logistic:
    estimate, data = job.keys(UnitKeys), model.data
    require_variation(job, data.sampled)
    design, sample = working_model(data, mixed)
    model = replace(model, index=choose_index(job, design, sample))
    bandwidth, deviances = estimate.given_bandwidth, {}
    if bandwidth is None:
        deviances = cross_validate(
            design,
            sample,
            lambda candidate: smoother_at(job, model, candidate),
            lambda smoother: fit_nested(design, sample, smoother, "ml", estimate.random_effect),
        )
        bandwidth = min(deviances, key=deviances.__getitem__, default=np.inf)
    smoother = smoother_at(job, model, bandwidth)
    return replace(model, smoother=smoother, bandwidth=bandwidth, deviance_by_bandwidth=deviances)


def _fit(
    job: Job, model: Logistic, random_effect: bool, mixed: LogisticFit | None = None
) -> LogisticFit:
    """It starts from the cluster variance of `mixed`, and without a random effect keeps it."""
    data, smoother = model.data, model.smoother
    try:
        start = first_point(data, smoother, random_effect)
        if mixed is not None:
            start = replace(start, cluster_variance=mixed.point.cluster_variance)
        fit = fit_logistic(data, smoother, start)
    except UnidentifiedError:
        raise job.refusal(_absorbed(job, data)) from None
    except BackfitError:
        raise job.refusal("the additive fit does not settle. Widen `bandwidth`.") from None
    except DivergenceError:
        raise job.refusal(
            "the likelihood has no maximum: the domain and the covariates all but determine the "
            "response. Check that it varies within domains, or use logit_normal.",
        ) from None
    unbounded = slope_errors(model, fit) > LARGEST_SLOPE_ERROR
    if unbounded.any() and not model.may_separate:
        raise job.refusal(
            f"{quoted(job.inputs.columns, unbounded)} separates successes from failures, as a "
            "level without a single success does, so its coefficient is infinite. Merge levels, "
            "or remove the covariate.",
        )
    return fit


def _absorbed(job: Job, data: Binomials) -> str:
    means = data.sums(data.x) / data.sums(np.ones(len(data.trials)))
    deviations = data.x - means.take(data.member, axis=1)
    values, vectors = np.linalg.eigh(deviations @ deviations.T)
    involved = (np.abs(vectors[:, values < 1e-6 * len(data.trials)]) > 1e-6).any(axis=1)
    return (
        f"the domains' own effects absorb {quoted(job.inputs.columns, involved)}, for want of "
        "variation within domains. Remove it, or use the mixed model or a wider bandwidth."
    )

"""The fixed, mixed and semiparametric fits under the log link.

A Poisson count is the limit of the successes in ever more trials. So the logit link's fit serves,
with so many trials that the two differ by a millionth. A count whose variance is φ times its mean
counts for 1/φ, which is quasi-likelihood (Wedderburn 1974).
"""

from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.logit.fit import Logistic, fit_model
from comarca.estimation.unit_level.smooth.smoothers import smoother_for
from comarca.estimation.unit_level.survey_design import Survey, study_survey
from comarca.methods.arrays import Floats, group_sums
from comarca.methods.unit_level.links.logistic_clusters import Clusters
from comarca.methods.unit_level.links.logistic_mixed import Binomials, LogisticFit
from comarca.methods.unit_level.links.overdispersion import (
    Overdispersion,
    excess_score,
    fit_overdispersion,
)
from comarca.methods.unit_level.nested_error import NestedDesign, nested_design

TRIALS_PER_COUNT = 1e6
LARGEST_COUNT = 1e6
CLEAR_EXCESS = 2.33  # one-sided, at 1%
ROUNDS = 3


@dataclass(frozen=True, repr=False)
class Poisson:
    model: Logistic  # whose weights are the design's alone
    observed: LogisticFit
    mixed: LogisticFit | None
    survey: Survey
    law: Overdispersion
    pearson: float  # the statistic over its degrees of freedom, under the Poisson fit


def fit_counts(job: Job) -> Poisson:
    sample = job.inputs.sample
    design = nested_design(sample.x, sample.domain, job.domain_count)
    _require_counts(job, design)
    model, observed, mixed = fit_model(job, _arrange(job, design, Survey()))
    means = fitted_means(model.data, observed)[0].clip(1e-9)
    survey = study_survey(job, np.arange(len(means)), design, (sample.y - means) / np.sqrt(means))
    if survey.weighting(np.arange(len(means)), design.member) is not None:
        model, observed, mixed = fit_model(job, _arrange(job, design, survey))
    means, leverages = fitted_means(model.data, observed)
    pearson = float(((sample.y - means) ** 2 / means.clip(1e-9)).sum() / (1 - leverages).sum())
    law = Overdispersion()
    for _ in range(ROUNDS if excess_score(sample.y, means, leverages) > CLEAR_EXCESS else 0):
        law = fit_overdispersion(sample.y, means, leverages)
        weighed = replace(model, data=weigh(model, sample.y, law, means))
        model, observed, mixed = fit_model(job, weighed)
        means, leverages = fitted_means(model.data, observed)
    return Poisson(model, observed, mixed, survey, law, pearson)


def weigh(model: Logistic, y: Floats, law: Overdispersion, means: Floats) -> Binomials:
    """The data for (n,) counts, with one φ for each domain: that of the sum of its counts.

    A φ for each count would be more efficient, but it slights the large counts. Where the log of
    the mean is no straight line, that can bias every domain by a fifth.
    """
    data = model.data
    factors = data.sums(means * law.factors(means)) / data.sums(means)
    weights = model.weights / factors[data.member]
    return replace(model.data, trials=weights * np.exp(-model.data.offset), successes=weights * y)


def fitted_means(data: Binomials, fit: LogisticFit) -> tuple[Floats, Floats]:
    """(n,) with the predicted effects, and about how far each follows its own count."""
    point = fit.point
    logs = point.slopes @ data.x + (point.trend + point.modes)[data.member]
    followed = np.zeros(len(logs))
    if data.clusters is not None and point.cluster_modes is not None:
        logs += point.cluster_modes[data.clusters.of_row]
    means = np.exp(logs)
    expected = means * data.trials * np.exp(data.offset)
    if (clusters := data.clusters) is not None:
        own = (point.cluster_variance / clusters.power)[clusters.of_row]
        followed = expected * own / (1 + own * clusters.sums(expected)[clusters.of_row])
    taken = 1 - (0 if clusters is None else clusters.sums(followed)[clusters.of_row])
    shrinkage = point.variance * fit.weights if point.variance > 0 else np.ones(len(fit.weights))
    followed += (shrinkage / fit.information)[data.member] * expected * taken**2
    return means, (followed + len(data.x) / len(means)).clip(0, 1)


def _arrange(job: Job, design: NestedDesign, survey: Survey) -> Logistic:
    sample, rows = job.inputs.sample, np.arange(len(design.member))
    weights, clusters = np.ones(len(rows)), None
    if (weighting := survey.weighting(rows, design.member)) is not None:
        weights = weighting.precisions
        if survey.cluster is not None:
            power = np.ones(len(weighting.group))
            if weighting.totals is not None:
                # Scaled to each domain's effective sample size, as within clusters.
                shares, sizes = weighting.shares, weighting.sizes
                effective = 1 / group_sums(shares**2 / sizes, weighting.group, weighting.groups)
                power = shares * effective[weighting.group] / sizes
            clusters = Clusters(weighting.cluster, weighting.group, power)
            weights = weights * power[weighting.cluster]
    x = np.ascontiguousarray(((sample.x - design.centre) / design.scale).T)
    trials = TRIALS_PER_COUNT * sample.y.max()
    data = Binomials(
        design.groups,
        design.sampled,
        design.member,
        x,
        weights * trials,
        weights * sample.y,
        clusters,
        -float(np.log(trials)),
    )
    smoother = smoother_for(job, design.sampled, design.groups, None)
    return Logistic(data, rows, weights, design.centre, design.scale, smoother)


def _require_counts(job: Job, design: NestedDesign) -> None:
    y, name = job.inputs.sample.y, job.estimate.response
    if others := int(((y < 0) | (y != y.round()) | (y > LARGEST_COUNT)).sum()):
        raise job.refusal(
            f'link = "log" is for counts, and {others:,} values of `{name}` are not whole numbers '
            f'from 0 to {LARGEST_COUNT:,.0f}. For amounts use predictor = "empirical_best".',
        )
    if np.ptp(y) == 0:
        raise job.refusal(f"every respondent has the same count in `{name}`. Check the column.")
    if design.within_freedom < 1 or (job.estimate.model != "fixed" and len(design.sampled) < 2):
        raise job.refusal(
            f"{len(y):,} respondents in {len(design.sampled):,} domains cannot tell the variation "
            'within domains from that between them. Use fay_herriot, or model = "direct".',
        )

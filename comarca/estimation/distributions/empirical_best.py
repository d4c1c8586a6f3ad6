"""The empirical best predictor of Molina and Rao (2010), on a mixed or semiparametric fit.

It is the expected indicator given the sample, if the transformed response follows the normal model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Parameter
from comarca.estimation.chain.indicators import poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Outlook, Prediction, Replicates
from comarca.estimation.distributions.expected_indicators import (
    Predictive,
    checked_indicators,
    expected_indicators,
)
from comarca.estimation.distributions.fence import is_inside
from comarca.estimation.distributions.outputs import Estimated, prediction_of, replicates_of
from comarca.estimation.distributions.population import (
    Population,
    population_of,
    population_of_replicates,
    require_cells,
)
from comarca.estimation.distributions.simulated_population import (
    World,
    draw_world,
    world_of,
)
from comarca.estimation.distributions.uneven_world import Unevenness, draw_law, unevenness_of
from comarca.estimation.distributions.zeros import (
    Zeros,
    all_slopes,
    describe_zeros,
    fit_zeros,
    modelled,
    refit_zeros,
    scale_of,
    zero_parameters,
)
from comarca.estimation.unit_level.findings import describe_regression
from comarca.estimation.unit_level.regression import (
    Regression,
    UnitFit,
    fit_statistics,
    for_replicate,
    parameter_values,
    prepare_regression,
    regress,
    unseen_law,
)
from comarca.estimation.unit_level.world import GeneratingModel, generating_model
from comarca.methods.arrays import Floats
from comarca.methods.distributions.rank_model import rounded_scales
from comarca.methods.distributions.transforms import POWERS, BoxCox, Identity, fit_power, fit_shift
from comarca.methods.distributions.unit_law import UnitLaw
from comarca.methods.unit_level.nested_error import statistics

_RULE = "In every domain, {} of the unknown units get their mean."


@dataclass(frozen=True, repr=False)
class SampleFit:
    regression: Regression
    transform: BoxCox | Identity
    unit_fit: UnitFit
    predictive: Predictive


@dataclass(frozen=True, repr=False)
class EmpiricalBestFit:
    observed: SampleFit
    population: Population
    generating: GeneratingModel
    world: World
    uneven: Unevenness | None


def fit(job: Job) -> EmpiricalBestFit:
    y, population = job.inputs.sample.y, population_of(job, require_cells(job))
    kept, zeros = modelled(job, y), fit_zeros(job)
    first = BoxCox() if job.estimate.scale in ("log", "box_cox") else Identity()
    regression = prepare_regression(job, first.forward(y[kept]), kept)
    sample = job.inputs.sample
    has_choices = (
        regression.bandwidth is not None or sample.design.is_clustered or sample.has_weights
    )
    if has_choices and job.estimate.scale in ("box_cox", "log_shift"):
        # The bandwidth, and what the design does, belong to the scale that the data choose.
        scores = _transform(job, regression, y[kept]).forward(y[kept])
        regression = prepare_regression(job, scores, kept)
    observed = _fit_sample(job, regression, y, zeros)
    predictive = observed.predictive
    generating = generating_model(job, regression, predictive.scores, observed.unit_fit)
    condensed = population_of_replicates(job, population, _outlook(predictive))
    world = world_of(job, condensed, generating.slopes, predictive.scale, zeros)
    uneven = unevenness_of(job, regression, predictive.scores, observed.unit_fit, generating)
    return EmpiricalBestFit(observed, population, generating, world, uneven)


def predict(job: Job, fitted: EmpiricalBestFit) -> Prediction:
    own, predictive = fitted.observed, fitted.observed.predictive
    figures = checked_indicators(job, fitted.population, predictive)
    parameters = _transform_parameters(job, own.transform)
    findings = describe_regression(job, own.regression, predictive.scores, own.unit_fit)
    findings += Findings(tuple(Parameter(name, value) for name, value in parameters.items()))
    findings += describe_zeros(job, fitted.world.zeros, _RULE)
    return prediction_of(job, Estimated(figures, predictive.line, {}), findings + _checks(job, own))


def replicate(
    job: Job, fitted: EmpiricalBestFit, streams: Sequence[np.random.Generator]
) -> Replicates:
    def estimate(y: Floats, stream: np.random.Generator) -> Estimated:
        regression = for_replicate(job, fitted.observed.regression, modelled(job, y), stream)
        zeros = refit_zeros(fitted.world.zeros, y)
        refit = _fit_sample(job, regression, y, zeros)
        figures = expected_indicators(job, fitted.world.population, refit.predictive, stream)
        # Coefficients on different scales do not compare, so those keep their formulas' errors.
        own = {k: np.array([v]) for k, v in _transform_parameters(job, refit.transform).items()}
        parameters = own or parameter_values(job, regression, refit.unit_fit)
        return Estimated(figures, refit.predictive.line, parameters | zero_parameters(job, zeros))

    return replicates_of(
        job,
        streams,
        lambda stream: draw_world(
            job,
            fitted.world,
            fitted.generating,
            draw_law(fitted.generating, fitted.uneven, stream),
            stream,
        ),
        estimate,
    )


def _transform(job: Job, regression: Regression, y: Floats) -> BoxCox | Identity:
    def log_likelihoods(responses: Floats) -> Floats:
        return fit_statistics(regression, statistics(regression.design, responses)).log_likelihood

    weighting = regression.design.weighting
    precisions = None if weighting is None else weighting.precisions
    match job.estimate.scale:
        case "box_cox":
            return fit_power(y, log_likelihoods, precisions)
        case "log_shift":
            return fit_shift(y, log_likelihoods, precisions)
        case "log":
            return BoxCox()
        case _:
            return Identity()


def _fit_sample(job: Job, regression: Regression, y: Floats, zeros: Zeros | None) -> SampleFit:
    transform = _transform(job, regression, y[regression.rows])
    scores = transform.forward(y[regression.rows])
    unit_fit = regress(regression, scores[None])
    levels, level_variances, variances = unseen_law(job, regression, scores, unit_fit)
    unit_sd = np.sqrt(variances.max()) * rounded_scales(np.sqrt(variances / variances.max()))
    law = UnitLaw(levels, np.sqrt(level_variances), unit_sd)
    scale = scale_of(job, transform, y, zeros)
    predictive = Predictive(
        unit_fit.slopes[0], law, scale, y, scores, poverty_line(job, y), regression.survey
    )
    return SampleFit(regression, transform, unit_fit, predictive)


def _transform_parameters(job: Job, transform: BoxCox | Identity) -> dict[str, float]:
    if isinstance(transform, Identity) or job.estimate.scale == "log":
        return {}
    if job.estimate.scale == "box_cox":
        return {"box_cox_lambda": transform.power}
    return {"log_shift": transform.shift}


def _checks(job: Job, fitted: SampleFit) -> Findings:
    y, checks = job.inputs.sample.y, []
    if outliers := int((~is_inside(job, y)).sum()):
        verdict = (
            f"{outliers:,} responses lie far beyond the tail of the others. They inflate the "
            "variance, and with it inequality everywhere. Check them, or use quantile_mapped."
        )
        checks.append(Check("outliers", outliers, verdict, True))
    if _transform_parameters(job, fitted.transform).get("box_cox_lambda") in POWERS:
        verdict = (
            "The best Box-Cox power lies at the end of its range, 0 to 2. Try quantile_mapped."
        )
        checks.append(Check("box_cox_range", None, verdict, True))
    return Findings(checks=tuple(checks))


def outlook(fitted: EmpiricalBestFit) -> Outlook:
    return _outlook(fitted.observed.predictive)


def _outlook(predictive: Predictive) -> Outlook:
    return Outlook(all_slopes(predictive.slopes, predictive.scale))


MODEL = Model(fit, predict, replicate, outlook=outlook)

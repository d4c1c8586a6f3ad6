"""The fit and the bootstrap of the predictors of Veijanen and Lehtonen (2011).

They give each unit one value, where the other predictors give it a law.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.condensed import for_replicates
from comarca.estimation.chain.findings import Findings
from comarca.estimation.chain.inputs import Cells
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Outlook, Prediction, Replicates
from comarca.estimation.distributions.outputs import Estimated, prediction_of, replicates_of
from comarca.estimation.distributions.population import population_of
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
    for_replicate,
    parameter_values,
    prepare_regression,
    regress,
)
from comarca.estimation.unit_level.world import GeneratingModel, generating_model
from comarca.methods.arrays import Floats
from comarca.methods.distributions.transforms import BoxCox, Identity
from comarca.methods.distributions.unit_law import Scale
from comarca.methods.numerics.ragged import Block, blocks_of

_RULE = "In every domain, their mean replaces the lowest {} of the predictions."


@dataclass(frozen=True, repr=False)
class Units:
    """The cells to predict for, as one row per domain."""

    cells: Cells
    persons: Floats | None  # (m,) None if every cell is one person
    blocks: tuple[Block, ...]


@dataclass(frozen=True, repr=False)
class SampleFit:
    y: Floats  # (n,)
    scores: Floats  # those of the respondents in the fit
    regression: Regression
    unit_fit: UnitFit
    scale: Scale


@dataclass(frozen=True, repr=False)
class PointFit:
    units: Units
    units_of_replicates: Units
    observed: SampleFit
    generating: GeneratingModel
    world: World | None  # only a bootstrap needs it
    uneven: Unevenness | None
    findings: Findings


Estimator = Callable[[Job, Units, SampleFit], Estimated]


def fit_points(job: Job, cells: Cells, findings: Findings | None = None) -> PointFit:
    y = job.inputs.sample.y
    kept, zeros = modelled(job, y), fit_zeros(job)
    regression = prepare_regression(job, _transform(job).forward(y[kept]), kept)
    observed = _fit_sample(job, regression, y, zeros)
    generating = generating_model(job, regression, observed.scores, observed.unit_fit)
    units = of_replicates = _units(job, cells)
    world = uneven = None
    if job.estimate.uncertainty != "none":
        few = for_replicates(job, cells, _outlook(observed))
        of_replicates = units if few is cells else _units(job, few)
        world = world_of(job, population_of(job, few), generating.slopes, observed.scale, zeros)
        uneven = unevenness_of(job, regression, observed.scores, observed.unit_fit, generating)
    findings = (findings or Findings()) + describe_zeros(job, zeros, _RULE)
    return PointFit(units, of_replicates, observed, generating, world, uneven, findings)


def _units(job: Job, cells: Cells) -> Units:
    persons = cells.count if cells.persons is None else cells.count * cells.persons
    blocks = blocks_of(cells.domain, job.domain_count)
    return Units(cells, None if (persons == 1).all() else persons, blocks)


def outlook(fitted: PointFit) -> Outlook:
    return _outlook(fitted.observed)


def _outlook(fit: SampleFit) -> Outlook:
    return Outlook(all_slopes(fit.unit_fit.slopes[0], fit.scale), is_stepped=True)


def predict_points(
    job: Job, fitted: PointFit, estimator: Estimator, is_unpooled: bool
) -> Prediction:
    own = fitted.observed
    try:
        with np.errstate(over="raise"):
            estimated = estimator(job, fitted.units, own)
    except FloatingPointError:
        raise InputError(
            f"Estimate `{job.estimate.name}`: some predictions are too large to represent. "
            "Look in the register for a covariate with extreme values."
        ) from None
    findings = describe_regression(job, own.regression, own.scores, own.unit_fit)
    return prediction_of(job, estimated, findings + fitted.findings, is_unpooled)


def replicate_points(
    job: Job, fitted: PointFit, streams: Sequence[np.random.Generator], estimator: Estimator
) -> Replicates:
    world = fitted.world
    assert world is not None

    def estimate(y: Floats, stream: np.random.Generator) -> Estimated:
        regression = for_replicate(job, fitted.observed.regression, modelled(job, y), stream)
        zeros = refit_zeros(world.zeros, y)
        refit = _fit_sample(job, regression, y, zeros)
        with np.errstate(over="raise"):
            found = estimator(job, fitted.units_of_replicates, refit)
        parameters = parameter_values(job, regression, refit.unit_fit) | zero_parameters(job, zeros)
        return replace(found, parameters={**parameters, **found.parameters})

    return replicates_of(
        job,
        streams,
        lambda stream: draw_world(
            job,
            world,
            fitted.generating,
            draw_law(fitted.generating, fitted.uneven, stream),
            stream,
        ),
        estimate,
    )


def _transform(job: Job) -> BoxCox | Identity:
    return BoxCox() if job.estimate.scale == "log" else Identity()


def _fit_sample(job: Job, regression: Regression, y: Floats, zeros: Zeros | None) -> SampleFit:
    transform = _transform(job)
    scores = transform.forward(y[regression.rows])
    unit_fit = regress(regression, scores[None])
    return SampleFit(y, scores, regression, unit_fit, scale_of(job, transform, y, zeros))

"""The direct estimates of all periods as one set of observations."""

from dataclasses import replace

import numpy as np

from comarca.estimation.area_level.data import AreaData, area_data
from comarca.estimation.area_level.variances import Levels
from comarca.estimation.borrowing.fit import Problem
from comarca.estimation.borrowing.periods import by_period, persistence, sampling_correlations
from comarca.estimation.borrowing.regression import regression_of
from comarca.estimation.chain.findings import Findings
from comarca.estimation.chain.job import Job
from comarca.methods.area_level.fay_herriot import redundant_column
from comarca.methods.arrays import Floats, divide
from comarca.methods.borrowing.breaks import Discount, poisson_discount
from comarca.methods.borrowing.equations import Observations, squared
from comarca.methods.borrowing.overlap import made_valid

# In a smaller sample of amounts, one extreme respondent would pass for a break.
FEWEST_FOR_A_BREAK = 30
DOMAINS_PER_COEFFICIENT = FEWEST_IN_A_PERIOD = 3


def problem_of(job: Job) -> tuple[list[AreaData], Floats, Problem, Findings]:
    """Each period's data, the (D,) sizes of the effects, and the problem in those units."""
    data = by_period(job, _period_data)
    sizes = np.sqrt(np.mean([own.design.effect_scales for own in data], axis=0))
    y = np.column_stack([own.design.spread(own.y) for own in data]) / sizes[:, None]
    errors = np.column_stack([own.design.spread(np.sqrt(own.design.variances)) for own in data])
    seen, errors = errors > 0, errors / sizes[:, None]
    regression = regression_of(job, seen)
    correlations, findings = sampling_correlations(job)
    chance = np.mean([own.design.chance for own in data], axis=0) / sizes**2
    observations = Observations(
        y,
        squared(errors) * correlations[0],
        seen,
        regression.x / sizes[:, None, None],
        np.zeros(len(regression.names)),
        regression.penalised,
        chance[:, None, None] * made_valid(persistence(job)[0]) if chance.any() else None,
    )
    is_trusted = np.ones_like(seen)
    if not data[-1].directs.is_rate:
        counts = np.column_stack(by_period(job, lambda own: own.sample_sizes))
        is_trusted = ~(counts < FEWEST_FOR_A_BREAK)
    unit = _typical_variance(observations, errors)
    discount = _discount(
        data[-1].levels, divide(y.sum(axis=1), seen.sum(axis=1), 0.0) * sizes, sizes
    )
    problem = Problem(regression, observations, unit, is_trusted, discount)
    return data, sizes, problem, findings


def _period_data(job: Job) -> AreaData:
    """Its own regression only smooths the variances, and is left out where it would overfit."""
    inputs = job.inputs
    if (count := len(np.unique(inputs.sample.domain))) < FEWEST_IN_A_PERIOD:
        raise job.refusal(
            f"{count} domains have a sample, and a period needs {FEWEST_IN_A_PERIOD}. Complete "
            "the survey, or leave the period out: it then counts as a gap."
        )
    if inputs.columns and inputs.means is not None:
        means = inputs.means[np.unique(inputs.sample.domain)]
        is_few = len(means) < DOMAINS_PER_COEFFICIENT * (len(inputs.columns) + 1)
        if is_few or redundant_column(means) is not None:
            job = replace(job, inputs=replace(inputs, columns=(), means=inputs.means[:, :0]))
    return area_data(job)


def _typical_variance(data: Observations, errors: Floats) -> float:
    x, y = data.x[data.seen], data.y[data.seen]
    x = x[:, ~data.penalised] if data.penalised.any() else x
    residuals = y - x @ np.linalg.lstsq(x.T @ x, x.T @ y)[0]
    return float(max(2 * np.median(residuals**2), np.median(errors[data.seen] ** 2)))


def _discount(levels: Levels | None, means: Floats, sizes: Floats) -> Discount:
    """A domain that lies above the regression is noisier than the fit takes it to be."""
    if levels is None:
        return np.ones_like
    noise = levels.dispersion(means).clip(1)[:, None]
    if not levels.is_rate:
        return lambda jumps: np.ones_like(jumps) / noise
    relative = (sizes / levels.base(means))[:, None]
    return lambda jumps: poisson_discount(jumps * relative) / noise

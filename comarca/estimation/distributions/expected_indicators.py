"""The expected indicators of every area, given the law of its unknown units."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from comarca.errors import InputError
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Values
from comarca.estimation.distributions.population import (
    Population,
    joined,
    known_histograms,
    measured_names,
    on_grid,
    one_by_one,
    small_domains,
)
from comarca.estimation.unit_level.survey_design import Survey, household_heads
from comarca.methods.arrays import Floats, divide
from comarca.methods.distributions.lattice import (
    Bins,
    GridError,
    bins_of,
    convolved,
    grid_for,
)
from comarca.methods.distributions.unit_law import Scale, UnitLaw

# Draws of a small domain. Their error is at most 1/√draws of the figure's standard error.
DRAWS = 200
DRAWS_IN_A_REPLICATE = 40
# The smallest domains have the largest errors, and their draws cost least.
TINY_DOMAIN = 50
DRAWS_OF_A_TINY_DOMAIN = 2000
_MOST_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, repr=False)
class Predictive:
    """A fit to one sample, ready to predict."""

    slopes: Floats
    law: UnitLaw
    scale: Scale
    y: Floats  # (n,) what the respondents count with, where they are known
    scores: Floats  # those of the respondents in the fit
    line: float
    survey: Survey = field(default_factory=Survey)
    corrections: Values | None = None  # (A,) by measured name, added to the expected figures


def expected_indicators(
    job: Job, population: Population, fit: Predictive, stream: np.random.Generator
) -> dict[str, Floats]:
    """(A,) by indicator, as precisely as a replicate needs them."""
    linear = population.cells.x @ fit.slopes
    small = _of_small_domains(job, population, fit, linear, stream, DRAWS_IN_A_REPLICATE)
    large = _of_large_domains(job, population, fit, linear, is_rough=True)
    return joined(job, population, large, small, fit.corrections)


def checked_indicators(job: Job, population: Population, fit: Predictive) -> dict[str, Floats]:
    """The published figures, or the reason why the register cannot be predicted."""
    try:
        with np.errstate(over="raise"):
            return _published(job, population, fit)
    except (GridError, FloatingPointError):
        raise InputError(
            f"Estimate `{job.estimate.name}`: the register's predictions lie hundreds of residual "
            "standard deviations apart. Look for a covariate with extreme values, or one that is a "
            "near copy of the response."
        ) from None


def _published(job: Job, population: Population, fit: Predictive) -> dict[str, Floats]:
    linear, stream = population.cells.x @ fit.slopes, job.stream("small domains")
    tiny = small_domains(job, population.cells, population.unknown, population.known, TINY_DOMAIN)
    rough = _of_small_domains(job, population, fit, linear, stream, DRAWS)
    fine = _of_small_domains(
        job, replace(population, small=tiny), fit, linear, stream, DRAWS_OF_A_TINY_DOMAIN
    )
    small = {name: np.where(tiny.is_small, fine[name], rough[name]) for name in rough}
    return joined(
        job, population, _of_large_domains(job, population, fit, linear), small, fit.corrections
    )


def _of_large_domains(
    job: Job, population: Population, fit: Predictive, linear: Floats, is_rough: bool = False
) -> dict[str, Floats]:
    domain = population.cells.domain
    centres = fit.law.centres(linear, domain)
    grid = grid_for(fit.law, centres, fit.scores if len(population.known) else None, is_rough)
    weights, floors = population.weights, None
    if (floor_law := fit.scale.floor_law) is not None:
        weights, floors = floor_law.split(population.cells.x @ floor_law.slopes, domain, weights)
    bins = bins_of(grid, fit.scale)
    known = known_histograms(job, population, bins, fit.y)
    passes = [
        on_grid(job, bins, whole + known, fit.line)
        for above in convolved(grid, fit.law, centres, weights, domain)
        for whole in _with_floors(bins, above, floors)
    ]
    return {name: np.mean([found[name] for found in passes], axis=0) for name in passes[0]}


def _with_floors(bins: Bins, above: Floats, floors: Floats | None) -> list[Floats]:
    """One histogram for each of the (K, D) weights on the floor. A domain keeps its total."""
    if floors is None:
        return [bins.with_floor(above)]
    expected = above.sum(axis=1)
    factors = divide(expected + floors.mean(axis=0) - floors, expected, 0.0).clip(0)
    return [bins.with_floor(above * f[:, None], on) for f, on in zip(factors, floors, strict=True)]


def _of_small_domains(
    job: Job,
    population: Population,
    fit: Predictive,
    linear: Floats,
    stream: np.random.Generator,
    draws: int,
) -> dict[str, Floats]:
    """Every domain gets the same random numbers, so that its label and place do not matter."""
    small, law = population.small, fit.law
    domain = population.cells.domain[small.cell]
    place = np.arange(len(domain)) - domain.searchsorted(domain)
    centres = law.centres(linear[small.cell], domain)
    width = int(place.max(initial=0)) + 1
    if (heads := household_heads(fit.survey, width, stream)) is not None:
        place = heads[place]
    of_levels, of_errors, of_floor = (_hypercube(stream, draws, n) for n in (1, width, width))
    if (floor_law := fit.scale.floor_law) is not None:
        of_floor_levels = ndtri(_hypercube(stream, draws, 1))
        logits = population.cells.x[small.cell] @ floor_law.slopes
    sums = {name: np.zeros(job.domain_count) for name in measured_names(job)}
    at_once = max(1, _MOST_VALUES_AT_ONCE // (len(domain) + len(small.respondents) + 1))
    for start in range(0, draws, at_once):
        part = slice(start, start + at_once)
        scores = law.errors.at(centres, of_errors[part], place) * law.unit_sd[domain]
        scores += centres + ndtri(of_levels[part]) * law.level_sd[domain]
        drawn = fit.scale.to_response(scores)
        if floor_law is not None:
            chances = floor_law.chances(logits, domain, of_floor_levels[part])
            drawn[of_floor[part][:, place] < chances] = fit.scale.floor_value
        elif fit.scale.floor_share:
            drawn[(of_floor[part] < fit.scale.floor_share)[:, place]] = fit.scale.floor_value
        for name, values in one_by_one(job, population, drawn, fit.y, fit.line).items():
            sums[name] += values.sum(axis=0)
    return {name: total / draws for name, total in sums.items()}


def _hypercube(stream: np.random.Generator, draws: int, width: int) -> Floats:
    """(draws, width) uniforms; each column has one in every stratum of the unit interval."""
    generator = np.random.default_rng(stream.integers(2**62))
    uniforms = generator.random((width, 2, draws))  # a column does not depend on the width
    strata = uniforms[:, 0].argsort(axis=1)
    return np.ascontiguousarray(((strata + uniforms[:, 1].clip(1e-9, 1 - 1e-9)) / draws).T)

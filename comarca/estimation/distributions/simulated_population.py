"""A bootstrap world of units: a sample's responses, and the true indicators of its population."""

from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.indicators import line_of, uses_poverty_line
from comarca.estimation.chain.job import Job
from comarca.estimation.distributions.population import (
    Population,
    joined,
    known_histograms,
    on_grid,
    one_by_one,
    units_of,
    whole_units,
)
from comarca.estimation.distributions.zeros import Zeros, draw_zeros
from comarca.estimation.unit_level.survey_design import household_heads
from comarca.estimation.unit_level.world import GeneratingModel
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.distributions.lattice import (
    Bins,
    Grid,
    bins_of,
    convolved,
    grid_for,
    nearest_bins,
)
from comarca.methods.distributions.rank_model import rounded_scales
from comarca.methods.distributions.unit_law import FloorLaw, Scale, UnitLaw

# A register of more units than this is not drawn unit by unit.
MOST_UNITS_DRAWN = 200_000
UNITS_OF_A_THINNED_DOMAIN = 400


@dataclass(frozen=True, repr=False)
class World:
    """What all replicates share: x′β of the respondents and of the unknown units that are drawn."""

    population: Population
    scale: Scale
    of_sample: Floats  # (n,)
    linear: Floats
    domain: Ints
    persons: Floats | None
    small: Ints  # index of the small domains' units
    drawn_share: Floats  # (D,) below one in a thinned domain
    of_cells: Floats | None  # (m,) if a domain is thinned
    zeros: Zeros | None  # under the two-part model
    zero_linear: Floats | None  # its x′β of the units that are drawn


@dataclass(frozen=True, repr=False)
class Drawn:
    y: Floats  # (n,)
    truth: dict[str, Floats]  # (A,) by indicator


def world_of(
    job: Job, population: Population, slopes: Floats, scale: Scale, zeros: Zeros | None = None
) -> World:
    cells = population.cells
    totals = whole_units(group_sums(population.unknown, cells.domain, job.domain_count))
    is_thinned = totals.sum() > MOST_UNITS_DRAWN
    wanted = totals.clip(max=UNITS_OF_A_THINNED_DOMAIN) if is_thinned else totals
    if job.estimate.uncertainty == "none":
        wanted = np.zeros_like(totals)
    is_unit_by_unit = not is_thinned and (population.unknown == 1).all()
    cell = slice(None) if is_unit_by_unit else units_of(population.unknown, cells.domain, wanted)
    linear = cells.x @ slopes
    domain = cells.domain[cell]
    return World(
        population=population,
        scale=scale,
        of_sample=job.inputs.sample.x @ slopes,
        linear=linear[cell],
        domain=domain,
        persons=None if cells.persons is None else cells.persons[cell],
        small=np.flatnonzero(population.small.is_small[domain]),
        drawn_share=divide(wanted.astype(float), totals, 1.0),
        of_cells=linear if is_thinned else None,
        zeros=zeros,
        zero_linear=None if zeros is None else (cells.x @ zeros.slopes)[cell],
    )


def _under_design(
    job: Job, world: World, model: GeneratingModel, law: UnitLaw, stream: np.random.Generator
) -> tuple[Floats, UnitLaw]:
    """The respondents' scores, and the law of the others once their clusters are drawn."""
    domain, survey = job.inputs.sample.domain, model.survey
    scores = law.draw(world.of_sample, domain, stream)
    if survey.households is not None or model.selection is not None:
        centres = law.centres(world.of_sample, domain)
        scores = centres + model.as_sampled(scores - centres, stream)
    if survey.cluster is not None:
        clusters = model.draw_clusters(stream)
        scores += clusters.of_respondent
        widths = rounded_scales(np.sqrt(law.unit_sd**2 + clusters.variances) / model.total_sd)
        law = replace(law, levels=law.levels + clusters.means, unit_sd=model.total_sd * widths)
    return scores, law


def draw_world(
    job: Job, world: World, model: GeneratingModel, law: UnitLaw, stream: np.random.Generator
) -> Drawn:
    """The true poverty line is that of the population, unless the spec fixes it."""
    population, scale = world.population, world.scale
    sample_scores, law = _under_design(job, world, model, law, stream)
    without_income, floor_law = _floored_respondents(job, world, stream)
    y = _responses(scale, sample_scores, without_income)
    heads = household_heads(model.survey, len(world.domain), stream)
    scores = law.draw(world.linear, world.domain, stream, heads)
    floored = _floored_units(world, floor_law, stream)
    if heads is not None and len(floored):
        floored = np.flatnonzero(np.isin(heads, floored))
    is_floor = np.isin(world.small, floored) if len(floored) else np.zeros(len(world.small), bool)
    small = _responses(scale, scores[world.small], np.flatnonzero(is_floor))
    bins, weights = _histograms(job, world, law, floor_law, scores, floored, sample_scores)
    weights += known_histograms(job, population, bins, y)
    line = np.nan
    if uses_poverty_line(job):
        line = line_of(job, bins.distributions(weights.sum(axis=0, keepdims=True)))
    exact = {k: v[0] for k, v in one_by_one(job, population, small[None], y, line).items()}
    return Drawn(y, joined(job, population, on_grid(job, bins, weights, line), exact))


def _floored_respondents(
    job: Job, world: World, stream: np.random.Generator
) -> tuple[Ints, FloorLaw | None]:
    if world.zeros is None:
        return _floored(world.scale, len(world.of_sample), stream), None
    is_zero, floor_law = draw_zeros(job, world.zeros, stream)
    return np.flatnonzero(is_zero), floor_law


def _floored_units(world: World, law: FloorLaw | None, stream: np.random.Generator) -> Ints:
    if law is None or world.zero_linear is None:
        return _floored(world.scale, len(world.domain), stream)
    chances = law.chances(world.zero_linear, world.domain)
    return np.flatnonzero(stream.random(len(chances)) < chances)


def _floored(scale: Scale, units: int, stream: np.random.Generator) -> Ints:
    count = stream.binomial(units, scale.floor_share)
    return stream.choice(units, count, replace=False, shuffle=False)


def _responses(scale: Scale, scores: Floats, floored: Ints) -> Floats:
    y = np.array(scale.to_response(scores))
    y[floored] = scale.floor_value
    return y


def _histograms(
    job: Job,
    world: World,
    law: UnitLaw,
    floor_law: FloorLaw | None,
    scores: Floats,
    floored: Ints,
    sample_scores: Floats,
) -> tuple[Bins, Floats]:
    domains, persons = job.domain_count, world.persons
    grid = grid_for(law, scores if len(scores) else sample_scores, sample_scores, is_rough=True)
    bins = bins_of(grid, world.scale)
    weights = nearest_bins(grid, scores, persons, world.domain, domains)
    floor = np.zeros((domains, 1))
    if len(floored):
        theirs = None if persons is None else persons[floored]
        moved = nearest_bins(grid, scores[floored], theirs, world.domain[floored], domains)
        weights, floor = (weights - moved).clip(0), moved.sum(axis=1, keepdims=True)
    weights = np.hstack([floor, weights])
    if world.of_cells is None:
        return bins, weights
    # M drawn units stray from their law √(N/M) times as far as all N would.
    noise = np.sqrt(world.drawn_share)[:, None]
    limit = bins.with_floor(*_limit(world, world.of_cells, law, floor_law, grid))
    stretch = divide(limit.sum(axis=1), weights.sum(axis=1), 0.0)[:, None]
    return bins, noise * stretch * weights + (1 - noise) * limit


def _limit(
    world: World, linear: Floats, law: UnitLaw, floor_law: FloorLaw | None, grid: Grid
) -> tuple[Floats, Floats | None]:
    """The histograms above the floor, and under the two-part model the weights on it."""
    cells, weights, floor = world.population.cells, world.population.weights, None
    domain = cells.domain
    if floor_law is not None:
        weights, (floor,) = floor_law.split(cells.x @ floor_law.slopes, domain, weights)
    return next(convolved(grid, law, law.centres(linear, domain), weights, domain)), floor

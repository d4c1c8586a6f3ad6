"""The population as predictors see it: respondents who are known, and cells of other units.

Large domains are measured on a grid. Small ones are measured unit by unit, since an indicator of
few units differs from that of their law.
"""

from dataclasses import dataclass

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.areas import require_sizes
from comarca.estimation.chain.condensed import for_replicates
from comarca.estimation.chain.indicators import indicators_by_group, measure
from comarca.estimation.chain.inputs import Cells
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Outlook, Values
from comarca.methods.arrays import Bools, Floats, Ints, group_sums
from comarca.methods.distributions.lattice import Bins
from comarca.methods.indicators import reciprocal_share
from comarca.methods.numerics.ragged import Block, blocks_of
from comarca.schemas.indicators import ADDITIVE, WITH_POVERTY_LINE

# From this many unknown units on, the law's indicator is within a tenth of a standard error.
FEWEST_ON_GRID = 250


@dataclass(frozen=True, repr=False)
class SmallDomains:
    """Their unknown units one by one, followed by their known respondents."""

    is_small: Bools  # (D,)
    cell: Ints  # of each unknown unit, sorted by domain
    respondents: Ints  # index into the sample
    persons: Floats | None
    blocks: tuple[Block, ...]


@dataclass(frozen=True, repr=False)
class Population:
    cells: Cells
    unknown: Floats  # (m,) units of each cell that are no known respondent
    weights: Floats | None  # (m,) their persons; None if that is one in every cell
    known: Ints  # index into the sample: those linked by id, and those of a domain seen in full
    small: SmallDomains


def require_cells(job: Job) -> Cells:
    if job.inputs.cells is None:
        raise InputError(
            f"Estimate `{job.estimate.name}`: {job.estimate.predictor} predicts unit by unit. Add "
            "a [register], or use frequency_calibrated if there are only margins."
        )
    return job.inputs.cells


def population_of(job: Job, cells: Cells) -> Population:
    sample = job.inputs.sample
    is_known, unknown = job.is_census[sample.domain], cells.count.copy()
    if cells.of_respondent is not None:
        is_linked = cells.of_respondent >= 0
        np.subtract.at(unknown, cells.of_respondent[is_linked], 1)
        is_known = is_known | is_linked
    unknown[job.is_census[cells.domain]] = 0
    weights = unknown if cells.persons is None else unknown * cells.persons
    known = np.flatnonzero(is_known)
    small = small_domains(job, cells, unknown, known, FEWEST_ON_GRID)
    return Population(cells, unknown, None if (weights == 1).all() else weights, known, small)


def population_of_replicates(job: Job, population: Population, outlook: Outlook) -> Population:
    """Their truths and their estimates both see a large register condensed."""
    cells = for_replicates(job, population.cells, outlook)
    return population if cells is population.cells else population_of(job, cells)


def small_domains(
    job: Job, cells: Cells, unknown: Floats, known: Ints, limit: float
) -> SmallDomains:
    sample = job.inputs.sample
    totals = group_sums(unknown, cells.domain, job.domain_count)
    is_small = totals < limit
    cell = units_of(unknown, cells.domain, whole_units(totals) * is_small)
    respondents = known[is_small[sample.domain[known]]]
    persons = None
    if cells.persons is not None:
        persons = np.r_[cells.persons[cell], sample.persons[respondents]]
    blocks = blocks_of(np.r_[cells.domain[cell], sample.domain[respondents]], job.domain_count)
    return SmallDomains(is_small, cell, respondents, persons, blocks)


def whole_units(totals: Floats) -> Ints:
    return np.where(totals > 0, totals.round().clip(1), 0).astype(np.int64)


def units_of(counts: Floats, domain: Ints, wanted: Ints) -> Ints:
    """The cells of `wanted` units per domain, spread evenly over the cells by their counts."""
    cells = np.flatnonzero(wanted[domain])
    counts, domain = counts[cells], domain[cells]
    totals = group_sums(counts, domain, len(wanted))
    reached = np.floor((counts * (wanted / totals.clip(1e-300))[domain]).cumsum() + 0.5)
    return cells.repeat(np.diff(reached, prepend=0).astype(np.int64))


def known_histograms(job: Job, population: Population, bins: Bins, y: Floats) -> Floats:
    sample, known = job.inputs.sample, population.known
    return bins.of_responses(
        y[known], sample.persons[known], sample.domain[known], job.domain_count
    )


def measured_names(job: Job) -> tuple[str, ...]:
    """A total follows from the mean, and `s80_s20` from `s20_s80`, which is always finite."""
    source = {"total": "mean", "s80_s20": "s20_s80"}
    return tuple(dict.fromkeys(source.get(name, name) for name in job.estimate.indicators))


def on_grid(job: Job, bins: Bins, weights: Floats, line: float) -> dict[str, Floats]:
    """(A,) by measured name, from (D, K + 1) histograms."""
    rows = bins.distributions(
        weights if len(job.areas) == len(weights) else job.areas.sums(weights.T).T
    )
    return {name: measure(job, rows, name, line) for name in measured_names(job)}


def one_by_one(
    job: Job, population: Population, drawn: Floats, y: Floats, line: float
) -> dict[str, Floats]:
    """(L, D) by measured name, from (L, ·) responses of the small domains' unknown units."""
    small = population.small
    known = np.broadcast_to(y[small.respondents], (len(drawn), len(small.respondents)))
    units = np.hstack([drawn, known]), small.persons
    return indicators_by_group(
        job, measured_names(job), small.blocks, job.domain_count, units, line
    )


def joined(
    job: Job,
    population: Population,
    large: dict[str, Floats],
    small: dict[str, Floats],
    corrections: Values | None = None,
) -> dict[str, Floats]:
    """(A,) by indicator, from (A,) figures on the grid and (D,) ones of the small domains."""
    domains, found = slice(job.domain_count), {}
    for name, values in large.items():
        by_domain = np.where(population.small.is_small, small[name], values[domains])
        larger = values[job.domain_count :]
        if corrections is not None:
            moved = _moved(name, np.r_[by_domain, larger], corrections[name])
            by_domain, larger = moved[domains], moved[job.domain_count :]
        found[name] = job.areas.means(by_domain) if name in ADDITIVE else np.r_[by_domain, larger]
    if "mean" in found:
        sizes = require_sizes(job.inputs.domains, "A total")
        found["total"] = job.areas.sums(found["mean"][domains] * sizes)
    if "s20_s80" in found:
        found["s80_s20"] = reciprocal_share(found["s20_s80"])
    return {name: found[name] for name in job.estimate.indicators}


def _moved(name: str, values: Floats, corrections: Floats) -> Floats:
    """A share goes at most nine tenths of the way to 0 or 1."""
    if name not in (*WITH_POVERTY_LINE, "gini", "s20_s80"):
        return values + corrections
    return np.asarray(values + corrections.clip(-0.9 * values.clip(0), 0.9 * (1 - values).clip(0)))

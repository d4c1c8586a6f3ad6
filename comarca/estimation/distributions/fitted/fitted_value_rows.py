"""Each domain's predictions as a sorted row, and the indicators of such rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.indicators import indicators_by_group, measure
from comarca.estimation.chain.job import Job
from comarca.estimation.distributions.fitted.fitted_values import SampleFit, Units
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.distributions.percentile_adjustment import with_floor, without_lowest
from comarca.methods.indicators import Distributions
from comarca.methods.numerics.ragged import Block, blocks_of, sorted_rows

Rows = list[tuple[Ints, Distributions]]  # blocks of domains, each with its rows


@dataclass(frozen=True, repr=False)
class Scores:
    """Predictions on the model's scale, without those that stand for responses outside the fit."""

    rows: Rows
    floor_shares: Floats  # (D,) that were left out


def predicted_scores(units: Units, fit: SampleFit) -> Scores:
    return scores_of(fit, units.cells.x, units.cells.domain, units.persons, units.blocks)


def scores_of(
    fit: SampleFit, x: Floats, domain: Ints, weights: Floats | None, blocks: tuple[Block, ...]
) -> Scores:
    """The rule leaves out the lowest. The two-part model leaves out a part of every unit."""
    levels, law, share = fit.unit_fit.levels[0], fit.scale.floor_law, fit.scale.floor_share
    scores = x @ fit.unit_fit.slopes[0]
    scores += np.nan_to_num(levels).take(domain)
    if law is None:
        whole = sorted_rows(blocks, scores, weights)
        rows = [(domains, without_lowest(part, share)) for domains, part in whole]
        return Scores(rows, np.full(len(levels), share))
    above, floors = law.split(x @ law.slopes, domain, weights)
    floor = floors.mean(axis=0)
    shares = divide(floor, floor + group_sums(above, domain, len(levels)), 0.0)
    return Scores(list(sorted_rows(blocks, scores, above)), shares)


def as_responses(
    scores: Scores, fit: SampleFit, adjust: Callable[[Ints, Floats], Floats] | None = None
) -> Rows:
    found, scale = [], fit.scale
    for domains, rows in scores.rows:
        values = rows.values
        if adjust is not None:
            values = np.where(rows.weights > 0, adjust(domains, values), 0)
        rest = Distributions(scale.to_response(values), rows.weights)
        found.append((domains, with_floor(rest, scores.floor_shares[domains], scale.floor_value)))
    return found


def measured(
    job: Job, predicted: Rows, fit: SampleFit, names: Sequence[str], line: float
) -> dict[str, Floats]:
    """(A,) by name. A domain that was observed in full has its respondents' values."""
    observed = _censuses(job, fit.y)
    found = {name: np.full(job.domain_count, np.nan) for name in names}
    for domains, kept in predicted + observed:
        rows = Distributions(kept.values, kept.weights)  # whose cached sums go with it
        for name in names:
            found[name][domains] = measure(job, rows, name, line)
    levels = [found]
    if larger := job.areas.groupings[1:]:
        values, weights, domain = _units(job, predicted, observed)
        for grouping in larger:
            count = len(grouping.labels)
            blocks = blocks_of(grouping.of_domain[domain], count)
            levels.append(indicators_by_group(job, names, blocks, count, (values, weights), line))
    # The fixed model has no level for a domain without respondents.
    lacks_level = np.isnan(fit.unit_fit.levels[0]) & ~job.is_census
    unknown = job.areas.sums(lacks_level.astype(float)) > 0
    return {n: np.where(unknown, np.nan, np.hstack([part[n] for part in levels])) for n in names}


def _censuses(job: Job, y: Floats) -> Rows:
    sample = job.inputs.sample
    rows = np.flatnonzero(job.is_census[sample.domain])
    blocks = blocks_of(sample.domain[rows], job.domain_count)
    return list(sorted_rows(blocks, y[rows], sample.persons[rows]))


def _units(job: Job, predicted: Rows, observed: Rows) -> tuple[Floats, Floats, Ints]:
    parts = []
    for blocks, is_census in ((predicted, False), (observed, True)):
        for domains, rows in blocks:
            counts = (rows.weights > 0) & (job.is_census[domains] == is_census)[:, None]
            parts.append((rows.values[counts], rows.weights[counts], domains.repeat(counts.sum(1))))
    values, weights, domain = (np.concatenate(column) for column in zip(*parts, strict=True))
    return values, weights, domain

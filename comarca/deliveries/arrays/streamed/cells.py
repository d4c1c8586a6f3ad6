"""The cells of a streamed register: small domains and respondents as they are, the rest condensed.

The sample is fitted first, since only its slopes say which differences between units matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from comarca.deliveries.arrays.cells import distinct_rows
from comarca.deliveries.arrays.covariates import Covariates
from comarca.deliveries.arrays.design_matrix import Term, matrix
from comarca.deliveries.arrays.streamed.units import Part, Units, units_of
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.reading.streamed.batches import Rows, gathered
from comarca.errors import InputError
from comarca.estimation import steps
from comarca.estimation.chain.condensed import beside, binning_for, some_of
from comarca.estimation.chain.inputs import Cells, Inputs
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Outlook
from comarca.estimation.unit_level.smooth.curves import Bends, bends_for, with_bends
from comarca.methods.arrays import Floats, Ints, group_sums
from comarca.methods.condensing import Binning, Contents, no_contents
from comarca.methods.numerics.exact_sums import ExactSums, no_sums
from comarca.schemas.estimate import EstimateSpec

_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, repr=False)
class _Design:
    units: Units
    terms: Sequence[Term]
    by_area: Floats  # (D, q)
    bends: Bends
    bounds: Floats  # (p,) of every column, those of the bends last

    def of(self, part: Part) -> Floats:
        spare = self.by_area.shape[1]
        x = matrix(self.terms, part.values, np.arange(len(part.domain)), spare)
        for k in range(spare):
            x[:, k - spare] = self.by_area[part.domain, k]
        return np.asfortranarray(self.bends.extended(x))


@dataclass(frozen=True, repr=False)
class _Found:
    contents: Contents | None  # None if the model needs only means
    whole: list[Cells]  # the units of the domains without bins
    of_curves: ExactSums  # by domain: the totals of the bends, then the units beyond each curve

    def merge(self, other: "_Found") -> None:
        if self.contents and other.contents:
            self.contents.merge(other.contents)
        self.whole.extend(other.whole)
        self.of_curves.merge(other.of_curves)


def with_streamed_cells(
    linked: Linked,
    estimate: EstimateSpec,
    inputs: Inputs,
    covariates: Covariates,
    by_area: Floats,
    rows: Ints,
) -> Inputs:
    """With its curves too. `rows` are the survey's rows in the order of the sample."""
    register, sizes = linked.sources["register"], np.asarray(linked.sizes)
    counts = np.bincount(linked.domain["register"] + 1, register.count)[1:].astype(float)
    units, every_row = units_of(linked, covariates.register)
    bends = bends_for(estimate, inputs)
    bounds = [units.bound(term) for term in covariates.terms for _ in term.kept]
    straight = np.r_[bounds, np.abs(by_area).max(axis=0)]
    design = _Design(units, covariates.terms, by_area, bends, bends.bounds(straight))
    known = _respondents(linked, inputs, bends, rows)
    binning = None
    if steps.model_of(estimate).outlook:
        outline = _outline(inputs, bends, known, counts)
        binning = binning_for(outline, _outlook(linked, estimate, outline), counts)
    found = gathered(partial(_condense, design, binning), every_row)
    totals = [found.of_curves.totals(k) for k in range(bends.width + len(bends.places))]
    of_bends, beyond = np.split(np.reshape(totals, (-1, len(sizes))), [bends.width])
    inputs = with_bends(inputs, bends, (of_bends / sizes).T, beyond / counts)
    if binning is None or found.contents is None:
        return inputs
    is_binned = binning.steps[known.domain] > 0
    x, domain = known.x[is_binned], known.domain[is_binned]
    persons = None if known.persons is None else known.persons[is_binned]
    found.contents.count(binning.bins(x, domain), x, -np.ones(len(x)), persons)
    exact = _exact(replace(known, count=is_binned.astype(float)), found.whole, len(sizes))
    cells = beside(exact, found.contents.points(binning))
    if not binning.steps.any():
        return replace(inputs, cells=cells)
    coarser = beside(exact, found.contents.points(binning, is_coarse=True))
    return replace(inputs, cells=cells, coarser_cells=coarser)


def _respondents(linked: Linked, inputs: Inputs, bends: Bends, rows: Ints) -> Cells:
    """A cell for each one who is linked by id. The sample has the register's values for those."""
    register, sample = linked.sources["register"], inputs.sample
    unit = np.full(len(rows), -1) if linked.unit is None else linked.unit[rows]
    is_linked, size = unit >= 0, register.wanted.household_size
    return Cells(
        sample.domain[is_linked],
        bends.extended(sample.x[is_linked]),
        np.ones(is_linked.sum()),
        register.numbers[size][unit[is_linked]] if size else None,
        None if linked.unit is None else np.where(is_linked, is_linked.cumsum() - 1, -1),
    )


def _outline(inputs: Inputs, bends: Bends, known: Cells, counts: Floats) -> Inputs:
    """The inputs with all of a domain's units at its mean, which is enough for a fit."""
    assert inputs.means is not None
    domains, means = len(counts), bends.extended(inputs.means)
    persons = None if known.persons is None else np.asarray(inputs.domains.sizes) / counts
    links = None if known.of_respondent is None else inputs.sample.domain
    if links is not None:
        links = np.where(np.asarray(known.of_respondent) >= 0, links, -1)
    none_beyond = np.zeros((len(bends.places), domains))
    outline = with_bends(inputs, bends, means[:, len(inputs.columns) :], none_beyond)
    return replace(outline, cells=Cells(np.arange(domains), means, counts, persons, links))


def _outlook(linked: Linked, estimate: EstimateSpec, outline: Inputs) -> Outlook:
    spec = linked.spec
    try:
        return steps.outlook(Job(estimate, outline, spec.seed, spec.level, spec.quality))
    except InputError as error:
        named = f"Estimate `{estimate.name}`: "  # which the caller puts in front
        raise InputError(*(problem.removeprefix(named) for problem in error.problems)) from None


def _condense(design: _Design, binning: Binning | None, rows: Rows) -> _Found:
    bends, most_persons = design.bends, design.units.most_persons
    first_bend = len(design.bounds) - bends.width
    bounds = np.r_[design.bounds[first_bend:] * most_persons, np.ones(len(bends.places))]
    contents = no_contents(binning, design.bounds, 1.0, most_persons) if binning else None
    found = _Found(contents, [], no_sums(bounds, len(design.by_area)))
    for part in design.units.parts(rows, _VALUES_AT_ONCE // (len(design.bounds) + 1)):
        x, domain, persons = design.of(part), part.domain, part.persons
        weighted = x[:, first_bend:].T * (1.0 if persons is None else persons)
        for place, values in enumerate([*weighted, *bends.are_beyond(x)]):
            found.of_curves.add(place, domain, values)
        if binning is None or contents is None:
            continue
        rest = Cells(domain, x, np.ones(len(x)), persons)
        if (is_whole := binning.steps.take(domain) == 0).any():
            found.whole.append(some_of(rest, np.flatnonzero(is_whole)))
            rest = some_of(rest, np.flatnonzero(~is_whole))
        contents.add(binning.bins(rest.x, rest.domain), rest.x, rest.count, rest.persons)
    return found


def _exact(known: Cells, whole: Sequence[Cells], domains: int) -> Cells:
    """Identical units together. A respondent of a whole domain counts with its unit alone."""
    parts = [known, *whole]
    domain, x = np.concatenate([p.domain for p in parts]), np.concatenate([p.x for p in parts])
    if not len(domain):
        return known
    sizes = [] if known.persons is None else [np.concatenate([p.persons for p in parts])]
    first, cell = distinct_rows(domain.astype(np.int32), [*x.T, *sizes], domains)
    count = group_sums(np.concatenate([p.count for p in parts]), cell, len(first))
    links = known.of_respondent
    links = None if links is None else np.where(links >= 0, cell[links], -1)
    return Cells(domain[first], x[first], count, sizes[0][first] if sizes else None, links)

"""A register condensed to cells that follow the fit: how finely, and what that costs in error."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.inputs import Cells, Inputs
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Outlook, Values
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.condensing import Binning, Points, linear_scores, no_contents


@dataclass(frozen=True)
class Resolution:
    """A domain's bins."""

    fewest: int
    most: int
    # A step is judged against a standard error, which falls with the root of the respondents.
    per_root: int = 0


SMOOTH, STEPPED = Resolution(128, 256), Resolution(256, 16_384, 128)
ALL_BINS = 500_000  # which the domains share, within those limits
SMOOTH_REPLICATE = Resolution(64, 64)  # whose error only adds its square to the MSE
MOST_CELLS_IN_A_REPLICATE = 100_000
# A domain with fewer unknown units is not condensed, since its figures are simulated by unit.
FEWEST_CONDENSED = 300
# Of a standard error. Half the resolution has at least twice the error, so this allows a tenth.
TOLERATED_MOVE = 0.2
_CELLS_AT_ONCE = 50_000


def binning_for(
    inputs: Inputs, outlook: Outlook, units: Floats, is_for_replicates: bool = False
) -> Binning:
    """A domain whose (D,) units are hardly more than its points would be gets no bins."""
    sample, slopes = inputs.sample, outlook.slopes
    assert inputs.means is not None
    smooth, share = (SMOOTH_REPLICATE, 0) if is_for_replicates else (SMOOTH, ALL_BINS / len(units))
    own = STEPPED if outlook.is_stepped else smooth
    respondents = np.bincount(sample.domain, minlength=len(units))
    bins = np.maximum(share, own.per_root * np.sqrt(respondents)).clip(own.fewest, own.most)
    steps = 2 * np.ceil(bins / 2 if len(slopes) == 1 else np.sqrt(bins)).astype(np.int64)
    steps[units - respondents <= np.maximum(2 * bins, FEWEST_CONDENSED)] = 0
    centres = np.stack([linear_scores(inputs.means, own) for own in slopes])
    scores = np.stack([linear_scores(sample.x, own) for own in slopes])
    spreads = np.sqrt(np.pi / 2) * np.abs(scores - centres[:, sample.domain]).mean(axis=1)
    return Binning(slopes, centres, np.where(spreads > 0, spreads, 1.0), steps)


def for_replicates(job: Job, cells: Cells, outlook: Outlook) -> Cells:
    """Few enough that a replicate's cost follows the domains, and not the units."""
    if job.estimate.uncertainty == "none" or len(cells.count) <= MOST_CELLS_IN_A_REPLICATE:
        return cells
    units, links = group_sums(cells.count, cells.domain, job.domain_count), cells.of_respondent
    binning = binning_for(job.inputs, outlook, units, is_for_replicates=True)
    is_binned = binning.steps[cells.domain] > 0
    known = 0 if links is None else np.bincount(links[links >= 0], minlength=len(is_binned))
    unknown = np.where(is_binned, cells.count - known, 0)
    bounds = np.maximum(cells.x.max(axis=0), -cells.x.min(axis=0))
    most_persons = 1.0 if cells.persons is None else cells.persons.max()
    contents = no_contents(binning, bounds, cells.count.max(), most_persons)
    for start in range(0, len(unknown), _CELLS_AT_ONCE):
        rows = start + np.flatnonzero(unknown[start : start + _CELLS_AT_ONCE] > 0)
        part = some_of(cells, rows)
        contents.add(binning.bins(part.x, part.domain), part.x, unknown[rows], part.persons)
    rows = np.flatnonzero(cells.count > unknown)
    exact = replace(some_of(cells, rows), count=(cells.count - unknown)[rows])
    if links is not None:
        exact = replace(exact, of_respondent=np.where(links >= 0, rows.searchsorted(links), -1))
    return beside(exact, contents.points(binning))


def some_of(cells: Cells, rows: Ints) -> Cells:
    persons = None if cells.persons is None else cells.persons[rows]
    return Cells(cells.domain[rows], cells.x.T.take(rows, axis=1).T, cells.count[rows], persons)


def beside(exact: Cells, points: Points) -> Cells:
    """The cells that are kept as they are, and the points that stand for all other units."""
    domain = np.r_[exact.domain, points.domain]
    order = domain.argsort(kind="stable")
    x = np.empty((len(order), exact.x.shape[1]), order="F")
    for k in range(x.shape[1]):
        x[:, k] = np.r_[exact.x[:, k], points.x[:, k]][order]
    persons = None if exact.persons is None else np.r_[exact.persons, points.persons][order]
    cells = Cells(domain[order], x, np.r_[exact.count, points.units][order], persons)
    if exact.of_respondent is None:
        return cells
    moved = np.r_[np.flatnonzero(order < len(exact.domain)), -1]
    return replace(cells, of_respondent=moved[exact.of_respondent])


def at_half_resolution(job: Job) -> Job | None:
    if job.inputs.coarser_cells is None:
        return None
    inputs = replace(job.inputs, cells=job.inputs.coarser_cells, coarser_cells=None)
    return replace(job, inputs=inputs)


def describe_condensing(figures: Mapping[str, Figures], coarser: Values) -> Findings:
    """`coarser` are the figures at half the resolution, if the register was condensed."""
    if not coarser:
        return Findings()
    start = "The register was condensed. At half the resolution, no figure moves by more than"
    gaps = {name: np.nan_to_num(np.abs(own.value - coarser[name])) for name, own in figures.items()}
    errors = {name: np.sqrt(own.mse) for name, own in figures.items() if own.mse is not None}
    if not any(np.isfinite(own).any() for own in errors.values()):
        sizes = {name: np.abs(own.value) for name, own in figures.items()}
        share = max(float(_shares(gaps[name], sizes[name]).max()) for name in gaps)
        return Findings(checks=(Check("condensing", None, f"{start} {share:.2%} of itself."),))
    moves = {name: _shares(gaps[name], own) for name, own in errors.items()}
    largest = max(float(own.max()) for own in moves.values())
    verdict = f"{start} {largest:.3f} of its standard error."
    if largest > TOLERATED_MOVE:
        verdict += " For exact figures, set `stream = false` in [register]."
    text = "condensing the register may have moved it by over a tenth of its standard error"
    return Findings(
        checks=(Check("condensing", largest, verdict, largest > TOLERATED_MOVE),),
        notes=tuple(Note(text, own > TOLERATED_MOVE, "ok", name) for name, own in moves.items()),
    )


def _shares(gaps: Floats, sizes: Floats) -> Floats:
    """A gap of rounding alone, as in a census whose error is zero too, is none."""
    return np.nan_to_num(divide(np.where(gaps > 1e-12, gaps, 0.0), sizes, 0.0))

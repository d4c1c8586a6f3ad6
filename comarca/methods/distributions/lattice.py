"""Scores on one grid: each domain's histogram of centres, convolved with its errors.

This is the predictive distribution of a domain of very many units, up to the grid's step.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from comarca.methods.arrays import Floats, Ints
from comarca.methods.distributions.unit_law import Scale, UnitLaw, level_nodes
from comarca.methods.indicators import Distributions

# A rough grid serves the bootstrap's replicates, whose squared errors hardly feel it.
STEPS_PER_SD, ROUGH_STEPS_PER_SD = 16, 12
FEWEST_STEPS_PER_SD = 2
MOST_BINS = 4096


class GridError(ArithmeticError):
    """The scores spread over too many error standard deviations for a grid."""


@dataclass(frozen=True)
class Grid:
    start: float  # the first bin's centre
    step: float
    size: int
    is_rough: bool = False

    @property
    def centres(self) -> Floats:
        return self.start + self.step * np.arange(self.size, dtype=float)

    @property
    def edges(self) -> Floats:
        return self.start + self.step * (np.arange(self.size + 1, dtype=float) - 0.5)

    def positions(self, scores: Floats) -> Floats:
        positions = scores - self.start
        positions /= self.step
        return positions


def grid_for(
    law: UnitLaw, centres: Floats, also: Floats | None = None, is_rough: bool = False
) -> Grid:
    """Wide enough for every score around these centres, and for the scores `also`."""
    sd = float(np.median(law.unit_sd))
    reach = law.errors.reach * law.unit_sd.max() + 3 * law.level_sd.max() + sd / 2
    low, high = centres.min() - reach, centres.max() + reach
    if also is not None and len(also):
        low, high = min(low, also.min() - sd), max(high, also.max() + sd)
    steps = ROUGH_STEPS_PER_SD if is_rough else STEPS_PER_SD
    size = fft.next_fast_len(int(min((high - low) / sd * steps, MOST_BINS)), real=True)
    step = (high - low) / (size - 1)
    if step > sd / FEWEST_STEPS_PER_SD:
        raise GridError
    return Grid(float(low), float(step), size, is_rough)


def split_between_bins(
    positions: Floats, weights: Floats | None, row: Ints, shape: tuple[int, int]
) -> Floats:
    """Histograms that keep each row's mean. It overwrites `positions`, which lie on the grid."""
    index = positions.astype(np.int64)
    positions -= index
    if weights is not None:
        positions *= weights
    index += row * shape[1]
    upper = np.bincount(index, positions, shape[0] * shape[1])
    counts = np.bincount(index, weights, len(upper)) - upper
    counts[1:] += upper[:-1]
    return np.asarray(counts, dtype=float).reshape(shape)


def nearest_bins(
    grid: Grid, scores: Floats, weights: Floats | None, row: Ints, rows: int
) -> Floats:
    positions = grid.positions(scores)
    positions += 0.5
    index = positions.astype(np.int64).clip(0, grid.size - 1)
    index += row * grid.size
    return np.bincount(index, weights, rows * grid.size).astype(float).reshape(rows, grid.size)


def convolved(
    grid: Grid, law: UnitLaw, centres: Floats, weights: Floats | None, domain: Ints
) -> Iterator[Floats]:
    """(D, K) weights of the scores of (m,) units, at each of several equally likely levels.

    Domains take the levels in different orders, so that a sum of rows does not move as one.
    """
    histograms = _by_class(grid, law, centres, weights, domain)
    frequencies = 2 * np.pi * fft.rfftfreq(grid.size, grid.step)
    spectra = _with_errors(grid, law, histograms, frequencies)
    nodes = level_nodes(float((law.level_sd / law.unit_sd).max()), grid.is_rough)
    sds, of_domain = np.unique(law.level_sd, return_inverse=True)
    shifts = np.exp(-1j * np.multiply.outer(np.outer(nodes, sds), frequencies))
    turn = np.lexsort((histograms.sum(axis=0) @ grid.centres, law.levels)).argsort()
    for number in range(len(nodes)):
        moved = spectra * shifts[(turn + number) % len(nodes), of_domain]
        rows = fft.irfft(moved, grid.size, overwrite_x=True)
        yield np.maximum(rows, 0, out=rows)


def _by_class(
    grid: Grid, law: UnitLaw, centres: Floats, weights: Floats | None, domain: Ints
) -> Floats:
    """(C, D, K). A unit's class follows its own centre, since a bin may straddle a break."""
    classes, domains = len(law.errors.breaks) + 1, len(law.levels)
    row = domain if classes == 1 else law.errors.classes(centres) * domains + domain
    positions = grid.positions(centres)
    positions.clip(0, grid.size - 1, out=positions)
    rows = split_between_bins(positions, weights, row, (classes * domains, grid.size))
    return rows.reshape(classes, domains, grid.size)


def _with_errors(
    grid: Grid, law: UnitLaw, histograms: Floats, frequencies: Floats
) -> np.typing.NDArray[np.complex128]:
    # Splitting a point between two bins adds this much variance, on average.
    binning = grid.step**2 / 6
    sds, of_domain = np.unique(law.unit_sd, return_inverse=True)
    if law.errors.pools is None:
        normal = np.exp(-np.outer(sds**2 - binning, frequencies**2) / 2)
        return np.asarray(fft.rfft(histograms[0]) * normal[of_domain])
    spectra = np.zeros((len(law.levels), len(frequencies)), dtype=complex)
    middle = grid.size // 2
    for own, pool in zip(histograms, law.errors.pools, strict=True):
        positions = np.outer(sds, pool / grid.step).ravel() + middle
        rows = np.arange(len(sds)).repeat(len(pool))
        kernels = split_between_bins(positions, None, rows, (len(sds), grid.size)) / len(pool)
        transfer = fft.rfft(np.roll(kernels, -middle, axis=1))
        spectra += fft.rfft(own) * transfer[of_domain]
    return spectra


@dataclass(frozen=True, repr=False)
class Bins:
    """A grid on the response's scale, with the scale's floor as one more bin in front."""

    values: Floats  # (K + 1,)
    edges: Floats  # (K + 2,)
    floor_share: float

    def with_floor(self, weights: Floats, floor: Floats | None = None) -> Floats:
        """(R, K) to (R, K + 1). Without (R,) weights of its own, the floor takes its share."""
        if floor is not None:
            return np.column_stack([floor, weights])
        floor = self.floor_share * weights.sum(axis=1, keepdims=True)
        return np.hstack([floor, (1 - self.floor_share) * weights])

    def of_responses(self, y: Floats, weights: Floats, row: Ints, rows: int) -> Floats:
        size = len(self.values)
        positions = np.interp(y, self.values, np.arange(size, dtype=float))
        return split_between_bins(positions, weights, row, (rows, size))

    def distributions(self, weights: Floats) -> Distributions:
        return Distributions(self.values, weights, self.edges)


def bins_of(grid: Grid, scale: Scale) -> Bins:
    values, edges = scale.to_response(grid.centres), scale.to_response(grid.edges)
    floor = scale.floor_value if scale.floor_share else edges[0]
    # The floor is a point, so the next bin starts there; its weight is nil anyway.
    return Bins(np.r_[floor, values], np.r_[floor, floor, edges[1:]], scale.floor_share)

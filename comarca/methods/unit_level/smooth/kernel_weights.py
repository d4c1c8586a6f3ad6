"""The quartic kernel's weights between G sampled groups and all T groups, without a group's own.

For many groups and one covariate the G × T matrix is never formed. Within its support the kernel is
a polynomial, so its sums follow exactly from running sums of five powers of the covariate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from comarca.methods.arrays import Bools, Floats, Ints

# Distinct groups are at least this far apart, in standard deviations, so that a bandwidth that
# tends to zero separates groups whose covariates tie and reaches the fixed model.
LEAST_DISTANCE = 1e-6
# A group without a neighbour gets this multiple of the distance to the nearest one as bandwidth.
WIDENING = 2.0
MOST_FOR_A_MATRIX = 500
# Running sums would lose a group's small weights to rounding if its nearest neighbour is past this
# share of the bandwidth, and would miss LEAST_DISTANCE below this bandwidth. Those are listed.
_LONELY = 0.9
_NARROWEST = 0.01
_POWERS = 5


@dataclass(frozen=True, repr=False)
class WeightMatrix:
    isolated: Bools  # (T,) no other sampled group lies within the bandwidth, so it was widened
    matrix: Floats  # (G, T)

    def sums(self, terms: Floats) -> Floats:
        """(..., G) to (..., T)."""
        return terms @ self.matrix


@dataclass(frozen=True, repr=False)
class RunningWeights:
    isolated: Bools
    order: Ints  # (G,) by the covariate
    powers: Floats  # (G, 5, 1) of the position within a bin one bandwidth wide
    of_running_sums: "sparse.csr_array[np.float64]"  # (T, 5·(G + 1))
    of_terms: "sparse.csr_array[np.float64]"  # (T, G)

    def sums(self, terms: Floats) -> Floats:
        ordered = np.atleast_2d(terms).T[self.order]
        running = np.zeros((len(ordered) + 1, _POWERS, ordered.shape[1]))
        np.multiply(self.powers, ordered[:, None], out=running[1:])
        running.cumsum(axis=0, out=running)
        sums = self.of_running_sums @ running.reshape(-1, ordered.shape[1])
        sums += self.of_terms @ ordered
        return np.ascontiguousarray(sums.T).reshape(*terms.shape[:-1], -1)


def kernel_weights(
    scaled: Floats, sampled: Ints, bandwidth: float
) -> WeightMatrix | RunningWeights:
    """For (T, q) covariates in standard deviations. The kernel is scaled to K(0) = 1."""
    if scaled.shape[1] == 1 and len(scaled) > MOST_FOR_A_MATRIX:
        return running_weights(scaled[:, 0], sampled, bandwidth)
    return weight_matrix(scaled, sampled, bandwidth)


def weight_matrix(scaled: Floats, sampled: Ints, bandwidth: float) -> WeightMatrix:
    gaps = [np.abs(column[sampled, None] - column) for column in scaled.T]  # q of (G, T)
    gaps[0].clip(min=LEAST_DISTANCE, out=gaps[0])
    gaps[0][np.arange(len(sampled)), sampled] = np.inf
    nearest = (np.maximum.reduce(gaps) if len(gaps) > 1 else gaps[0]).min(axis=0)
    reach = _reach(nearest, bandwidth)
    matrix = _quartic(gaps[0], reach)
    for gap in gaps[1:]:
        matrix *= _quartic(gap, reach)
    return WeightMatrix(_is_isolated(nearest, bandwidth), matrix)


def running_weights(covariate: Floats, sampled: Ints, bandwidth: float) -> RunningWeights:
    order = covariate[sampled].argsort(kind="stable")
    line = covariate[sampled][order]
    own = np.full(len(covariate), -1)  # a sampled group's place on the line
    own[sampled[order]] = np.arange(len(line))
    nearest = _nearest_other(line, covariate, own)
    is_listed = (nearest > _LONELY * bandwidth) | (bandwidth < _NARROWEST)
    listed = _listed(line, covariate, own, _reach(nearest, bandwidth), np.flatnonzero(is_listed))
    itself = np.flatnonzero(~is_listed & (own >= 0))
    own_terms = sparse.csr_array((np.ones(len(itself)), (itself, own[itself])), listed.shape)
    width = max(bandwidth, _NARROWEST)
    powers = np.vander(line / width % 1 - 0.5, _POWERS, increasing=True)[..., None]
    polynomials = _polynomials(line / width, covariate / width, np.flatnonzero(~is_listed))
    return RunningWeights(
        _is_isolated(nearest, bandwidth), order, powers, polynomials, listed - own_terms
    )


def _is_isolated(nearest: Floats, bandwidth: float) -> Bools:
    """A neighbour at the very edge does not count, since its weight may round to zero."""
    return nearest >= bandwidth * (1 - 1e-9)


def _reach(nearest: Floats, bandwidth: float) -> Floats:
    return np.where(_is_isolated(nearest, bandwidth), WIDENING * nearest, bandwidth)


def _nearest_other(line: Floats, points: Floats, own: Ints) -> Floats:
    before = np.where(own >= 0, own, line.searchsorted(points))
    padded = np.r_[-np.inf, line, np.inf]
    gaps: Floats = np.minimum(points - padded[before], padded[before + 1 + (own >= 0)] - points)
    return gaps.clip(min=LEAST_DISTANCE)


def _listed(
    line: Floats, points: Floats, own: Ints, reach: Floats, targets: Ints
) -> "sparse.csr_array[np.float64]":
    first, last = (line.searchsorted((points + side * reach)[targets]) for side in (-1, 1))
    counts = last - first
    rows = targets.repeat(counts)
    columns = np.arange(len(rows)) + (first + counts - counts.cumsum()).repeat(counts)
    gaps = np.abs(line[columns] - points[rows]).clip(min=LEAST_DISTANCE)
    weights = _quartic(gaps, reach[rows]) * (columns != own[rows])
    return sparse.csr_array((weights, (rows, columns)), (len(points), len(line)))


def _polynomials(line: Floats, points: Floats, targets: Ints) -> "sparse.csr_array[np.float64]":
    """Positions are in bandwidths, so a target's support meets its own bin and two more."""
    centre = points[targets]
    start = np.floor(centre)
    edges = line.searchsorted(np.stack([centre - 1, start, start + 1, centre + 1]))  # (4, targets)
    d = centre - start - np.array([[-0.5], [0.5], [1.5]])  # from the middle of each bin
    a = 1 - d**2
    # (1 − (u − d)²)² by powers of u, as (3 bins, targets, 5)
    by_bin = np.stack([a**2, 4 * a * d, 4 * d**2 - 2 * a, -4 * d, np.ones_like(d)], axis=-1)
    by_edge = -np.diff(by_bin, axis=0, prepend=0, append=0)
    columns = edges[..., None] * _POWERS + np.arange(_POWERS)
    rows = np.broadcast_to(targets[:, None], columns.shape)
    shape = (len(points), _POWERS * (len(line) + 1))
    return sparse.csr_array((by_edge.ravel(), (rows.ravel(), columns.ravel())), shape)


def _quartic(gap: Floats, reach: Floats) -> Floats:
    """(1 − u²)² for u = gap / reach below one. It overwrites `gap`, which can be large."""
    gap /= reach
    np.square(gap.clip(max=1, out=gap), out=gap)
    return np.square(np.subtract(1, gap, out=gap), out=gap)

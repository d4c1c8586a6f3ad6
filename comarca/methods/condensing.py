"""Many units as few points that any linear predictor sees nearly as it sees the units.

A domain's units are binned by their fitted x′β. A bin becomes two points: one of its members, and
that member's mirror image about the bin's mean. So every bin keeps its mean of x exactly, and its
covariance on average, which is what a refitted β needs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from comarca.methods.arrays import Floats, Ints
from comarca.methods.numerics.exact_sums import ExactSums, no_sums

# Half of the bins lie within this many spreads of the centre. The others reach to infinity.
_HALFWAY = 2.0
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_NO_TICKET = np.iinfo(np.uint64).max
_UNITS, _PERSONS, _FIRST_COLUMN = 0, 1, 2


@dataclass(frozen=True, repr=False)
class Binning:
    """Along k linear predictors. Each run of 2ᵏ bins is one bin at half the resolution."""

    slopes: Floats  # (k, p)
    centres: Floats  # (k, D)
    spreads: Floats  # (k,)
    steps: Ints  # (D,) bins along each predictor: an even number, or zero

    @property
    def sizes(self) -> Ints:
        return self.steps ** len(self.slopes)

    def bins(self, x: Floats, domain: Ints) -> Ints:
        steps = self.steps.take(domain)
        coarse = fine = np.zeros(len(domain), dtype=np.int64)
        for slopes, centres, spread in zip(self.slopes, self.centres, self.spreads, strict=True):
            scores = linear_scores(x, slopes) - centres.take(domain)
            shares = 0.5 + 0.5 * scores / (np.abs(scores) + _HALFWAY * spread)
            step = np.minimum((shares * steps).astype(np.int64), steps - 1)
            coarse, fine = coarse * (steps >> 1) + (step >> 1), 2 * fine + (step & 1)
        starts = self.sizes.cumsum() - self.sizes
        return np.asarray(starts.take(domain) + (coarse << len(self.slopes)) + fine)


def linear_scores(x: Floats, slopes: Floats) -> Floats:
    """Column by column: the last bit of a matrix product depends on the row's place in it."""
    scores = np.zeros(len(x))
    for column, slope in zip(x.T, slopes, strict=True):
        scores += column * slope
    return scores


@dataclass(frozen=True, repr=False)
class Points:
    domain: Ints  # (m,) rising
    x: Floats  # (m, p)
    units: Floats
    persons: Floats  # of each unit, on average


@dataclass(frozen=True, repr=False)
class Contents:
    """What the bins hold. It grows in place, and does not depend on the order of the units."""

    sums: ExactSums  # units, persons, and the persons' totals of each column
    tickets: NDArray[np.uint64]  # (bins,) the lowest hash of a member
    members: Floats  # (p, bins) that member

    def add(self, bins: Ints, x: Floats, units: Floats, persons: Floats | None) -> None:
        self.count(bins, x, units, persons)
        tickets = _hashes(x)
        rows = np.flatnonzero(tickets < self.tickets.take(bins))
        np.minimum.at(self.tickets, bins[rows], tickets[rows])
        rows = rows[tickets[rows] == self.tickets.take(bins[rows])]
        self.members[:, bins[rows]] = x[rows].T

    def count(self, bins: Ints, x: Floats, units: Floats, persons: Floats | None) -> None:
        """Negative `units` take out again, exactly, what was added."""
        weights = units if persons is None else units * persons
        self.sums.add(_UNITS, bins, units)
        self.sums.add(_PERSONS, bins, weights)
        are_ones = (weights == 1).all()
        for place, column in enumerate(x.T, _FIRST_COLUMN):
            self.sums.add(place, bins, column if are_ones else column * weights)

    def merge(self, other: "Contents") -> None:
        self.sums.merge(other.sums)
        theirs = np.flatnonzero(other.tickets < self.tickets)
        self.tickets[theirs], self.members[:, theirs] = (
            other.tickets[theirs],
            other.members[:, theirs],
        )

    def points(self, binning: Binning, is_coarse: bool = False) -> Points:
        run = 2 ** len(binning.slopes) if is_coarse else 1

        def totals(place: int) -> Floats:
            return np.asarray(self.sums.totals(place).reshape(-1, run).sum(axis=1))

        units = totals(_UNITS)
        filled = np.flatnonzero(units > 0)
        units, persons = units[filled], totals(_PERSONS)[filled]
        member = filled * run + self.tickets.reshape(-1, run).argmin(axis=1)[filled]
        copies = np.where(units > 1, 2, 1)
        of_point = np.arange(len(filled)).repeat(copies)
        side = np.where(np.diff(of_point, prepend=-1), copies[of_point] - 1.0, -1.0)
        x = np.empty((len(of_point), len(self.members)), order="F")
        for k, values in enumerate(self.members):
            means = totals(_FIRST_COLUMN + k)[filled] / persons
            x[:, k] = means[of_point] + side * (values[member] - means)[of_point]
        domain = binning.sizes.cumsum().searchsorted(member, "right")
        return Points(domain[of_point], x, (units / copies)[of_point], (persons / units)[of_point])


def no_contents(binning: Binning, bounds: Floats, units: float, persons: float) -> Contents:
    """`bounds` are the (p,) largest sizes of x; `units` and `persons` the most of a row."""
    size = int(binning.sizes.sum())
    sums = no_sums(units * np.r_[1, persons, persons * bounds], size)
    return Contents(sums, np.full(size, _NO_TICKET, np.uint64), np.zeros((len(bounds), size)))


def _hashes(x: Floats) -> NDArray[np.uint64]:
    """Of each row's values, so that neither its place nor a seed decides which member is kept."""
    hashes = np.full(len(x), _MIXER)
    for column in x.T:
        hashes ^= np.ascontiguousarray(column).view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MIXER
    return hashes

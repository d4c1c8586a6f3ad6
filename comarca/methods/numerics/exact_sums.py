"""Sums by group that are the same to the bit, in whatever order and parts the values come."""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats, Ints

_HALF = 31  # bits of each of a value's two integers, which leaves room for 2³² values


@dataclass(frozen=True, repr=False)
class ExactSums:
    """They grow in place. Each value keeps 62 bits, counted from its column's bound."""

    scales: Floats  # (k,) powers of two
    high: Ints  # (k, groups)
    low: Ints  # stays untouched, and so takes no memory, in a column of small whole numbers

    def add(self, column: int, group: Ints, values: Floats) -> None:
        scaled = values * self.scales[column]
        whole = scaled.astype(np.int64)
        np.add.at(self.high[column], group, whole)
        scaled -= whole
        if scaled.any():
            scaled *= 2.0**_HALF
            np.add.at(self.low[column], group, scaled.astype(np.int64))

    def merge(self, other: "ExactSums") -> None:
        self.high[:] += other.high
        self.low[:] += other.low

    def totals(self, column: int) -> Floats:
        return np.asarray((self.high[column] + self.low[column] / 2.0**_HALF) / self.scales[column])


def no_sums(bounds: Floats, groups: int) -> ExactSums:
    """No value may be larger in size than its column's entry in the (k,) bounds."""
    scales = np.ldexp(1.0, _HALF - np.frexp(np.maximum(bounds, 1e-200))[1])
    high, low = (np.zeros((len(bounds), groups), dtype=np.int64) for _ in range(2))
    return ExactSums(scales, high, low)

"""Stratified random samples without replacement, and outliers to spoil them with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comarca.methods.arrays import Floats, Ints
from comarca.schemas.evaluation import OutliersSpec


@dataclass(frozen=True, repr=False)
class SamplingPlan:
    stratum: Ints  # (N,) of each unit
    sizes: Ints  # (H,) units to draw from each stratum; it may be zero

    @cached_property
    def _members(self) -> list[Ints]:
        ends = np.bincount(self.stratum, minlength=len(self.sizes)).cumsum()
        return np.split(np.argsort(self.stratum, kind="stable"), ends[:-1])

    def draw(self, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The sampled units in rising order, and their design weights."""
        pairs = zip(self._members, self.sizes, strict=True)
        drawn = [random.choice(members, size, replace=False) for members, size in pairs if size]
        rows = np.sort(np.concatenate(drawn))
        counts = np.array([len(members) for members in self._members])
        return rows, counts[self.stratum[rows]] / self.sizes[self.stratum[rows]]


def allocate(total: int, shares: Floats | Ints) -> Ints:
    """Whole numbers in proportion to the shares that add up to `total`: largest remainders."""
    exact = total * shares / shares.sum()
    sizes: Ints = np.floor(exact).astype(np.int64)
    sizes[np.argsort(sizes - exact, kind="stable")[: total - sizes.sum()]] += 1
    return sizes


def outlier_shifts(count: int, outliers: OutliersSpec, random: np.random.Generator) -> Floats:
    """What to add to each respondent, in means of the response. At least one is an outlier.

    The shifts vary by 2%, as in Veijanen and Lehtonen (2011, section 5.1).
    """
    spoilt = random.choice(count, max(1, round(outliers.share * count)), replace=False)
    shifts = np.zeros(count)
    shifts[spoilt] = random.normal(outliers.size, 0.02 * outliers.size, len(spoilt))
    return shifts

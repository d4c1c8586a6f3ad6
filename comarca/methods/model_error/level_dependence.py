"""Errors whose size follows the level of the figure, as a rate's or an income's does.

The MSE given an estimate v is taken as a·base(v)^k, with base(v) = v for an amount and v(1 − v) for
a rate. Each area has its own a. All share k, which is fitted to the bootstrap's replicates by
normal quasi-likelihood. This stands in for the conditional MSE of Booth and Hobert (1998).
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Bools, Floats, divide

POWERS = np.arange(13) / 4  # the candidates for k, zero first
# Of the typical base, added to each so that an estimate of zero keeps an error.
CUSHION = 0.03
_STEPS = 24


@dataclass(frozen=True, repr=False)
class Base:
    """A figure divided by `unit` is a rate, or an amount that is not negative."""

    is_rate: bool
    unit: Floats | float = 1.0

    def bare(self, values: Floats) -> Floats:
        share = divide(values, np.asarray(self.unit)).clip(0)
        return np.asarray((share * (1 - share)).clip(0) if self.is_rate else share)

    def cushion(self, values: Floats) -> Floats:
        """(..., 1) for (..., A) figures."""
        bare = self.bare(values)
        known = np.isfinite(bare)
        typical = bare.sum(axis=-1, where=known) / known.sum(axis=-1).clip(1)
        return np.where(typical > 0, CUSHION * typical, 1.0)[..., None]

    def of(self, values: Floats) -> Floats:
        return self.bare(values) + self.cushion(values)


def error_sums(errors: Floats, bases: Floats | None) -> Floats:
    """(2 + 2K, A) from (B, A): the count, Σ log base, and for each k Σ z² and then Σ z.

    z is the error over the root of base^k.
    """
    usable = np.isfinite(errors)
    logs = np.zeros_like(errors) if bases is None else np.nan_to_num(np.log(bases))
    terms, step = np.where(usable, errors, 0.0), np.exp(-POWERS[1] / 2 * logs)
    squares, signed = [], []
    for _ in POWERS:
        squares.append(np.einsum("ba,ba->a", terms, terms))
        signed.append(terms.sum(axis=0))
        terms = terms * step
    counts = usable.sum(axis=0, dtype=float)
    return np.stack([counts, logs.sum(axis=0, where=usable), *squares, *signed])


def best_power(sums: Floats, areas: Bools) -> int:
    """The index into POWERS, judged on the chosen areas."""
    counts, logs, squares = sums[0], sums[1], sums[2 : 2 + len(POWERS)]
    usable = areas & (counts > 1) & (squares > 0).all(axis=0)
    deviances = np.log(squares[:, usable]) @ counts[usable] + POWERS * logs[usable].sum()
    # Within the noise of one parameter, no dependence is the simpler account.
    return int(deviances.argmin()) if deviances[0] - deviances.min() > 4 else 0


def mse_at(sums: Floats, power: int, bases: Floats | float) -> Floats:
    return np.asarray(divide(sums[2 + power], sums[0]) * bases ** POWERS[power])


def bias_at(sums: Floats, power: int, bases: Floats | float) -> Floats:
    """The mean error, where it is clear of the replicates' own noise, and else zero."""
    mean, square = (divide(sums[2 + k], sums[0]) for k in (len(POWERS) + power, power))
    noise = divide(square - mean**2, (sums[0] - 1).clip(0))
    is_clear = (mean**2 > 9 * noise) & (mean**2 > square / 4)
    return np.where(is_clear, mean * bases ** (POWERS[power] / 2), 0.0)


def bounds_at(values: Floats, reach: Floats, sd: Floats, base: Base, power: float) -> Floats:
    """(2, A) `reach` standard errors away, on the scale on which the error is constant.

    The figure is a mean, so the middle of that scale's normal law lies a little aside of it.
    """
    cushion = base.cushion(values)
    here = base.bare(values) + cushion

    def sd_at(points: Floats) -> Floats:
        return np.asarray(sd * ((base.bare(points) + cushion) / here) ** (power / 2))

    aside = divide(sd_at(values + sd / 100) - sd_at(values - sd / 100), sd / 25, 0.0)
    step = (np.outer([-1, 1], reach) - aside.clip(-0.4, 0.4)) / _STEPS
    bounds = np.stack([values, values])
    for _ in range(_STEPS):
        # Capped, since under a power above two the scale ends at a finite distance.
        bounds = bounds + step * np.minimum(sd_at(bounds + step * sd_at(bounds) / 2), 4 * sd)
    return bounds

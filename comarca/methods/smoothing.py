"""Smoothers of area effects over area covariates (Lombardía and Sperlich 2008, sections 2.2, 2.3).

Of T groups, G are sampled. `values` are (m, G); `weights` are (G,) or (m, G).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from comarca.methods.arrays import Bools, Floats, Ints, divide

# Distinct groups are at least this far apart, in standard deviations, so that a bandwidth that
# tends to zero separates groups whose covariates tie and reaches the fixed model.
LEAST_DISTANCE = 1e-6
# A group without a neighbour gets this multiple of the distance to the nearest one as bandwidth.
WIDENING = 2.0
BACKFIT_TOLERANCE = 1e-7
MOST_BACKFITS = 500


class BackfitError(ArithmeticError):
    """The additive components could not be told apart at this bandwidth."""


class Smoother(Protocol):
    def smooth(self, weights: Floats, values: Floats) -> Floats:
        """(m, G): S·values, at the sampled groups."""

    def from_others(self, weights: Floats, values: Floats) -> Floats:
        """(m, T): at every group, from the sampled groups other than itself."""

    def own_share(self, weights: Floats) -> Floats:
        """(G,): the diagonal of S."""


@dataclass(frozen=True)
class Constant:
    """The weighted mean: an infinite bandwidth, or the mixed model's intercept."""

    sampled: Ints
    groups: int

    def smooth(self, weights: Floats, values: Floats) -> Floats:
        return np.broadcast_to(_mean(weights, values), values.shape)

    def from_others(self, weights: Floats, values: Floats) -> Floats:
        mean = _mean(weights, values)
        rest = weights.sum(axis=-1, keepdims=True) - weights
        result = np.repeat(mean, self.groups, axis=-1)
        result[:, self.sampled] -= divide(weights * (values - mean), rest)
        return result

    def own_share(self, weights: Floats) -> Floats:
        share: Floats = weights / weights.sum(axis=-1, keepdims=True)
        return share


@dataclass(frozen=True)
class Separate:
    """Each group on its own: the fixed model, which knows nothing of an unsampled group."""

    groups: int

    def smooth(self, weights: Floats, values: Floats) -> Floats:
        return values

    def from_others(self, weights: Floats, values: Floats) -> Floats:
        return np.full((len(values), self.groups), np.nan)

    def own_share(self, weights: Floats) -> Floats:
        return np.ones_like(weights)


@dataclass(frozen=True)
class Kernel:
    """The local-constant smoother with a quartic product kernel, scaled to K(0) = 1."""

    sampled: Ints
    others: Floats  # (G, T) kernel weights, zero for a group itself, widened where isolated
    isolated: Bools  # (T,) no other sampled group lies within the bandwidth

    def smooth(self, weights: Floats, values: Floats) -> Floats:
        weighted = weights * values
        return self._with_own(weighted) / self._with_own(weights)

    def from_others(self, weights: Floats, values: Floats) -> Floats:
        return divide((weights * values) @ self.others, weights @ self.others)

    def own_share(self, weights: Floats) -> Floats:
        return weights / self._with_own(weights)

    def _with_own(self, terms: Floats) -> Floats:
        neighbours: Floats = (terms @ self.others)[..., self.sampled]
        return terms + neighbours * ~self.isolated[self.sampled]


@dataclass(frozen=True)
class Additive:
    """A constant plus one centred kernel smooth per covariate (equation 9), by backfitting."""

    kernels: tuple[Kernel, ...]

    @property
    def isolated(self) -> Bools:
        return np.asarray(np.any([kernel.isolated for kernel in self.kernels], axis=0))

    def smooth(self, weights: Floats, values: Floats) -> Floats:
        return values - self._backfit(weights, values)[1]

    def from_others(self, weights: Floats, values: Floats) -> Floats:
        components, residuals = self._backfit(weights, values)
        result = _mean(weights, values)
        for kernel, component in zip(self.kernels, components, strict=True):
            partial = residuals + component
            centre = _mean(weights, kernel.smooth(weights, partial))
            result = result + kernel.from_others(weights, partial) - centre
        return result

    def own_share(self, weights: Floats) -> Floats:
        """Exact for one covariate and at both ends; else the sum of shares, to first order."""
        left = 1 - weights / weights.sum(axis=-1, keepdims=True)
        factors = [(1 - kernel.own_share(weights)) / left for kernel in self.kernels]
        share: Floats = 1 - left * np.prod(factors, axis=0)
        return share

    def _backfit(self, weights: Floats, values: Floats) -> tuple[list[Floats], Floats]:
        residuals = values - _mean(weights, values)
        components = [np.zeros_like(residuals) for _ in self.kernels]
        tolerance = BACKFIT_TOLERANCE * np.abs(residuals).max(axis=-1, keepdims=True)
        for _ in range(MOST_BACKFITS):
            before = residuals
            for k, kernel in enumerate(self.kernels):
                partial = residuals + components[k]
                smoothed = kernel.smooth(weights, partial)
                components[k] = smoothed - _mean(weights, smoothed)
                residuals = partial - components[k]
            if not (np.abs(residuals - before) > tolerance).any():
                return components, residuals
        raise BackfitError


def kernel_smoother(
    covariates: Floats, sampled: Ints, bandwidth: float, additive: bool = False
) -> Constant | Kernel | Additive:
    """The smoother over (T, q) covariates, its bandwidth in their standard deviations.

    Those are taken over the sampled groups, so that an unsampled group cannot move the fit.
    """
    if bandwidth == np.inf:
        return Constant(sampled, len(covariates))
    scaled = covariates / covariates[sampled].std(axis=0, ddof=1)
    if additive and scaled.shape[1] > 1:
        return Additive(tuple(_kernel(column[:, None], sampled, bandwidth) for column in scaled.T))
    return _kernel(scaled, sampled, bandwidth)


def _kernel(scaled: Floats, sampled: Ints, bandwidth: float) -> Kernel:
    gaps = [np.abs(column[sampled, None] - column) for column in scaled.T]  # q of (G, T)
    gaps[0].clip(min=LEAST_DISTANCE, out=gaps[0])
    gaps[0][np.arange(len(sampled)), sampled] = np.inf
    nearest = (np.maximum.reduce(gaps) if len(gaps) > 1 else gaps[0]).min(axis=0)
    isolated = nearest >= bandwidth
    reach = np.where(isolated, WIDENING * nearest, bandwidth)
    others = _quartic(gaps[0], reach)
    for gap in gaps[1:]:
        others *= _quartic(gap, reach)
    return Kernel(sampled, others, isolated)


def _quartic(gap: Floats, reach: Floats) -> Floats:
    """(1 − u²)² for u = gap / reach below one. It overwrites `gap`, which can be large."""
    gap /= reach
    np.square(gap.clip(max=1, out=gap), out=gap)
    return np.square(np.subtract(1, gap, out=gap), out=gap)


def _mean(weights: Floats, values: Floats) -> Floats:
    mean: Floats = (np.vecdot(weights, values) / weights.sum(axis=-1))[..., None]
    return mean

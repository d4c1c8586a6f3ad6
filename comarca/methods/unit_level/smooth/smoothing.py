"""Smoothers of area effects over area covariates (Lombardía and Sperlich 2008, sections 2.2, 2.3).

Of T groups, G are sampled. `values` are (m, G); `weights` are (G,) or (m, G).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from comarca.methods.arrays import Bools, Floats, Ints, divide
from comarca.methods.unit_level.smooth.kernel_weights import (
    RunningWeights,
    WeightMatrix,
    kernel_weights,
)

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
    """The local-constant smoother with a quartic product kernel."""

    sampled: Ints
    others: WeightMatrix | RunningWeights

    @property
    def isolated(self) -> Bools:
        return self.others.isolated

    def smooth(self, weights: Floats, values: Floats) -> Floats:
        weighted = weights * values
        return self._with_own(weighted) / self._with_own(weights)

    def from_others(self, weights: Floats, values: Floats) -> Floats:
        return divide(self.others.sums(weights * values), self.others.sums(weights))

    def own_share(self, weights: Floats) -> Floats:
        return weights / self._with_own(weights)

    def _with_own(self, terms: Floats) -> Floats:
        neighbours = self.others.sums(terms)[..., self.sampled]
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
    covariates: Floats,
    sampled: Ints,
    bandwidth: float,
    additive: bool = False,
    stretches: Floats | float = 1.0,
) -> Constant | Kernel | Additive:
    """The smoother over (T, q) covariates, its bandwidth in their standard deviations.

    Those are taken over the sampled groups, so that an unsampled group cannot move the fit. Each
    covariate's bandwidth is multiplied by its entry in `stretches`.
    """
    if bandwidth == np.inf:
        return Constant(sampled, len(covariates))
    scaled = covariates / covariates[sampled].std(axis=0, ddof=1) / stretches
    if additive and scaled.shape[1] > 1:
        each = (kernel_weights(column[:, None], sampled, bandwidth) for column in scaled.T)
        return Additive(tuple(Kernel(sampled, weights) for weights in each))
    return Kernel(sampled, kernel_weights(scaled, sampled, bandwidth))


def _mean(weights: Floats, values: Floats) -> Floats:
    mean: Floats = (np.vecdot(weights, values) / weights.sum(axis=-1))[..., None]
    return mean

"""Lasting effects that tie domains together: those of regions, and the two spatial ones.

Each is a normal vector over nodes with a sparse precision matrix, and each domain has one node.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from comarca.methods.arrays import Floats, Ints, group_sums
from comarca.methods.borrowing.sparse_factor import Factor, Pattern, Sparse

# Over a part's size, it makes the intrinsic field proper and moves no variance by more than this.
JITTER = 1e-5
STEP = 1e-7


@dataclass(frozen=True, repr=False)
class Shape:
    """A field of unit variance, or the derivative of one by its correlation."""

    precision: Sparse
    log_determinant: float  # up to a constant
    cover: Callable[[Floats], Floats]  # the covariance matrix times (nodes, B)


class Field(Protocol):
    node: Ints  # (D,)
    links: Sparse  # (nodes, nodes) where the precision matrix may have entries
    constraints: Sparse  # (C, nodes)

    def root(self, correlation: float) -> Sparse:
        """R, of which the precision matrix is R′R."""

    def shape(self, correlation: float) -> Shape: ...


def adjacency(pairs: Ints, domains: int) -> Sparse:
    """(D, D) of zeros and ones, from (E, 2) pairs that are each listed once."""
    half = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(domains, domains))
    return half + half.T


class Regions:
    """An independent effect for each larger area."""

    def __init__(self, region: Ints) -> None:
        self.node = region
        self.links = sparse.eye_array(int(region.max()) + 1, format="csr")
        self.constraints = self.links[:0]

    def root(self, correlation: float) -> Sparse:
        return self.links

    def shape(self, correlation: float) -> Shape:
        return Shape(self.links, 0.0, lambda values: values)


class Intrinsic:
    """The spatial part of BYM2 (Riebler, Sørbye, Simpson and Rue 2016).

    In each connected part the effects add to zero, and their variances have a geometric mean of
    one. An island's effect is independent, with variance one (Freni-Sterrantino and others 2018).
    """

    def __init__(self, pairs: Ints, domains: int) -> None:
        self.node, self.links = np.arange(domains), adjacency(pairs, domains)
        parts, part = connected_components(self.links, directed=False)
        sizes = np.bincount(part)
        members = sparse.csr_array((np.ones(domains), (part, self.node)))
        self.constraints = members[np.flatnonzero(sizes > 1)]
        own = sparse.eye_array(domains, format="csr")
        proper = sparse.diags_array(np.sqrt(np.where(sizes > 1, JITTER / sizes, 1.0))[part])
        unscaled = sparse.vstack([own[pairs[:, 0]] - own[pairs[:, 1]], proper])
        self._factor = Factor(Pattern(self.links), unscaled.T @ unscaled, self.constraints)
        variances = self._factor.covariances(self.node, self.node)
        typical = np.exp(group_sums(np.log(variances), part.astype(np.int64), parts) / sizes)
        self._variances = typical[part]
        self._root = unscaled @ sparse.diags_array(np.sqrt(self._variances))

    def root(self, correlation: float) -> Sparse:
        return self._root

    def shape(self, correlation: float) -> Shape:
        def cover(values: Floats) -> Floats:
            return np.asarray(self._factor.solve(values) / self._variances[:, None])

        return Shape(self._root.T @ self._root, 0.0, cover)


class Autoregressive:
    """u = ρWu + ε, where W takes the mean of a domain's neighbours (Pratesi and Salvati 2008).

    With A the adjacency matrix and N the numbers of neighbours, I − ρW = N⁻¹(N − ρA), whose second
    factor is symmetric.
    """

    def __init__(self, pairs: Ints, domains: int) -> None:
        self.node, self._adjacent = np.arange(domains), adjacency(pairs, domains)
        self._counts = np.maximum(self._adjacent.sum(axis=1), 1.0)
        self._mean = sparse.diags_array(1 / self._counts) @ self._adjacent
        self.links = self._adjacent + self._adjacent @ self._adjacent
        self.constraints = self._adjacent[:0]
        self._last: tuple[float, Factor] | None = None

    def root(self, correlation: float) -> Sparse:
        return sparse.eye_array(len(self.node)) - correlation * self._mean

    def shape(self, correlation: float) -> Shape:
        root, factor = self.root(correlation), self._factor(correlation)
        return Shape(root.T @ root, 2 * factor.log_determinant, lambda v: self._cover(factor, v))

    def slope(self, correlation: float) -> Shape:
        factor, counts = self._factor(correlation), self._counts[:, None]
        rise = self._factor(correlation + STEP).log_determinant - factor.log_determinant
        half = self._mean.T @ self.root(correlation)

        def cover(values: Floats) -> Floats:
            first = factor.solve(self._adjacent @ self._cover(factor, values))
            return first + self._cover(factor, self._mean.T @ (counts * factor.solve(values)))

        return Shape(-half - half.T, 2 * rise / STEP, cover)

    def _cover(self, factor: Factor, values: Floats) -> Floats:
        return factor.solve(self._counts[:, None] ** 2 * factor.solve(values))

    def _factor(self, correlation: float) -> Factor:
        if self._last is None or self._last[0] != correlation:
            matrix = sparse.diags_array(self._counts) - correlation * self._adjacent
            self._last = correlation, Factor(self._pattern, matrix)
        return self._last[1]

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern(self._adjacent)

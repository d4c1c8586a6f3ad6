"""Sparse precision matrices: solves, the determinant, and the inverse where the matrix is not zero.

SuperLU factors them. The entries of the inverse come from the recursion of Takahashi, Fagan and
Chen (1973), taken over blocks of columns so that dense products do the work.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from comarca.methods.arrays import Floats, Ints

Sparse = Any  # scipy's sparse arrays, whose formats change under every operation
SMALL_BLOCK, LARGE_BLOCK = 48, 256


@dataclass(frozen=True, repr=False)
class _Block:
    start: int
    stop: int
    front: Ints  # its own columns, then the later rows in which they have entries
    children: list[int]


class Pattern:
    """Where a family of symmetric matrices may have entries, and the order to eliminate them in."""

    def __init__(self, links: Sparse) -> None:
        size = links.shape[0]
        linked = sparse.csc_array((abs(links) + abs(links.T) + sparse.eye_array(size)) > 0) * 1.0
        typical = sparse.diags_array(linked.sum(axis=0) + 1e-3) - linked
        trial = _decomposed(typical, "MMD_AT_PLUS_A")
        tops = _block_tops(trial.L)
        regrouped = np.argsort(tops, kind="stable")
        self.order: Ints = np.argsort(trial.perm_c)[regrouped]
        self.place: Ints = np.argsort(self.order)
        self.lower = sparse.csc_array(sparse.tril(self.permuted(linked)))
        self._starts = np.flatnonzero(np.diff(tops[regrouped], prepend=-1, append=size))

    def permuted(self, matrix: Sparse) -> Sparse:
        return sparse.csc_array(sparse.csr_array(matrix)[self.order])[:, self.order]

    @cached_property
    def blocks(self) -> list[_Block]:
        starts, lower, blocks = self._starts, self.lower, list[_Block]()
        children: list[list[int]] = [[] for _ in starts[1:]]
        for number, own in enumerate(children):
            start, stop = int(starts[number]), int(starts[number + 1])
            rows = [lower.indices[lower.indptr[start] : lower.indptr[stop]]]
            front: Ints = np.unique(
                np.concatenate([*rows, *(blocks[child].front for child in own)])
            ).astype(np.int64)
            blocks.append(_Block(start, stop, front[front >= start], own))
            if (later := front[front >= stop]).size:
                children[int(starts.searchsorted(later[0], "right")) - 1].append(number)
        return blocks


class Factor:
    """The normal law with this precision matrix, given that `constraints` times it is zero.

    Constraints are met by conditioning (Rue and Held 2005, section 2.3.3).
    """

    def __init__(self, pattern: Pattern, matrix: Sparse, constraints: Sparse | None = None) -> None:
        self._pattern = pattern
        self._lu = _decomposed(pattern.permuted(matrix), "NATURAL")
        self._pivots = self._lu.U.diagonal()
        is_in_order = (self._lu.perm_r == np.arange(matrix.shape[0])).all()
        if not (is_in_order and (self._pivots > 0).all()):
            raise np.linalg.LinAlgError("the precision matrix is not positive definite")
        self.log_determinant = float(np.log(self._pivots).sum())
        self._lost = np.empty((matrix.shape[0], 0))  # the constraints take its square off
        if constraints is not None and constraints.shape[0]:
            spread = self.solve(constraints.T.toarray())
            root = np.linalg.cholesky(constraints @ spread)
            self._lost = np.linalg.solve(root, spread.T).T
            self.log_determinant += 2 * float(np.log(root.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        """The covariance matrix times (N, B)."""
        solved: Floats = self._lu.solve(right[self._pattern.order])[self._pattern.place]
        return solved - self._lost @ (self._lost.T @ right) if self._lost.size else solved

    def covariances(self, rows: Ints, columns: Ints) -> Floats:
        """Of pairs that are in the pattern."""
        first, second = self._pattern.place[rows], self._pattern.place[columns]
        found = self._inverse[np.maximum(first, second), np.minimum(first, second)]
        return np.asarray(found - np.vecdot(self._lost[rows], self._lost[columns]))

    def trace(self, matrix: Sparse) -> float:
        """Of the covariance matrix times a symmetric one within the pattern."""
        products = self._inverse.multiply(self._pattern.permuted(matrix))
        whole = 2 * products.sum() - products.diagonal().sum()
        return float(whole - np.vdot(matrix @ self._lost, self._lost))

    @cached_property
    def _inverse(self) -> Sparse:
        """Its lower triangle, in the pattern's order. Each block hands its children their part."""
        lower, blocks, factor = self._pattern.lower, self._pattern.blocks, self._lu.L
        values, position = np.empty(lower.nnz), np.empty(lower.shape[0], dtype=np.int64)
        column_of, wanted_column = _columns(factor), _columns(lower)
        handed: dict[int, Floats] = {}
        for number, block in reversed(list(enumerate(blocks))):
            start, stop = block.start, block.stop
            position[block.front] = np.arange(len(block.front))
            own = slice(factor.indptr[start], factor.indptr[stop])
            dense = np.zeros((len(block.front), stop - start))
            dense[position[factor.indices[own]], column_of[own] - start] = factor.data[own]
            front = _front(dense, self._pivots[start:stop], handed.pop(number, np.empty((0, 0))))
            own = slice(lower.indptr[start], lower.indptr[stop])
            values[own] = front[position[lower.indices[own]], wanted_column[own] - start]
            for child in block.children:
                rows = position[blocks[child].front[blocks[child].stop - blocks[child].start :]]
                handed[child] = front[rows][:, rows]
        return sparse.csc_array((values, lower.indices, lower.indptr), shape=lower.shape)


def _front(columns: Floats, pivots: Floats, later: Floats) -> Floats:
    """The inverse over a block's front, from its columns of L and the inverse over later rows."""
    width = len(pivots)
    undone = lapack.dtrtri(columns[:width], lower=1, unitdiag=1)[0]
    slopes = columns[width:] @ undone
    front = np.empty((len(columns), len(columns)))
    front[width:, width:] = later
    front[width:, :width] = across = -later @ slopes
    front[:width, width:] = across.T
    front[:width, :width] = (undone.T / pivots) @ undone - slopes.T @ across
    return front


def _columns(matrix: Sparse) -> Ints:
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def _decomposed(matrix: Sparse, ordering: Any) -> Any:
    options = {"SymmetricMode": True}
    try:
        return splu(sparse.csc_array(matrix), ordering, diag_pivot_thresh=0.0, options=options)
    except RuntimeError:
        raise np.linalg.LinAlgError("the precision matrix is singular") from None


def _block_tops(factor: Sparse) -> Ints:
    """Each column's block, named by its last column: a small subtree, or columns that are alike."""
    size = factor.shape[0]
    below = np.where(factor.indices > _columns(factor), factor.indices, size)
    parents = np.minimum.reduceat(below, factor.indptr[:-1]).tolist()
    counts, widths, tops = np.diff(factor.indptr).tolist(), [1] * size, list(range(size))
    last_root = None
    for column, parent in enumerate(parents):
        if parent == size:  # unconnected columns share blocks too, or each would cost a step
            if last_root is not None and widths[last_root] + widths[column] <= SMALL_BLOCK:
                widths[column] += widths[last_root]
                tops[last_root] = column
            last_root = column
            continue
        is_alike = counts[column] > 0.9 * counts[parent]
        if widths[column] + widths[parent] <= (LARGE_BLOCK if is_alike else SMALL_BLOCK):
            widths[parent] += widths[column]
            tops[column] = parent
    for column in reversed(range(size)):
        tops[column] = tops[tops[column]]
    return np.array(tops)

"""Array types, and sums by group. A leading axis B always counts replicates."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def group_sums(values: Floats, group: Ints, groups: int) -> Floats:
    """Sum the last axis by group: (..., n) to (..., groups). An empty group sums to zero."""
    if values.ndim == 1:
        return np.asarray(np.bincount(group, weights=values, minlength=groups), dtype=np.float64)
    if len(group) and (group[1:] >= group[:-1]).all():
        return _run_sums(values, group, groups)
    members = sparse.csc_array(
        (np.ones(len(group)), group, np.arange(len(group) + 1)), shape=(groups, len(group))
    )
    rows = values.reshape(int(np.prod(values.shape[:-1])), len(group))
    return np.asarray(members @ rows.T).T.reshape(*values.shape[:-1], groups)


def _run_sums(values: Floats, sorted_group: Ints, groups: int) -> Floats:
    starts = np.flatnonzero(np.diff(sorted_group, prepend=-1))
    sums = np.zeros((*values.shape[:-1], groups))
    sums[..., sorted_group[starts]] = np.add.reduceat(values, starts, axis=-1, dtype=np.float64)
    return sums


def divide(numerator: Floats, denominator: Floats | Ints, otherwise: float = np.nan) -> Floats:
    """The quotient, or `otherwise` where the denominator is zero."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    quotient = np.full(shape, otherwise)
    np.divide(numerator, denominator, out=quotient, where=denominator != 0)
    return quotient


def group_means(values: Floats, weights: Floats, group: Ints, groups: int) -> Floats:
    """Weighted means of the last axis by group. An empty group has NaN."""
    return divide(group_sums(values * weights, group, groups), group_sums(weights, group, groups))

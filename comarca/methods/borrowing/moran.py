"""Moran's (1950) I, with each domain's neighbours weighing one in all."""

import numpy as np
from scipy import sparse

from comarca.methods.arrays import Floats, Ints
from comarca.methods.borrowing.fields import adjacency

FEWEST_DOMAINS = 8


def morans_i(values: Floats, pairs: Ints) -> tuple[float, float] | None:
    """I and its z under random permutation (Cliff and Ord 1981), over the (D,) values that exist
    and have a neighbour that does. None if they are too few or all alike."""
    pairs = pairs[np.isfinite(values)[pairs].all(axis=1)]
    kept, renumbered = np.unique(pairs, return_inverse=True)
    if (n := len(kept)) < FEWEST_DOMAINS or np.ptp(values[kept]) == 0:
        return None
    z, touching = values[kept] - values[kept].mean(), adjacency(renumbered, n)
    weights = sparse.diags_array(1 / touching.sum(axis=1)) @ touching
    statistic = float(z @ (weights @ z) / (z @ z))
    s1, s2 = ((weights + weights.T) ** 2).sum() / 2, ((1 + weights.sum(axis=0)) ** 2).sum()
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n)
    square -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * n * n)
    variance = square / ((n - 1.0) * (n - 2) * (n - 3) * n * n) - 1 / (n - 1) ** 2
    return statistic, float(
        (statistic + 1 / (n - 1)) / np.sqrt(variance)
    ) if variance > 1e-15 else 0.0

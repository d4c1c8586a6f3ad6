"""Made-up maps, as pairs of neighbours."""

import numpy as np


def grid_pairs(rows, columns, first=0):
    cell = first + np.arange(rows * columns).reshape(rows, columns)
    across = np.column_stack([cell[:, :-1].ravel(), cell[:, 1:].ravel()])
    return np.vstack([across, np.column_stack([cell[:-1].ravel(), cell[1:].ravel()])])


def archipelago():
    """23 domains: a mainland of 16, a part of 3, a part of 2, and two islands."""
    return np.vstack([grid_pairs(4, 4), grid_pairs(1, 3, 16), grid_pairs(1, 2, 19)]), 23

"""Intervals for estimates whose law is not normal."""

import numpy as np
from scipy.special import betaincinv

from comarca.methods.arrays import Floats


def beta_bounds(a: Floats, b: Floats, level: float) -> Floats:
    """(2, G) the central interval of beta laws."""
    return np.asarray(betaincinv(a, b, np.array([[1 - level], [1 + level]]) / 2))

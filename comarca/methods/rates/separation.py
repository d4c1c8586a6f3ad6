"""Covariates that separate successes from failures, so that a logit has no maximum (Konis 2007)."""

import numpy as np

from comarca.methods.arrays import Bools, Floats


def separating_columns(design: Floats, has_success: Bools, has_failure: Bools) -> Bools:
    """(q,) the columns of a direction b with x′b ≥ 0 at every success and ≤ 0 at every failure.

    `design` is (rows, q), of full rank and with columns of a similar scale.
    """
    columns, mixed = design.shape[1], design[has_success & has_failure]
    if len(mixed) and np.linalg.matrix_rank(mixed) == columns:
        return np.zeros(columns, dtype=bool)
    from scipy.optimize import linprog

    signed = np.vstack([-design[has_success], design[has_failure]])
    found = linprog(signed.sum(axis=0), signed, np.zeros(len(signed)), bounds=(-1, 1))
    return np.abs(np.asarray(found.x, dtype=np.float64)) > 1e-6

"""The direction δ of η(W′δ) (Lombardía and Sperlich 2008, section 2.3).

δ minimises the weighted squares of the groups' mean residuals around a natural spline in W′δ. The
spline is profiled out, and δ follows by Gauss-Newton steps.
"""

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.unit_level.smooth.splines import COLUMN_CHARGE, spline_over

KNOT_COUNTS = (3, 5, 7)
GROUPS_PER_PARAMETER = 4
MOST_STEPS = 30


def fit_index(covariates: Floats, residuals: Floats, weights: Floats) -> tuple[Floats, int]:
    """(q,) δ for (G, q) covariates, and the number of knots that found it.

    The index has a standard deviation of one, and rises with the covariate that counts most in it.
    """
    white, back = _whitened(covariates)
    groups, q = white.shape
    counts = [k for k in KNOT_COUNTS if GROUPS_PER_PARAMETER * (k + q) <= groups] or [3]
    fits = []
    for knots in counts:
        starts = _starts(white, residuals, weights)
        ends = (_descend(white, residuals, weights, start, knots) for start in starts)
        squares, direction = min(ends, key=lambda end: end[0])
        fits.append(
            (groups * np.log(max(squares, 1e-300)) + COLUMN_CHARGE * knots, knots, direction)
        )
    _, knots, direction = min(fits, key=lambda fit: fit[0])
    index = back @ direction
    return index * np.sign(index[np.abs(index * covariates.std(axis=0)).argmax()]), knots


def refit_index(
    covariates: Floats, residuals: Floats, weights: Floats, index: Floats, knots: int
) -> Floats:
    """(q,) the optimum nearest to `index`, for a bootstrap replicate."""
    white, back = _whitened(covariates)
    start = np.asarray(np.linalg.solve(back, index), dtype=np.float64)
    return np.asarray(back @ _descend(white, residuals, weights, start, knots)[1])


def _whitened(covariates: Floats) -> tuple[Floats, Floats]:
    scale = covariates.std(axis=0, ddof=1)
    scaled = (covariates - covariates.mean(axis=0)) / scale
    values, vectors = np.linalg.eigh(np.cov(scaled.T))
    root = (vectors / np.sqrt(values)) @ vectors.T
    return scaled @ root, root / scale[:, None]


def _starts(white: Floats, residuals: Floats, weights: Floats) -> Floats:
    """The slope finds a monotone η, the principal curvatures (Li 1992) an even one."""
    centred = weights * (residuals - np.average(residuals, weights=weights))
    curvatures = np.linalg.eigh((white.T * centred) @ white).eigenvectors
    starts = np.vstack([centred @ white, curvatures.T, np.eye(white.shape[1])])
    return np.asarray(starts[starts.any(axis=1)])


def _descend(
    white: Floats, residuals: Floats, weights: Floats, start: Floats, knots: int
) -> tuple[float, Floats]:
    root = np.sqrt(weights)

    def profile(direction: Floats) -> tuple[float, Floats]:
        """The sum of squares, and the step from there."""
        index = white @ direction
        spline = spline_over(index, knots)
        both = np.append(index, index + 1e-5)
        columns = np.column_stack([np.ones(len(both)), both, spline.bends(both)])
        basis, nudged = columns.reshape(2, len(index), -1) * root[:, None]
        coefficients = np.linalg.lstsq(basis, residuals * root)[0]
        left = residuals * root - basis @ coefficients
        across = np.linalg.svd(direction[None]).Vh[1:]
        moves = ((nudged - basis) @ coefficients / 1e-5)[:, None] * (white @ across.T)
        step = np.linalg.lstsq(np.hstack([moves, basis]), left)[0][: len(across)] @ across
        return float(left @ left), step / max(1.0, 2 * float(np.linalg.norm(step)))

    direction = start / np.linalg.norm(start)
    squares, step = profile(direction)
    for _ in range(MOST_STEPS):
        if np.linalg.norm(step) < 2e-3:
            break
        moved = (direction + step) / np.linalg.norm(direction + step)
        lower, onward = profile(moved)
        direction, squares, step = (
            (moved, lower, onward) if lower < squares else (direction, squares, step / 3)
        )
    return squares, direction

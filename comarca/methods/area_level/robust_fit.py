"""The robust fit of the area-level model (Sinha and Rao 2009).

With Huber's function h, V = σv² + ψ and r = (y − x′β)/√V, it solves Σ x·h(r)/√V = 0 and
Σ (h(r)² − K)/V = 0, where K is the mean of h² under the normal law.
"""

import numpy as np
from scipy.special import ndtr

from comarca.methods.arrays import Floats

HUBER = 1.345
INSIDE = float(2 * ndtr(HUBER) - 1)
MEAN_SQUARE = float(
    INSIDE + HUBER**2 * (1 - INSIDE) - HUBER * np.sqrt(2 / np.pi) * np.exp(-(HUBER**2) / 2)
)
# How many times the variance of the normal fit these estimates have, if the model is normal.
COEFFICIENT_COST = MEAN_SQUARE / INSIDE**2
MOST_STEPS = 2000
_SETTLED = 1e-10


def fit_robustly(x: Floats, y: Floats, psi: Floats) -> tuple[Floats, Floats]:
    """(B,) σv² and (B, k) coefficients of (m, k) `x`, for (B, m) `y`. NaN if they do not settle."""
    coefficients = y @ np.linalg.pinv(x).T
    area = np.median((y - coefficients @ x.T) ** 2, axis=1)
    moving = np.arange(len(y))
    for _ in range(MOST_STEPS):
        residuals, precisions = (
            y[moving] - coefficients[moving] @ x.T,
            1 / (area[moving, None] + psi),
        )
        damping = HUBER / np.maximum(np.abs(residuals) * np.sqrt(precisions), HUBER)
        weights = precisions * damping
        step = np.linalg.solve(
            (x.T * weights[:, None]) @ x, ((weights * residuals) @ x)[..., None]
        )[..., 0]
        excess = ((weights * residuals) ** 2 - MEAN_SQUARE * precisions).sum(axis=1)
        rise = np.maximum(excess / MEAN_SQUARE / (precisions**2).sum(axis=1), -area[moving])
        coefficients[moving] += step
        area[moving] += rise
        moves = np.abs(step @ x.T) * np.sqrt(precisions) + np.abs(rise)[:, None] * precisions
        moving = moving[moves.max(axis=1) > _SETTLED]
        if not len(moving):
            break
    area[moving], coefficients[moving] = np.nan, np.nan
    return area, coefficients

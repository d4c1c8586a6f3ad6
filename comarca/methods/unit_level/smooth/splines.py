"""Smooth functions of unit covariates (Lombardía and Sperlich 2008, equations 10 and 11).

Each is a natural cubic spline, which goes on as a straight line beyond its outer knots. Its
smoothness is the number of its knots, so that it enters any fit as further columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats

KNOT_COUNTS = (3, 4, 5, 6, 8, 10, 13, 17)
FEWEST_PER_KNOT = 15
OUTER_SHARE = 0.01
# Akaike's charge of 2 for a column would bend one straight line in four.
COLUMN_CHARGE = 3.0


@dataclass(frozen=True, repr=False)
class Spline:
    knots: Floats  # (K,) rising; they are respondents' values, and are never published

    @property
    def width(self) -> int:
        return max(len(self.knots) - 2, 0)

    def bends(self, values: Floats) -> Floats:
        """(n, K − 2) the columns besides the straight line: cardinal splines of the inner knots."""
        from scipy.interpolate import CubicSpline

        if not self.width:
            return np.empty((len(values), 0))
        curves = CubicSpline(self.knots, np.eye(len(self.knots))[:, 1:-1], bc_type="natural")
        inside = values.clip(self.knots[0], self.knots[-1])
        columns, beyond = curves(inside), np.flatnonzero(values != inside)
        columns[beyond] += (values - inside)[beyond, None] * curves(inside[beyond], 1)
        return np.asarray(columns)


STRAIGHT = Spline(np.empty(0))


def spline_over(values: Floats, knots: int) -> Spline:
    """Knots at equal steps of the sample's quantiles, fewer where values tie."""
    outer = max(OUTER_SHARE, 3 / len(values))
    shares = np.linspace(outer, 1 - outer, knots) if outer < 0.5 else np.empty(0)
    return Spline(np.unique(np.quantile(values, shares, method="inverted_cdf")))


def candidates_for(values: Floats) -> list[Spline]:
    counts = (count for count in KNOT_COUNTS if count * FEWEST_PER_KNOT <= len(values))
    splines = (spline_over(values, count) for count in counts)
    return [STRAIGHT, *(spline for spline in splines if spline.width)]


def choose_splines(y: Floats, x: Floats, bends: Sequence[Sequence[Floats]], rows: int) -> list[int]:
    """For each covariate, the best of its candidates' (n, width) `bends`, taken in turn.

    The (n,) response and all columns must be whitened, so that least squares is the right fit.
    `rows` is the number of independent rows that are left.
    """
    blocks = [block for own in bends for block in own]
    columns = np.column_stack([x, *blocks, y])
    products = columns.T @ columns
    lengths = np.sqrt(products.diagonal()).clip(1e-300)
    products /= np.outer(lengths, lengths)
    ends = np.cumsum([x.shape[1], *(block.shape[1] for block in blocks)])
    places = iter(np.split(np.arange(ends[-1]), ends)[1:])
    choices = [[next(places) for _ in own] for own in bends]

    def criterion(chosen: Sequence[int]) -> float:
        added = [own[choice] for own, choice in zip(choices, chosen, strict=True)]
        kept = np.concatenate([np.arange(x.shape[1]), *added])
        inner, cross = products[np.ix_(kept, kept)], products[kept, -1]
        if rows <= 2 * len(kept) or np.linalg.eigvalsh(inner)[0] < 1e-8:
            return np.inf
        left = max(1 - cross @ np.linalg.solve(inner, cross), 1e-14)
        return float(rows * np.log(left) + COLUMN_CHARGE * len(kept))

    chosen = [0] * len(bends)
    for _ in range(3):
        for k, own in enumerate(bends):
            trials = ([*chosen[:k], choice, *chosen[k + 1 :]] for choice in range(len(own)))
            chosen = min(trials, key=criterion)
    return chosen

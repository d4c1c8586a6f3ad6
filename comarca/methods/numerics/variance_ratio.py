"""The search over λ = σv²/σe² ≥ 0, for a batch of responses that share one design.

The costly part of a fit at a given λ depends on the design alone. So the whole batch is evaluated
at common values of λ, and each response's own λ is reached by Chebyshev interpolation. In
u = log(1 + λ·n_max) the GLS terms have no singularity nearer than π to the real axis, which makes
the interpolation good to about 1e-10.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from comarca.methods.arrays import Floats, Ints

PANEL_WIDTH = 2.0
NODES = chebyshev.chebpts2(13)  # on [−1, 1], both ends included
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
# Past this many times 1/n_min every group is fitted on its own, and the score has one root at most.
SEPARATED = 50.0
LARGEST_RATIO = 1e10


class RatioPath:
    """Smooth functions of λ. `terms(λ)` is (B, k); its first column is the score for λ."""

    def __init__(self, terms: Callable[[float], Floats], sizes: Floats) -> None:
        self._terms = terms
        self._largest = float(sizes.max())
        self._separated = SEPARATED / float(sizes.min())
        self._known: dict[float, Floats] = {}

    def best(self) -> Floats:
        """(B,) the root of the score with the highest likelihood, or zero. NaN if it has none."""
        scores = self._scan()
        panel = self._best_panels(scores)
        position = np.zeros(len(panel))
        for index in np.unique(panel[panel >= 0]):
            rows = panel == index
            root = _falling_root(self._coefficients(index)[:, rows, 0])
            position[rows] = (index + (root + 1) / 2) * PANEL_WIDTH
        return np.where(scores[-1] <= 0, np.expm1(position) / self._largest, np.nan)

    def at(self, ratio: Floats) -> Floats:
        """(B, k) each response's terms at its own λ."""
        position = np.log1p(ratio * self._largest) / PANEL_WIDTH
        terms = np.where((ratio == 0)[:, None], self._evaluate(0.0), np.nan)
        for index in np.unique(np.floor(position[ratio > 0])):
            rows = (np.floor(position) == index) & (ratio > 0)
            basis = chebyshev.chebvander(2 * (position[rows] - index) - 1, len(NODES) - 1)
            terms[rows] = np.einsum("bj,jbk->bk", basis, self._coefficients(index)[:, rows])
        return terms

    def _ratio(self, panels: float) -> float:
        return float(np.expm1(panels * PANEL_WIDTH) / self._largest)

    def _evaluate(self, panels: float) -> Floats:
        if panels not in self._known:
            self._known[panels] = self._terms(self._ratio(panels))
        return self._known[panels]

    def _coefficients(self, index: float) -> Floats:
        values = np.stack([self._evaluate(float(index + (node + 1) / 2)) for node in NODES])
        return np.tensordot(_TO_COEFFICIENTS, values, axes=1)

    def _scan(self) -> Floats:
        """(panels + 1, B) the score at the ends of the panels, until it is negative for good."""
        scores = [self._evaluate(0.0)[:, 0]]
        while (ratio := self._ratio(len(scores) - 1)) < LARGEST_RATIO:
            if ratio > self._separated and not (scores[-1] > 0).any():
                break
            scores.append(self._evaluate(float(len(scores)))[:, 0])
        return np.stack(scores)

    def _best_panels(self, scores: Floats) -> Ints:
        """(B,) the panel that holds the highest maximum, or −1 for λ = 0."""
        peaks = np.vstack([scores[:1] <= 0, (scores[:-1] > 0) & (scores[1:] <= 0)])
        if (peaks.sum(axis=0) <= 1).all():
            return np.asarray(peaks.argmax(axis=0) - 1)
        last = int(np.flatnonzero(peaks.any(axis=1))[-1])
        heights = np.vstack([np.zeros(peaks.shape[1]), self._panel_heights(last)])
        return np.asarray(np.where(peaks[: last + 1], heights, -np.inf).argmax(axis=0) - 1)

    def _panel_heights(self, panels: int) -> Floats:
        """(panels, B) the highest likelihood within each panel, by integrating the score from 0."""
        grid = np.linspace(-1, 1, 65)
        scores = np.stack(
            [chebyshev.chebval(grid, self._coefficients(i)[..., 0]) for i in range(panels)]
        )
        ratios = np.expm1((np.arange(panels)[:, None] + (grid + 1) / 2) * PANEL_WIDTH)
        steps = (scores[..., 1:] + scores[..., :-1]) * np.diff(ratios)[:, None]
        totals = steps.sum(axis=-1)
        heights: Floats = totals.cumsum(axis=0) - totals + steps.cumsum(axis=-1).max(axis=-1)
        return heights


def _falling_root(coefficients: Floats) -> Floats:
    """(B,) where Chebyshev series (nodes, B), positive at −1 and not at 1, first reach zero."""
    start = np.full(coefficients.shape[1], -1.0)
    degrees = np.arange(len(coefficients))[:, None, None]
    for width in 2 / 16.0 ** np.arange(1, 6):
        points = (start[:, None] + width * np.arange(17)).clip(max=1)
        values = (coefficients[..., None] * np.cos(degrees * np.arccos(points))).sum(axis=0)
        cell = (values[:, 1:-1] > 0).cumprod(axis=1).sum(axis=1)
        start = start + width * cell
    left, right = (np.take_along_axis(values, (cell + k)[:, None], axis=1)[:, 0] for k in (0, 1))
    fall = np.maximum(left - right, np.finfo(float).tiny)
    root: Floats = start + width * np.clip(left, 0, fall) / fall
    return root

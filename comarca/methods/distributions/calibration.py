"""Frequencies of P cells in D domains that meet known margins (Veijanen and Lehtonen 2011, § 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats, divide

MOST_CYCLES = 500
_SETTLED = 1e-9  # the largest change of a margin in one cycle, as a share of the domain


@dataclass(frozen=True, repr=False)
class Margin:
    members: Floats  # (P, L) one where the cell has the level
    counts: Floats  # (D, L)

    def of(self, frequencies: Floats) -> Floats:
        return frequencies @ self.members


def blended(own: Floats, respondents: Floats) -> Floats:
    """(D, P) shares between each domain's own and the nation's, which count as P respondents."""
    cells = own.shape[1]
    shares = divide(own, own.sum(axis=1, keepdims=True), 0.0)
    counts = respondents[:, None] * shares + cells * own.sum(axis=0) / own.sum()
    return np.asarray(counts / (respondents[:, None] + cells))


def rake(start: Floats, margins: Sequence[Margin], sizes: Floats) -> Floats:
    """Iterative proportional fitting. Margins that conflict leave it at the last one's solution."""
    frequencies = scaled(start, sizes)
    targets = [scaled(margin.counts, sizes) for margin in margins]
    moving = np.arange(len(sizes))
    for _ in range(MOST_CYCLES):
        before = rows = frequencies[moving]
        for margin, target in zip(margins, targets, strict=True):
            rows = rows * (divide(target[moving], margin.of(rows), 1.0) @ margin.members.T)
        frequencies[moving] = rows
        moving = moving[np.abs(rows - before).sum(axis=1) > _SETTLED * sizes[moving]]
        if not len(moving):
            break
    return _or_start(frequencies, start, sizes)


def calibrate_linearly(start: Floats, margins: Sequence[Margin], sizes: Floats) -> Floats:
    """Equation 6, with negative frequencies cut to zero. Levels that a domain lacks drop out."""
    start = scaled(start, sizes)
    members = np.hstack([margin.members for margin in margins])
    targets = np.hstack([scaled(m.counts * (m.of(start) > 0), sizes) for m in margins])
    products = np.stack([(members.T * row) @ members for row in start])
    multipliers = np.linalg.pinv(products, 1e-10, True) @ (targets - start @ members)[..., None]
    return _or_start((start * (1 + multipliers[..., 0] @ members.T)).clip(0), start, sizes)


def largest_misses(frequencies: Floats, margins: Sequence[Margin]) -> Floats:
    """(F, D) by factor: how many units its worst level is off."""
    return np.stack([np.abs(m.of(frequencies) - m.counts).max(axis=1) for m in margins])


def scaled(rows: Floats, sizes: Floats) -> Floats:
    return divide(rows * sizes[:, None], rows.sum(axis=1, keepdims=True), 0.0)


def _or_start(frequencies: Floats, start: Floats, sizes: Floats) -> Floats:
    """Margins that no cell can meet leave a domain empty; it then keeps its first frequencies."""
    return scaled(np.where(frequencies.any(axis=1, keepdims=True), frequencies, start), sizes)

"""Binomial and multinomial counts as normal observations of their log odds.

Each period's likelihood is replaced by the normal one that has its slope and curvature, averaged
over what is known of the log odds. At the fixed point that is the normal law nearest to the
posterior (Opper and Archambeau 2009). Unlike the expansion at the mode, it does not bias the rates
of small samples.
"""

from dataclasses import dataclass, replace

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.borrowing.equations import Equations, Observations, squared

NODES = 9
LONGEST_MOVE = 1.0  # in log odds, from one expansion to the next
LEAST_SHARE = 1e-9
SLOWEST = 0.2


def shares_of(logits: Floats, axis: int = -1) -> Floats:
    """Of the K categories besides the reference, from their log odds against it."""
    odds = np.exp(logits.clip(-30, 30))
    return np.asarray(odds / (1 + odds.sum(axis=axis, keepdims=True)))


def normal_points(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """(Q, ..., K) points and (Q,) weights that integrate over normal laws of (..., K) means."""
    figures = mean.shape[-1]
    if figures <= 2:
        points, weights = np.polynomial.hermite_e.hermegauss(NODES if figures == 1 else 4)
        grid = np.indices((len(points),) * figures).reshape(figures, -1).T
        points, weights = points[grid], weights[grid].prod(axis=1)
    else:  # a grid would be too large; these 2K points are exact for cubics
        points = np.sqrt(figures) * np.vstack([np.eye(figures), -np.eye(figures)])
        weights = np.ones(len(points))
    root = np.linalg.cholesky(covariance + (1e-10 * covariance + 1e-300) * np.eye(figures))
    return mean + np.moveaxis(root @ points.T, -1, 0), weights / weights.sum()


def by_period(covariance: Floats, figures: int) -> Floats:
    """(D, M, M) to its (D, T, K, K) diagonal blocks."""
    periods = covariance.shape[1] // figures
    blocks = covariance.reshape(-1, periods, figures, periods, figures)
    return np.asarray(np.einsum("dtktl->dtkl", blocks))


@dataclass(repr=False)
class Expansion:
    """It remembers the log odds at which it last expanded the likelihood."""

    counts: Floats  # (D, T, K) without the reference category
    trials: Floats  # (D, T)
    offset: Floats  # (D, T, K)
    correlation: Floats  # (K, T, T) of a domain's sampling errors
    logits: Floats  # (D, T, K)
    covariance: Floats | float = 0.0  # (D, T, K, K)
    pace: float = 1.0
    last_move: Floats | float = 0.0

    def first(self, x: Floats, precision: Floats, penalised: Floats) -> Observations:
        figures = self.counts.shape[2]
        seen = np.repeat(self.trials > 0, figures, axis=1)
        y, noise = self._expanded(np.zeros((*self.counts.shape, figures)))
        return Observations(y, noise, seen, x, precision, penalised.astype(bool))

    def renew(self, equations: Equations) -> tuple[Observations, float]:
        move = equations.mean.reshape(self.logits.shape) + self.offset - self.logits
        # Where areas differ widely and samples lack an outcome, full steps swing to and fro.
        swings = (move * self.last_move).sum() < -0.5 * np.sum(np.square(self.last_move))
        self.pace = max(self.pace / 2, SLOWEST) if swings else min(1.1 * self.pace, 1.0)
        self.last_move = move
        self.logits = self.logits + self.pace * move.clip(-LONGEST_MOVE, LONGEST_MOVE)
        known = by_period(equations.covariance, self.counts.shape[2])
        self.covariance = (1 - self.pace) * self.covariance + self.pace * known
        y, noise = self._expanded(self.covariance)
        moved = float(np.abs(move[self.trials > 0]).max())
        return replace(equations.data, y=y, noise=noise), moved

    def _expanded(self, covariance: Floats) -> tuple[Floats, Floats]:
        domains, periods, figures = self.counts.shape
        points, weights = normal_points(self.logits, covariance)
        shares = shares_of(points)
        expected = np.tensordot(weights, shares, 1)
        curvature = (expected[..., None] + LEAST_SHARE) * np.eye(figures)
        curvature -= np.einsum("q,qdtk,qdtl->dtkl", weights, shares, shares)
        trials = np.where(self.trials > 0, self.trials, 1.0)[..., None]
        spread, axes = np.linalg.eigh(curvature * trials[..., None])
        root = (axes / np.sqrt(spread)[..., None, :]) @ axes.mT
        y = self.logits - self.offset + np.matvec(root @ root, self.counts - trials * expected)
        stacked, block = root.reshape(domains, periods * figures, figures), np.ones((figures,) * 2)
        noise = np.asarray(
            sum(
                squared(stacked[..., k]) * np.kron(self.correlation[k], block)
                for k in range(figures)
            )
        )
        return (y * (self.trials > 0)[..., None]).reshape(domains, -1), noise


def starting_logits(counts: Floats, trials: Floats) -> Floats:
    """(D, T, K) each domain's counts, with about five cases of each category added at the overall
    shares."""
    every = np.concatenate([counts, (trials - counts.sum(axis=2))[..., None]], axis=2)
    overall = every.sum(axis=(0, 1)) / trials.sum()
    every = every + 5 * overall / overall.min()
    return np.asarray(np.log(every[..., :-1] / every[..., -1:]))

"""Transformations of the response, and their parameter by profile likelihood.

Rojas-Perilla and others (2020): each candidate is scaled so that its Jacobian is one, which makes
the likelihoods of the nested-error fits comparable.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from comarca.methods.arrays import Floats

# With a negative power the way back has a pole, and the model's incomes have no mean.
POWERS = (0.0, 2.0)
# The smallest response plus the shift, in mean absolute deviations of the response.
SHIFTED_MINIMA = (1e-3, 1e3)
_FIRST_CANDIDATES = 9
_SECOND_CANDIDATES = 11

LogLikelihoods = Callable[[Floats], Floats]  # (B, n) responses to (B,)


@dataclass(frozen=True)
class Identity:
    def forward(self, y: Floats) -> Floats:
        return y

    def back(self, scores: Floats) -> Floats:
        return scores


@dataclass(frozen=True)
class BoxCox:
    """((y + shift)^power − 1)/power, or its limit, the logarithm."""

    power: float = 0.0
    shift: float = 0.0

    def forward(self, y: Floats) -> Floats:
        logs = np.log(y + self.shift)
        return np.expm1(self.power * logs) / self.power if self.power else logs

    def back(self, scores: Floats) -> Floats:
        """A score below the transformation's range gives the lowest response."""
        if self.power:
            return np.asarray((1 + self.power * scores).clip(0) ** (1 / self.power) - self.shift)
        return np.exp(scores) - self.shift


def fit_power(y: Floats, log_likelihoods: LogLikelihoods) -> BoxCox:
    scaled = y / np.exp(np.log(y).mean())

    def profile(powers: Floats) -> Floats:
        return log_likelihoods(np.stack([BoxCox(p).forward(scaled) for p in powers]))

    return BoxCox(_maximum(profile, *POWERS))


def fit_shift(y: Floats, log_likelihoods: LogLikelihoods) -> BoxCox:
    spread = float(np.abs(y - np.median(y)).mean())

    def profile(logs: Floats) -> Floats:
        shifted = (y - y.min()) / spread + np.exp(logs)[:, None]
        scores = np.log(shifted)
        return log_likelihoods(scores * np.exp(scores.mean(axis=1, keepdims=True)))

    low, high = np.log(SHIFTED_MINIMA)
    return BoxCox(shift=float(spread * np.exp(_maximum(profile, low, high)) - y.min()))


def _maximum(profile: Callable[[Floats], Floats], low: float, high: float) -> float:
    """A coarse scan, then the peak of a polynomial through the neighbourhood of its best point."""
    coarse = np.linspace(low, high, _FIRST_CANDIDATES)
    best = int(np.nan_to_num(profile(coarse), nan=-np.inf).argmax())
    low, high = coarse[max(best - 1, 0)], coarse[min(best + 1, len(coarse) - 1)]
    nodes = low + (high - low) * (chebyshev.chebpts2(_SECOND_CANDIDATES) + 1) / 2
    heights = profile(nodes)
    if not np.isfinite(heights).all():
        return float(coarse[best])
    curve = Chebyshev.fit(nodes, heights - heights.max(), len(nodes) - 1)
    candidates = np.r_[low, high, curve.deriv().roots().real.clip(low, high)]
    return float(candidates[curve(candidates).argmax()])

"""Transformations of the response, and their parameter by profile likelihood.

Rojas-Perilla and others (2020): each candidate is scaled so that its Jacobian is one, which makes
the likelihoods of the nested-error fits comparable.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.numerics.maximum import maximum

# With a negative power the way back has a pole, and the model's incomes have no mean.
POWERS = (0.0, 2.0)
# The smallest response plus the shift, in mean absolute deviations of the response.
SHIFTED_MINIMA = (1e-3, 1e3)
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


def fit_power(
    y: Floats, log_likelihoods: LogLikelihoods, precisions: Floats | None = None
) -> BoxCox:
    scaled = y / np.exp(np.average(np.log(y), weights=precisions))

    def profile(powers: Floats) -> Floats:
        return log_likelihoods(np.stack([BoxCox(p).forward(scaled) for p in powers]))

    return BoxCox(maximum(profile, *POWERS))


def fit_shift(
    y: Floats, log_likelihoods: LogLikelihoods, precisions: Floats | None = None
) -> BoxCox:
    spread = float(np.abs(y - np.median(y)).mean())

    def profile(logs: Floats) -> Floats:
        shifted = (y - y.min()) / spread + np.exp(logs)[:, None]
        scores = np.log(shifted)
        return log_likelihoods(scores * np.exp(np.average(scores, 1, precisions, keepdims=True)))

    low, high = np.log(SHIFTED_MINIMA)
    return BoxCox(shift=float(spread * np.exp(maximum(profile, low, high)) - y.min()))

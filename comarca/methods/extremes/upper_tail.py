"""The upper tail beyond a top code, from the values just below it and the share above.

The hazard of t = log(y/code) is taken as a + b·t with b ≥ 0, and fitted by censored maximum
likelihood. That is Pareto's law at b = 0, and follows a log-normal tail closely at b > 0.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.numerics.maximum import maximum

FITTED_SHARE = 0.25  # of the weight, just below the code
FEWEST_BELOW = 30
# The hazard is Pareto's index, and at one or less the mean is infinite.
LEAST_INDEX = 1.2
_PLACES = (np.arange(400) + 0.5) / 400


@dataclass(frozen=True)
class Tail:
    index: float  # a: the hazard at the code
    growth: float  # b

    def factors(self, shares: Floats) -> Floats:
        """Quantiles of y/code among those beyond the code."""
        hazard, a = -np.log1p(-shares), max(self.index, LEAST_INDEX)
        return np.asarray(np.exp(2 * hazard / (a + np.sqrt(a**2 + 2 * self.growth * hazard))))

    @property
    def mean(self) -> float:
        return float(self.factors(_PLACES).mean())


def fit_tail(y: Floats, weights: Floats, code: float) -> tuple[Tail, Tail] | None:
    """The likeliest tail, and one whose mean is a standard error higher. None if data are few."""
    share = FITTED_SHARE + weights[y >= code].sum() / weights.sum()
    start = np.quantile(y, max(1 - share, 0), weights=weights, method="inverted_cdf")
    used = (y > start) & (start > 0)
    is_seen = y[used] < code
    if is_seen.sum() < FEWEST_BELOW:
        return None
    # The tail starts midway to the next value, in case many respondents share `start`.
    start = np.sqrt(start * y[used].min())
    span, w = np.log(code / start), weights[used] * weights[used].sum() / (weights[used] ** 2).sum()
    place = np.log(np.minimum(y[used], code) / start) / span
    events = w[is_seen].sum()

    # The hazard is proportional to 1 − bend·(1 − place), and its size has a closed form.
    def exposure(bend: float) -> float:
        return float(w @ ((1 - bend) * place + bend * place**2 / 2))

    def log_likelihood(bend: float) -> float:
        shape = np.log(1 - bend * (1 - place[is_seen]))
        return float(w[is_seen] @ shape - events * np.log(exposure(bend)))

    def tail(bend: float, factor: float = 1.0) -> Tail:
        index = factor * events / exposure(bend) / span
        return Tail(float(index), float(index * bend / span))

    bend = maximum(lambda bends: np.array([*map(log_likelihood, bends)]), 0.0, 0.95)
    grid = np.linspace(0, bend, 30)
    straighter = next(b for b in grid if log_likelihood(b) >= log_likelihood(bend) - 0.5)
    return tail(bend), tail(straighter, 1 - 1 / np.sqrt(events))

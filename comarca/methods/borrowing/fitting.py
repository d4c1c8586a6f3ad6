"""The parameters of the effects: by REML or ML, or at their posterior mode.

Each step maximises the quadratic that the score and the average information give, within bounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import lsq_linear

from comarca.methods.arrays import Floats
from comarca.methods.borrowing.derivatives import Derivatives
from comarca.methods.borrowing.effects import Effects
from comarca.methods.borrowing.equations import Equations, Observations

Method = Literal["reml", "ml", "bayes"]
# New observations from the last fit, and how far the fit has moved since they were last made.
Renewal = Callable[[Equations], tuple[Observations, float]]

MOST_STEPS = 200
LEAST_VARIANCE = 1e-7  # of `Search.unit`; it counts as zero
MOST_CORRELATION = 0.995
# The gain in log likelihood at which to stop. The second is a step of a tenth of a standard error.
FINE_GAIN, COARSE_GAIN, MANY_CELLS = 1e-12, 5e-3, 10_000
# Where parameters trade off along a flat ridge, steps go on without moving any prediction.
PATIENCE, SLOW_GAIN = 25, 1e-3
SETTLED = 2e-3
NEAR = 100.0  # squared standard errors


def mean_near_zero(effects: Effects) -> Floats:
    """(J,) a variance's posterior mean, in standard errors, when its likelihood peaks at zero.

    The area effects' prior is flat on the variance there, as in a fit alone. Any further effect
    may well be absent, so its prior is flat on the standard deviation.
    """
    return np.where(
        effects.is_main, (2 / math.pi) ** 0.5, 2**0.5 * math.gamma(0.75) / math.gamma(0.25)
    )


@dataclass(frozen=True, repr=False)
class Search:
    effects: Effects
    method: Method
    unit: float  # about the variance of the effects and the sampling errors together

    def start(self, penalised: int) -> Floats:
        effects = self.effects
        shares = {"time": 0.05, "passing": 0.02, "region": 0.1, "ridge": 0.5 / max(penalised, 1)}
        others = {"time_correlation": 0.5, "spatial_correlation": 0.5}
        return np.array(
            [
                self.unit * shares.get(group, 0.3) if kind == "variance" else others.get(group, 0.0)
                for group, kind in effects.layout
            ]
        )

    def equations(self, data: Observations, values: Floats) -> Equations:
        return Equations(data, self.effects, values, self.method != "ml")

    def is_zero(self, values: Floats) -> Floats:
        return np.asarray(
            (self.effects.kinds == "variance") & (values < 2 * LEAST_VARIANCE * self.unit)
        )

    def prior(self, values: Floats) -> tuple[float, Floats, Floats]:
        """Its logarithm, gradient and information.

        It is laid out so that the mode lies near the posterior mean, and never on a bound: in
        Fisher's z for a correlation, which is uniform, and by `mean_near_zero` for a variance.
        """
        effects, precision = self.effects, self.effects.scale_precision
        density, gradient = -values @ precision @ values / 2, -precision @ values
        if self.method != "bayes":
            return float(density), gradient, precision
        curvature = np.zeros(len(values))
        own = effects.kinds == "variance"
        power = mean_near_zero(effects)[own] ** 2
        density += power @ np.log(values[own]) - values[own].sum() / 2
        gradient[own], curvature[own] = power / values[own] - 0.5, power / values[own] ** 2
        own = effects.kinds == "correlation"
        rest = 1 - values[own] ** 2
        density += np.log(rest).sum()
        gradient[own], curvature[own] = -2 * values[own] / rest, 2 * (2 - rest) / rest**2
        return float(density), gradient, precision + np.diag(curvature)

    def objective(self, equations: Equations) -> float:
        return self.prior(equations.values)[0] - equations.deviance / 2

    def reach(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest values that one step may go to."""
        is_variance, is_scale = self.effects.kinds == "variance", self.effects.kinds == "scale"
        limit = np.where(is_scale, np.inf, MOST_CORRELATION)
        # A correlation slows down towards its limit, where the variance that it implies explodes.
        move = np.where(is_scale, 0.5, np.minimum(0.3, 0.7 * (1 - np.abs(values).clip(max=1))))
        least = np.maximum(
            LEAST_VARIANCE * self.unit, values * (0.2 if self.method == "bayes" else 0)
        )
        low = np.where(
            is_variance, least, np.maximum(values - np.where(values > 0, 0.3, move), -limit)
        )
        high = np.minimum(values + np.where(values < 0, 0.3, move), limit)
        return low, np.where(is_variance, 10 * values + self.unit, high)


@dataclass(frozen=True, repr=False)
class Fit:
    search: Search
    derivatives: Derivatives
    has_converged: bool

    @property
    def equations(self) -> Equations:
        return self.derivatives.equations


@dataclass(frozen=True, repr=False)
class _Slope:
    values: Floats
    score: Floats
    information: Floats


def fit_effects(
    search: Search, data: Observations, start: Floats | None = None, renew: Renewal | None = None
) -> Fit:
    values = search.start(int(data.penalised.sum())) if start is None else start
    equations, moved = search.equations(data, values), np.inf if renew else 0.0
    enough = COARSE_GAIN if renew or data.y.size > MANY_CELLS else FINE_GAIN
    last = None
    for count in range(MOST_STEPS):
        derivatives = Derivatives(equations)
        here = _slope(search, derivatives)
        step, gain = _step(search, here if renew or last is None else _corrected(here, last))
        last = here
        better = None
        if gain > (enough if count < PATIENCE else max(enough, SLOW_GAIN)):
            better = _climb(search, equations, step, gain)
        if better is None and moved < SETTLED:
            return Fit(search, derivatives, has_converged=gain < 0.1)
        equations = better or equations
        if renew:
            renewed, moved = renew(equations)
            equations = search.equations(replace(renewed, further=data.further), equations.values)
    return Fit(search, Derivatives(equations), has_converged=False)


def _slope(search: Search, derivatives: Derivatives) -> _Slope:
    values = derivatives.equations.values
    _, gradient, curvature = search.prior(values)
    return _Slope(values, derivatives.score + gradient, derivatives.observed[0] + curvature)


def _corrected(here: _Slope, last: _Slope) -> _Slope:
    """Under a model that is not true the average information is off, and steps zigzag or crawl.

    Near the top, the change in the score tells the true curvature along the last step (BFGS).
    """
    step, fall = here.values - last.values, last.score - here.score
    claimed = here.information @ step
    if not (0 < step @ claimed < NEAR and 0.1 < step @ fall / (step @ claimed) < 10):
        return here
    change = np.outer(fall, fall) / (step @ fall) - np.outer(claimed, claimed) / (step @ claimed)
    return replace(here, information=here.information + change)


def _step(search: Search, slope: _Slope) -> tuple[Floats, float]:
    """The step, and the gain that it promises."""
    values, score, information = slope.values, slope.score, slope.information
    low, high = search.reach(values)
    # A parameter that the data say nothing of is measured by how far it may go.
    unit = 1 / np.sqrt(information.diagonal().clip(0) + 1e-6 / (high - low) ** 2)
    spread, axes = np.linalg.eigh(information * np.outer(unit, unit))
    root = np.sqrt(spread.clip(1e-9))
    bounds = (low - values) / unit, (high - values) / unit
    target = axes.T @ (score * unit) / root
    step = unit * lsq_linear(root[:, None] * axes.T, target, bounds, "bvls", tol=1e-14).x
    step = (values + step).clip(low, high) - values
    return step, float(score @ step - step @ information @ step / 2)


def _climb(search: Search, equations: Equations, step: Floats, gain: float) -> Equations | None:
    """The step, shortened until it gives a fair part of its gain. None if it never does."""
    before = search.objective(equations)
    rounding = 1e-11 * (abs(before) + equations.data.y.size)
    for share in 0.4 ** np.arange(8):
        try:
            trial = search.equations(equations.data, equations.values + share * step)
        except np.linalg.LinAlgError:
            continue
        if search.objective(trial) - before > 0.25 * share * gain - rounding:
            return trial
    return None

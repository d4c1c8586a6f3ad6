"""Domains whose series breaks the pattern, by a lasting step or a spike (de Jong and Penzer 1998).

A normal model would smooth such a break away, and let it widen every other domain's interval. So
each gets an effect of its own, with the square of its size as variance, and the model is refitted.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from comarca.methods.arrays import Floats, divide
from comarca.methods.borrowing.equations import Equations
from comarca.methods.borrowing.fitting import Fit, Renewal, fit_effects

FALSE_ALARM = 0.05  # the chance of finding any break in a panel that has none
ROUNDS = 2


@dataclass(frozen=True)
class Break:
    domain: int
    period: int
    is_lasting: bool
    z: float


def with_breaks(
    fit: Fit, skew: Floats | float = 0.0, renew: Renewal | None = None
) -> tuple[Fit, list[Break]]:
    """`skew` is (D, 1): for counts, the relative change in the expected count per unit of y."""
    found: list[Break] = []
    for _ in range(ROUNDS if "time" in fit.search.effects.groups else 0):
        new, covariances = _find(fit.equations, skew)
        if not new:
            break
        data = fit.equations.data
        data = replace(data, breaks=covariances + (0 if data.breaks is None else data.breaks))
        fit, found = fit_effects(fit.search, data, fit.equations.values, renew), found + new
    return fit, found


def _find(equations: Equations, skew: Floats | float) -> tuple[list[Break], Floats]:
    """The clearest break of each domain that has one."""
    periods, figures = len(equations.effects.positions), equations.effects.figures
    over_time = np.hstack([np.tri(periods)[:, 1:], np.eye(periods)[:, 1:-1]])
    begins = np.r_[1:periods, 1 : periods - 1]
    shapes = np.kron(over_time, np.eye(figures))  # (M, C)
    seen = equations.data.seen[:, ::figures]
    # A break begins in a period that was seen, and needs an earlier one to stand out from.
    is_testable = np.repeat((seen & (seen.cumsum(axis=1) > 1))[:, begins], figures, axis=1)
    information = ((equations.residual_precisions @ shapes) * shapes).sum(axis=1).clip(0)
    sizes = divide(equations.solution.weighted[..., 0] @ shapes, information * is_testable, 0.0)
    z = sizes * np.sqrt(information * _tail_discount(np.abs(sizes) * skew))
    limit = -ndtri(FALSE_ALARM / 2 / max(int(is_testable.sum()), 1))
    covariances, found = np.zeros_like(equations.weights), []
    for domain in np.flatnonzero(np.abs(z).max(axis=1) > limit).tolist():
        best = int(np.abs(z[domain]).round(9).argmax())
        jump, kind = sizes[domain, best] * shapes[:, best], best // figures
        covariances[domain] = np.outer(jump, jump)
        found.append(Break(domain, int(begins[kind]), kind < periods - 1, float(z[domain, best])))
    return found, covariances


def _tail_discount(excess: Floats) -> Floats:
    """Poisson's deviance over Pearson's statistic: a few cases too many are no rare event."""
    excess = excess.clip(1e-4)
    return 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2

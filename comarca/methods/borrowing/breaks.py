"""Domains whose series breaks the pattern, by a lasting step or a spike (de Jong and Penzer 1998).

A normal model would smooth such a break away, and let it widen every other domain's interval. So
each gets an effect of its own, with the square of its size as variance, and the model is refitted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from comarca.methods.arrays import Bools, Floats, Ints, divide
from comarca.methods.borrowing.equations import Equations, squared
from comarca.methods.borrowing.fitting import Fit, Renewal, fit_effects

# From the (D, C) sizes of breaks, the share of z² that stands where errors are not normal.
Discount = Callable[[Floats], Floats]

FALSE_ALARM = 0.05  # the chance of finding any break in a panel that has none
ROUNDS = 2
SUSPECT, MOST_TO_MASK = 2.5, 50_000  # a z; and tests, among more of which no domain has the weight
FALSE_DOUBT = 0.003  # the share of domains whose newest sample is doubted by chance


@dataclass(frozen=True)
class Break:
    domain: int
    period: int
    is_lasting: bool
    z: float
    is_clear: bool = True  # else it may be chance, and has no effect of its own


def with_breaks(
    fit: Fit, is_trusted: Bools, discount: Discount, renew: Renewal | None = None
) -> tuple[Fit, list[Break]]:
    """A break can begin only in the (D, T) samples that are trusted to have no wild errors."""
    found: list[Break] = []
    if "time" not in fit.search.effects.groups:
        return fit, found
    tests = _Tests.of(fit.equations, is_trusted, discount)
    for _ in range(ROUNDS):
        sizes, z = tests.measure(fit.equations)
        excess = np.abs(z) - tests.limits
        counted = (excess > 0) | (excess <= 0).all(axis=1, keepdims=True)
        clearest, best = excess.max(axis=1), (np.abs(z).round(9) * counted).argmax(axis=1)
        domains = np.flatnonzero(clearest > 0)
        if (
            not len(domains)
            and np.abs(z[clearest.argmax()]).max() > SUSPECT
            and z.size <= MOST_TO_MASK
        ):
            # A domain with much of the sample can raise the variance by enough to hide its break.
            domains = clearest.argmax(keepdims=True)
            trial = _refit(fit, domains, tests.jumps(sizes, domains, best), renew).equations
            unaided = replace(trial.data, further=fit.equations.data.further)
            sizes, z = tests.measure(fit.search.equations(unaided, trial.values))
            domains = domains[(np.abs(z) > tests.limits)[domains, best[domains]]]
        if not len(domains):
            break
        fit = _refit(fit, domains, tests.jumps(sizes, domains, best), renew)
        found += [tests.named(d, int(best[d]), float(z[d, best[d]])) for d in domains.tolist()]
    return fit, found + _doubtful(tests, fit.equations)


def _doubtful(tests: "_Tests", equations: Equations) -> list[Break]:
    """Steps in the newest period, which no later one can confirm yet."""
    newest = len(equations.effects.positions) - 1
    own = tests.begins == newest
    z, shares = tests.measure(equations)[1][:, own], tests.shares[:, own]
    limits = _limits(FALSE_DOUBT * len(z) * divide(shares, np.asarray(shares.sum()), 0.0))
    z = np.where(np.abs(z) > limits, z, 0.0)
    z = np.take_along_axis(z, np.abs(z).argmax(axis=1, keepdims=True), axis=1)[:, 0]
    domains = np.flatnonzero(z).tolist()
    return [Break(domain, newest, True, float(z[domain]), is_clear=False) for domain in domains]


def _limits(chances: Floats) -> Floats:
    """The |z| that is passed with these chances, and at least that of a suspect."""
    return np.asarray(-ndtri(chances.clip(max=1) / 2)).clip(SUSPECT)


def _information(equations: Equations, shapes: Floats) -> Floats:
    """(D, C) the precision of each break's size."""
    return np.asarray(((equations.residual_precisions @ shapes) * shapes).sum(axis=1).clip(0))


def _refit(fit: Fit, domains: Ints, jumps: Floats, renew: Renewal | None) -> Fit:
    data = fit.equations.data
    further = np.zeros_like(data.noise) if data.further is None else data.further.copy()
    further[domains] += squared(jumps)
    return fit_effects(fit.search, replace(data, further=further), fit.equations.values, renew)


@dataclass(frozen=True, repr=False)
class _Tests:
    """The C breaks that a domain may have: steps, then spikes, in each of its figures."""

    shapes: Floats  # (M, C)
    begins: Ints  # (C,) the period
    is_lasting: Bools  # (C,)
    shares: Floats  # (D, C) of the false alarms; zero where no break can begin
    discount: Discount

    @classmethod
    def of(cls, equations: Equations, is_trusted: Bools, discount: Discount) -> "_Tests":
        periods, figures = len(equations.effects.positions), equations.effects.figures
        over_time = np.hstack([np.tri(periods)[:, 1:], np.eye(periods)[:, 1:-1]])
        begins = np.repeat(np.r_[1:periods, 1 : periods - 1], figures)
        is_lasting = np.arange(len(begins)) < (periods - 1) * figures
        seen = equations.data.seen[:, ::figures]
        # A break begins in a period that was seen, and needs an earlier one to stand out from.
        is_open = (is_trusted & seen & (seen.cumsum(axis=1) > 1))[:, begins]
        shapes = np.asarray(np.kron(over_time, np.eye(figures)))
        # Only a good sample can show a break of a likely size, and readers look at the newest
        # period. So those get more of the false alarms (Genovese, Roeder and Wasserman 2006).
        shares = _information(equations, shapes) * is_open
        shares = divide(shares, shares.sum(axis=0), 0.0)
        shares *= np.where(begins == periods - 1, max(2 * periods - 4, 1), 1)
        return cls(
            shapes, begins, is_lasting, divide(shares, np.asarray(shares.sum()), 0.0), discount
        )

    @cached_property
    def limits(self) -> Floats:
        return _limits(FALSE_ALARM * self.shares)

    def measure(self, equations: Equations) -> tuple[Floats, Floats]:
        """(D, C) each: the size of each break, and its z."""
        shapes = self.shapes
        information = _information(equations, shapes)
        sizes = divide(
            equations.solution.weighted[..., 0] @ shapes, information * (self.shares > 0), 0.0
        )
        return sizes, sizes * np.sqrt(information * self.discount(np.abs(sizes)))

    def jumps(self, sizes: Floats, domains: Ints, best: Ints) -> Floats:
        """(len(domains), M) from each domain's clearest break."""
        return sizes[domains, best[domains], None] * self.shapes.T[best[domains]]

    def named(self, domain: int, test: int, z: float) -> Break:
        return Break(domain, int(self.begins[test]), bool(self.is_lasting[test]), z)


def poisson_discount(excess: Floats) -> Floats:
    """Poisson's deviance over Pearson's statistic, by the relative excess of a count: a few cases
    too many are no rare event."""
    excess = excess.clip(1e-4)
    return 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2

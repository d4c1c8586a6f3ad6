"""The logit-normal model: logit θ = η + s·z with z ~ N(0, 1), and y ~ Binomial(n, θ).

It is equation 3.5 of Klungøy (2001), who samples θ and the
parameters in turn; here z is integrated out by adaptive Gauss-Hermite quadrature (Liu and Pierce
1994) and drawn afterwards. `logits` is (S, D) η for S values of the parameters, `spreads` (S, 1).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from comarca.methods.arrays import Floats
from comarca.methods.numerics.quadrature import hermite_rule, nodes_for, odds_of
from comarca.methods.rates.marginal_sampler import Target, slices
from comarca.methods.rates.priors import Prior, coefficient_precisions, log_spread_prior


@dataclass(frozen=True, repr=False)
class _Conditional:
    """The log-concave density of z given y. All fields broadcast together."""

    successes: Floats
    trials: Floats
    logits: Floats
    spreads: Floats

    def log_density(self, z: Floats) -> Floats:
        logits = self.logits + self.spreads * z
        return self.successes * logits - self.trials * np.log1p(odds_of(logits)) - z * z / 2

    def rates(self, z: Floats) -> Floats:
        odds = odds_of(self.logits + self.spreads * z)
        return odds / (1 + odds)

    def slope_and_curvature(self, z: Floats) -> tuple[Floats, Floats]:
        failing = 1 / (1 + odds_of(self.logits + self.spreads * z))
        expected = self.trials * (1 - failing)
        slope = self.spreads * (self.successes - expected) - z
        return slope, 1 + self.spreads**2 * expected * failing

    def peak(self) -> tuple[Floats, Floats]:
        """The mode and the standard deviation that its curvature implies."""
        successes, failures = self.successes + 0.5, self.trials - self.successes + 0.5
        precision = self.spreads * self.trials * successes * failures / (self.trials + 1) ** 2
        z = (
            precision
            * (np.log(successes / failures) - self.logits)
            / (1 + self.spreads * precision)
        )
        for _ in range(100):
            slope, curvature = self.slope_and_curvature(z)
            step = slope / curvature
            z = z + step / np.maximum(1, self.spreads * np.abs(step))
            if (step * slope).max() < 0.01:
                break
        return z, 1 / np.sqrt(curvature)


def area_log_likelihoods(
    successes: Floats, trials: Floats, logits: Floats, spreads: Floats
) -> Floats:
    """(S, D) with z integrated out, without the binomial coefficients."""
    likelihoods = np.empty_like(logits)
    # The rule depends on a row's own spread alone, so the result is a function of the parameters.
    rules = np.array([nodes_for(spread) for spread in spreads[:, 0]])
    for nodes in np.unique(rules):
        rows = rules == nodes
        conditional = _Conditional(successes, trials, logits[rows], spreads[rows])
        likelihoods[rows] = _integrate(conditional, int(nodes))
    return likelihoods


def posterior_target(
    successes: Floats, trials: Floats, design: Floats, offset: Floats, prior: Prior
) -> Target:
    return Target(
        lambda logits, spreads: area_log_likelihoods(successes, trials, logits, spreads),
        lambda spreads: log_spread_prior(spreads, prior),
        design,
        offset,
        coefficient_precisions(design.shape[1], prior),
        float(logit(successes.sum() / trials.sum()) - offset.mean()),
    )


def draw_rates(
    successes: Floats, trials: Floats, logits: Floats, spreads: Floats, stream: np.random.Generator
) -> Floats:
    """(S, D) exact draws of θ given y."""
    rates = np.empty_like(logits)
    for rows in slices(*logits.shape):
        conditional = _Conditional(successes, trials, logits[rows], spreads[rows])
        rates[rows] = conditional.rates(_draw_under_tangents(conditional, stream))
    return rates


def posterior_means(successes: Floats, trials: Floats, logits: Floats, spreads: Floats) -> Floats:
    """(2, D) of θ and of s·z, by quadrature, which leaves less Monte Carlo error than draws."""
    points, log_weights = hermite_rule(nodes_for(float(spreads.mean())))
    totals = np.zeros((2, len(trials)))
    for rows in slices(len(logits), len(trials) * len(points)):
        conditional = _Conditional(successes, trials, logits[rows], spreads[rows])
        mode, sd = conditional.peak()
        z = mode + np.multiply.outer(points, sd)
        heights = conditional.log_density(z) + log_weights[:, None, None]
        weights = np.exp(heights - heights[len(points) // 2])
        weights /= weights.sum(axis=0)
        totals[0] += (weights * conditional.rates(z)).sum(axis=(0, 1))
        totals[1] += (weights * z * spreads[rows]).sum(axis=(0, 1))
    return totals / len(logits)


def _integrate(conditional: _Conditional, nodes: int) -> Floats:
    mode, sd = conditional.peak()
    top, total = conditional.log_density(mode), np.zeros_like(mode)
    for point, log_weight in zip(*hermite_rule(nodes), strict=True):
        fall = conditional.log_density(mode + point * sd) - top if point else 0.0
        total += np.exp(fall + log_weight)
    return top + np.log(sd * total)


def _draw_under_tangents(conditional: _Conditional, stream: np.random.Generator) -> Floats:
    """Rejection under two tangents, one on each side of the mode (Gilks and Wild 1992)."""
    mode, sd = conditional.peak()
    left, right = mode - sd, mode + sd
    rise, fall = conditional.slope_and_curvature(left)[0], conditional.slope_and_curvature(right)[0]
    at_left = conditional.log_density(left)
    run = (conditional.log_density(right) - at_left - 2 * sd * fall) / (rise - fall)
    roof = (left + run, at_left + rise * run, rise, fall)
    terms = [term.ravel() for term in np.broadcast_arrays(*roof, *vars(conditional).values())]
    draws, waiting = np.empty(mode.size), np.arange(mode.size)
    while waiting.size:
        ridge, height, rise, fall = terms[:4]
        drop, allowance = stream.standard_exponential((2, waiting.size))
        is_right = stream.random(waiting.size) * (rise - fall) < rise
        draws[waiting] = z = ridge - drop / np.where(is_right, fall, rise)
        refused = np.flatnonzero(
            _Conditional(*terms[4:]).log_density(z) < height - drop - allowance
        )
        waiting, terms = waiting[refused], [term[refused] for term in terms]
    return draws.reshape(mode.shape)

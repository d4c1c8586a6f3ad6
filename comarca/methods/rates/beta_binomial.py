"""The beta-binomial model: θ ~ Beta(a, b) and y ~ Binomial(n, θ) (Zhang 2003, section 2.2).

It is fitted as the mean μ = a/(a + b) and the dispersion τ = 1/(a + b), so that no variation
between areas, τ = 0, is an ordinary value. Counts need not be whole, and an area may have n = 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, digamma, expit, gammaln, logit, zeta

from comarca.methods.arrays import Floats
from comarca.methods.rates.marginal_sampler import Target, slices
from comarca.methods.rates.priors import (
    Prior,
    coefficient_precisions,
    log_gamma_prior,
    log_spread_prior,
)

MOST_DISPERSION = 100.0  # nearly every area has a rate of nearly 0 or 1
STIRLING_FROM = 100.0


@dataclass(frozen=True)
class BetaLaw:
    mean: float
    dispersion: float

    @property
    def shapes(self) -> Floats:
        """a and b, for a positive dispersion."""
        return np.array([self.mean / self.dispersion, (1 - self.mean) / self.dispersion])

    @property
    def variance(self) -> float:
        return self.mean * (1 - self.mean) * self.dispersion / (1 + self.dispersion)

    def conditional_moments(self, successes: Floats, trials: Floats) -> Floats:
        """(2, D): the best predictor E(θ | y) = (y + a)/(n + a + b), and Var(θ | y)."""
        mean = (self.mean + self.dispersion * successes) / (1 + self.dispersion * trials)
        share = self.dispersion / (1 + self.dispersion * (trials + 1))
        return np.stack([mean, mean * (1 - mean) * share])

    def conditional_interval(self, successes: Floats, trials: Floats, level: float) -> Floats:
        """(2, D) from Beta(y + a, n − y + b)."""
        (a, b), tails = self.shapes, np.array([[1 - level], [1 + level]]) / 2
        return np.asarray(betaincinv(successes + a, trials - successes + b, tails))

    def match_ranks(self, draws: Floats) -> Floats:
        """Step 2 of the finite-population bootstrap (section 3.2), on each row of (S, D) draws."""
        areas = draws.shape[1]
        expected = self.quantiles(np.arange(1, areas + 1) / (areas + 1))
        return np.asarray(expected[draws.argsort(axis=1).argsort(axis=1)])

    def quantiles(self, fractions: Floats) -> Floats:
        if self.dispersion == 0:
            return np.full(fractions.shape, self.mean)
        a, b = self.shapes
        quantiles: Floats = betaincinv(a, b, fractions)
        return quantiles


def fit_moments(successes: Floats, trials: Floats) -> BetaLaw:
    """Match Σ n(ȳ − μ)² to its expectation (Kleinman 1973), over the areas with n > 0."""
    total, mean = trials.sum(), successes.sum() / trials.sum()
    squares = ((successes - mean * trials) ** 2 / trials).sum() / (mean * (1 - mean))
    pairs = total - (trials**2).sum() / total - (len(trials) - 1)
    correlation = max(squares - (len(trials) - 1), 0) / pairs if pairs > 1e-9 else 0
    dispersion = correlation / (1 - correlation) if correlation < 1 else np.inf
    return BetaLaw(float(mean), float(min(dispersion, MOST_DISPERSION)))


def fit_likelihood(successes: Floats, trials: Floats) -> BetaLaw:
    """Scan τ for the highest peak, then climb it by Newton's method, over the areas with n > 0."""
    dispersions = np.append(0, np.geomspace(1e-3 / trials.max(), MOST_DISPERSION, 30))
    weights = trials / (1 + np.outer(dispersions, trials))
    means = weights @ (successes / trials) / weights.sum(axis=1)
    heights = log_likelihood(successes, trials, means, dispersions)
    best = int(heights.argmax())
    if heights[best] < heights[0] + 1e-7:
        return BetaLaw(float(means[0]), 0.0)
    return _climb(successes, trials, BetaLaw(float(means[best]), float(dispersions[best])))


def standard_errors(successes: Floats, trials: Floats, law: BetaLaw) -> Floats:
    """(4,) of a, b, μ and θ's variance, from the observed information."""
    (a, b), total = law.shapes, 1 / law.dispersion
    of_variance = law.variance * (1 / law.shapes - 2 / total - 1 / (total + 1))
    gradients = np.vstack([np.eye(2), np.array([b, -a]) / total**2, of_variance])
    information = _derivatives(successes, trials, law.shapes)[1]
    variances = np.vecdot(gradients, np.linalg.solve(information, gradients.T).T)
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def least_dispersion(trials: Floats) -> float:
    """The mean of the τ that a sample with an estimate of zero leaves plausible.

    It is the mean of a half-normal law whose scale is the standard error of the estimate at zero.
    """
    information = max(float(trials @ (trials - 1).clip(min=0)) / 2, 1.0)
    return float(np.sqrt(2 / np.pi / information))


def log_likelihood(successes: Floats, trials: Floats, means: Floats, dispersions: Floats) -> Floats:
    """(S,) for S pairs of μ and τ, without the binomial coefficients."""
    failures = trials - successes
    return np.asarray(
        successes.sum() * np.log(means)
        + failures.sum() * np.log1p(-means)
        + _log_rising(successes, dispersions / means)
        + _log_rising(failures, dispersions / (1 - means))
        - _log_rising(trials, dispersions)
    )


def posterior_target(successes: Floats, trials: Floats, prior: Prior) -> Target:
    """The posterior of logit μ and the spread s = √(1/a + 1/b), close to the sd of logit θ."""

    def terms(logits: Floats, spreads: Floats) -> Floats:
        a, b = shapes_of(logits[:, 0], spreads[:, 0])
        density = log_likelihood(successes, trials, a / (a + b), 1 / (a + b))
        return (density + (log_gamma_prior(a) + log_gamma_prior(b) if is_gamma else 0))[:, None]

    def spread_prior(spreads: Floats) -> Floats:
        """Under `gamma` only the Jacobian from (log a, log b) is left."""
        return -np.log(spreads) if is_gamma else log_spread_prior(spreads, prior)

    is_gamma, start = prior == "gamma", float(logit(successes.sum() / trials.sum()))
    precision = coefficient_precisions(1, prior)
    return Target(terms, spread_prior, np.ones((1, 1)), np.zeros(1), precision, start)


def shapes_of(logits: Floats, spreads: Floats) -> Floats:
    """(2, ...): a and b from logit μ and s."""
    return np.stack([(1 + np.exp(side * logits)) / spreads**2 for side in (1, -1)])


def beta_moments(a: Floats, b: Floats) -> Floats:
    """(2, ...): the mean and the variance of Beta(a, b)."""
    mean = a / (a + b)
    return np.stack([mean, mean * (1 - mean) / (a + b + 1)])


def mean_law(shapes: Floats) -> BetaLaw:
    """The law with the average mean and variance of (2, ...) draws of the shapes."""
    mean, variance = beta_moments(*shapes).reshape(2, -1).mean(axis=1).tolist()
    return BetaLaw(mean, variance / (mean * (1 - mean) - variance))


def posterior_moments(successes: Floats, trials: Floats, shapes: Floats) -> Floats:
    """(2, D) the mean and variance of θ given y, over (2, S) draws of the shapes."""
    totals = np.zeros((2, len(trials)))
    for rows in slices(shapes.shape[1], len(trials)):
        a, b = shapes[:, rows, None]
        mean, variance = beta_moments(successes + a, trials - successes + b)
        totals += mean.sum(axis=0), (variance + mean**2).sum(axis=0)
    mean, square = totals / shapes.shape[1]
    return np.stack([mean, square - mean**2])


def draw_rates(
    successes: Floats, trials: Floats, shapes: Floats, stream: np.random.Generator
) -> Floats:
    """(S, D) from the conditional Beta(y + a, n − y + b), for (2, S) shapes."""
    return stream.beta(successes + shapes[0, :, None], trials - successes + shapes[1, :, None])


def _log_rising(counts: Floats, steps: Floats) -> Floats:
    """(S,): the sum over areas of log Π(1 + h·step) for h below the count, or its gamma form."""
    values, repeats = np.unique(counts, return_counts=True)
    shapes = 1 / np.maximum(steps, 1e-100)[:, None]
    large = shapes[:, 0] > STIRLING_FROM
    terms = np.empty((len(steps), len(values)))
    a = shapes[~large]
    terms[~large] = gammaln(a + values) - gammaln(a) - values * np.log(a)
    a = shapes[large]  # the difference of log-gammas would cancel to rounding error
    terms[large] = (a + values - 0.5) * np.log1p(values / a) - values
    terms[large] += _stirling_remainder(a + values) - _stirling_remainder(a)
    return terms @ repeats


def _stirling_remainder(x: Floats) -> Floats:
    return (1 - 1 / (30 * x * x)) / (12 * x)


def _climb(successes: Floats, trials: Floats, law: BetaLaw) -> BetaLaw:
    """Newton's method in (logit μ, log τ), uphill even where the likelihood is not concave."""
    for _ in range(100):
        shapes, mean = law.shapes, law.mean
        score, information = _derivatives(successes, trials, shapes)
        jacobian = np.column_stack([shapes * [1 - mean, -mean], -shapes])
        gradient = score @ jacobian
        bend = [[(1 - 2 * mean) * gradient[0], -gradient[0]], [-gradient[0], -gradient[1]]]
        values, vectors = np.linalg.eigh(jacobian.T @ information @ jacobian - np.array(bend))
        step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 1e-12))
        step /= max(1, 2 * np.abs(step).max())
        dispersion = min(law.dispersion * np.exp(step[1]), MOST_DISPERSION)
        law = BetaLaw(float(expit(logit(mean) + step[0])), float(dispersion))
        if gradient @ step < 1e-10 or dispersion == MOST_DISPERSION:
            break
    return law


def _derivatives(successes: Floats, trials: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """The score and the observed information of (a, b). Trigamma is ζ(2, ·)."""
    counts = np.stack([successes, trials - successes, trials])
    bases = np.append(shapes, shapes.sum())[:, None]
    first = (digamma(bases + counts) - digamma(bases)).sum(axis=1)
    second = (zeta(2, bases) - zeta(2, bases + counts)).sum(axis=1)
    return first[:2] - first[2], np.diag(second[:2]) - second[2]

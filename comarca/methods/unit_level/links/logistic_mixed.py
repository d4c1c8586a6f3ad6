"""logit P(y = 1) = x′β + η + v with v ~ N(0, σ²): equation 3 of Lombardía and Sperlich (2008).

The fit maximises their likelihoods 7 and 8, with v integrated out by adaptive Gauss-Hermite
quadrature. Each step of scoring solves a nested-error regression, so the smoother S decides the
model as it does there: a mean gives the mixed model, S = I the fixed one, and a kernel the
semiparametric one by local scoring. Clustered data add the effect of logistic_clusters.py.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtr

from comarca.methods.arrays import Bools, Floats, Ints, divide, group_sums
from comarca.methods.numerics.quadrature import hermite_rule, nodes_for, odds_of
from comarca.methods.unit_level.links.logistic_clusters import (
    ClusterLaw,
    Clusters,
    Likelihood,
    variances_information,
)
from comarca.methods.unit_level.nested_error import NestedDesign, Statistics, UnidentifiedError
from comarca.methods.unit_level.smooth.smoothing import Constant, Smoother

# The variance stops here and not at zero, where the scores are 0/0.
LEAST_VARIANCE, MOST_VARIANCE = 1e-8, 25.0
MOST_STEPS, LARGEST_MOVE = 300, 2.0
# A binomial's dispersion is known, which the linear code takes as estimated from so many units.
_KNOWN_DISPERSION = 10**6


class DivergenceError(ArithmeticError):
    """The likelihood has no maximum that scoring can reach."""


@dataclass(frozen=True, repr=False)
class Binomials:
    """n rows in G sampled groups out of T, with p covariates, centred and scaled."""

    groups: int  # T
    sampled: Ints  # (G,)
    member: Ints  # (n,) index into the G sampled groups
    x: Floats  # (p, n)
    trials: Floats  # (n,) need not be whole
    successes: Floats  # (n,)
    clusters: Clusters | None = None  # if they get an effect
    offset: float = 0.0  # the log odds in these data, less those in the population
    level_biases: Floats | float = 0.0  # (G,) a further offset, which no weighting undoes

    def logits(self, slopes: Floats, levels: Floats) -> Floats:
        """(n,) for the groups' (G,) levels in the population."""
        return slopes @ self.x + (levels + self.level_biases).take(self.member) + self.offset

    @property
    def in_population(self) -> tuple[Floats, Floats]:
        """(n,) the successes and the trials, weighted so that they need no offset."""
        successes = self.successes * np.exp(-self.offset)
        return successes, self.trials - self.successes + successes

    def sums(self, values: Floats) -> Floats:
        return group_sums(values, self.member, len(self.sampled))


@dataclass(frozen=True, repr=False)
class Point:
    """Values of the parameters, and the modes of the effects there."""

    slopes: Floats  # (p,)
    trend: Floats  # (G,) η with the intercept
    variance: float
    modes: Floats  # (G,)
    cluster_variance: float = 0.0  # it is fitted together with `variance`, and else held
    cluster_modes: Floats | None = None  # (C,)


@dataclass(frozen=True, repr=False)
class LogisticFit:
    """The likelihood's scores and curvatures at a point, and the law of v given y there."""

    point: Point
    nodes: Floats  # (K, G) values of v
    masses: Floats  # (K, G) their probabilities given y
    information: Floats  # (G,) Σ n·p(1 − p), less what the clusters' effects take
    means: Floats  # (p, G) of x, weighted likewise
    within: Floats  # (p, p) information from the deviations of x
    within_score: Floats  # (p,)
    level_score: Floats  # (G,)
    variance_score: float
    clusters: ClusterLaw | None = None

    @property
    def weights(self) -> Floats:
        """(G,) the precision of `levels` around η."""
        return self.information / (1 + self.point.variance * self.information)

    @property
    def levels(self) -> Floats:
        """(G,) the working response: η + v as the group's own data put it."""
        return self.point.trend + self.level_score / self.weights

    @property
    def area_variance(self) -> float:
        return self.point.variance if self.point.variance > 2 * LEAST_VARIANCE else 0.0

    @property
    def cluster_variance(self) -> float:
        variance = self.point.cluster_variance
        return variance if variance > 2 * LEAST_VARIANCE else 0.0

    @property
    def variance_scores(self) -> Floats:
        """Of σ², and of τ² if there are clusters."""
        of_clusters = [] if self.clusters is None else [self.clusters.variance_score]
        return np.array([self.variance_score, *of_clusters])

    @property
    def is_infinite(self) -> Bools:
        """(G,) η ran off, because all the answers that it rests on are the same."""
        return self.information < 1e-6

    def plausible_variance(self, smoother: Smoother) -> float:
        """The mean of the σ² that the sample leaves plausible, which is positive at zero too.

        The estimate is first charged for the fitting of η, as REML would. Its normal
        approximation is then cut off at zero.
        """
        if self.point.variance == 0:
            return 0.0
        weights = self.weights
        centre = self.area_variance + weights @ smoother.own_share(weights) / (weights @ weights)
        error = np.sqrt(2 / (weights @ weights))
        score = centre / error
        return float(centre + error * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / ndtr(score))

    def finite_trend(self, data: Binomials) -> Floats:
        """(G,) η, with about half a unit of the missing outcome where it is infinite."""
        trials = data.sums(data.trials)
        distance = np.log(trials / (2 * trials + 1) / self.information)
        return np.asarray(
            self.point.trend - self.is_infinite * np.sign(self.level_score) * distance
        )

    def slope_information(self, smoother: Smoother) -> tuple[Floats, Floats]:
        """(p, p), and the (p, G) means that the smoother leaves."""
        rough = self.means - smoother.smooth(self.weights, self.means)
        return self.within + (rough * self.weights) @ rough.T, rough

    def trend_everywhere(self, data: Binomials, smoother: Smoother) -> Floats:
        """(T,) η, which an unsampled group takes from the others."""
        trend: Floats = smoother.from_others(self.weights, self.levels[None])[0]
        trend[data.sampled] = self.point.trend
        return trend


def first_point(data: Binomials, smoother: Smoother, random_effect: bool) -> Point:
    odds = data.successes.sum() / (data.trials - data.successes).sum()
    groups, variance = len(data.sampled), 0.1 if random_effect else 0.0
    point = Point(
        np.zeros(len(data.x)),
        np.full(groups, np.log(odds) - data.offset),
        variance,
        np.zeros(groups),
    )
    if data.clusters is not None:
        point = replace(point, cluster_variance=0.1)
    fit = _evaluate(data, point, 3, 3)
    if (np.linalg.eigvalsh(fit.slope_information(smoother)[0]) < 1e-9 * fit.weights.sum()).any():
        raise UnidentifiedError
    return point


def fit_logistic(
    data: Binomials, smoother: Smoother, point: Point, roughly: bool = False
) -> LogisticFit:
    """Stops when a step is 1e-5 standard errors long, or `roughly`, for a replicate, 0.03.

    A point without a variance keeps none. A level or slope whose maximum is infinite ends so far
    out that its rates are 0 or 1 to within the tolerance.
    """
    tolerance, spare_nodes = (1e-3, 2) if roughly else (1e-10, 6)
    nodes, inner = 1, 1
    gains, last_scores = np.ones(1), np.zeros(1)
    for _ in range(MOST_STEPS):
        if point.variance > 0:
            nodes = max(nodes, nodes_for(point.variance**0.5) + spare_nodes)
        inner = max(inner, nodes_for(point.cluster_variance**0.5) + spare_nodes)
        fit = _evaluate(data, point, nodes, inner)
        # The expected information about the variance can be far from the observed one.
        has_turned = fit.variance_scores * last_scores < 0
        gains = gains * np.where(has_turned, 0.6, np.where(gains < 2, 1.2, 1))
        point, length = _step(data, fit, smoother, gains / 1.2)
        is_falling = (_variances(point) < _variances(fit.point) / 2).any()
        if length < tolerance and not is_falling:
            if point.variance == MOST_VARIANCE:
                break
            return fit
        last_scores = fit.variance_scores
    raise DivergenceError


def working_model(data: Binomials, fit: LogisticFit) -> tuple[NestedDesign, Statistics]:
    """The nested-error regression, of unit variance one, that matches the likelihood at the fit.

    It lets the linear model's bandwidth and test of η serve here (Breslow and Clayton 1993).
    """
    count, slopes = len(data.x), fit.point.slopes
    design = NestedDesign(
        groups=data.groups,
        sampled=data.sampled,
        member=np.broadcast_to(np.int64(0), _KNOWN_DISPERSION),
        sizes=fit.information,
        centre=np.zeros(count),
        scale=np.ones(count),
        means=fit.means,
        deviations=np.broadcast_to(0.0, (_KNOWN_DISPERSION, count)),
        within=fit.within,
    )
    cross = fit.within @ slopes + fit.within_score
    squares = cross @ design.within_inverse @ cross + design.within_freedom
    means = fit.levels + slopes @ fit.means
    return design, Statistics(means[None], cross[None], np.array([squares]))


def mundlak_p_value(data: Binomials, mixed: LogisticFit) -> float | None:
    """Do the slopes within groups differ from those between them? (Mundlak 1978)

    It is Hausman's question, asked by adding the groups' means of x to the mixed model. None if
    those add nothing, or leave too few groups.
    """
    means = (data.sums(data.x * data.trials) / data.sums(data.trials)).take(data.member, axis=1)
    known = np.vstack([np.ones(len(data.trials)), data.x]).T
    left, values, _ = np.linalg.svd(means.T - known @ np.linalg.lstsq(known, means.T)[0], False)
    added = left.T[values > 1e-6 * np.sqrt(len(known))] * np.sqrt(len(known))
    count, smoother = len(added), Constant(data.sampled, data.groups)
    if not 0 < count < len(data.sampled) - len(data.x) - 1:
        return None
    start = replace(mixed.point, slopes=np.append(np.zeros(count), mixed.point.slopes))
    try:
        fit = fit_logistic(
            replace(data, x=np.vstack([added, data.x])), smoother, start, roughly=True
        )
    except DivergenceError:
        return None
    covariance = np.linalg.inv(fit.slope_information(smoother)[0])[:count, :count]
    slopes = fit.point.slopes[:count]
    return float(chdtrc(count, slopes @ np.linalg.solve(covariance, slopes)))


def _evaluate(data: Binomials, point: Point, count: int, inner: int) -> LogisticFit:
    """With `count` nodes for v, and `inner` for the clusters' effects."""
    odds = odds_of(data.logits(point.slopes, point.trend))
    if data.clusters is not None:
        return _with_clusters(data, data.clusters, odds, point, count, inner)
    modes, nodes, heights = point.modes, point.modes[None], np.zeros((1, len(point.modes)))
    if point.variance > 0:
        modes, sd = _modes(data, odds, point)
        points, log_weights = hermite_rule(count)
        nodes = modes + np.outer(points, sd)
        heights = log_weights[:, None] + data.sums(data.successes) * nodes
        heights -= nodes**2 / (2 * point.variance)
    at_nodes = odds * np.exp(nodes).take(data.member, axis=1)  # (K, n)
    failing = 1 / (1 + at_nodes)
    heights += data.sums(data.trials * np.log(failing))
    masses = np.exp(heights - heights.max(axis=0))
    masses /= masses.sum(axis=0)
    curvatures = data.trials * at_nodes[len(nodes) // 2] * failing[len(nodes) // 2] ** 2
    failing *= masses.take(data.member, axis=1)
    # Not y − n·p, which loses its digits as p nears one.
    residuals = data.successes * failing.sum(axis=0)
    residuals -= (data.trials - data.successes) * np.einsum("kn,kn->n", failing, at_nodes)
    information, level_score = data.sums(curvatures), data.sums(residuals)
    weighted = data.x * curvatures
    means = data.sums(weighted) / information
    return LogisticFit(
        point=replace(point, modes=modes),
        nodes=nodes,
        masses=masses,
        information=information,
        means=means,
        within=weighted @ data.x.T - (means * information) @ means.T,
        within_score=data.x @ residuals - means @ level_score,
        level_score=level_score,
        variance_score=_variance_score(nodes, masses, point.variance),
    )


def _with_clusters(
    data: Binomials, clusters: Clusters, odds: Floats, point: Point, count: int, inner: int
) -> LogisticFit:
    power = clusters.power[clusters.of_row]
    answers = data.successes / power, (data.trials - data.successes) / power
    likelihood = Likelihood(clusters, odds, *answers, point.variance, point.cluster_variance)
    start = np.zeros(len(clusters.group)) if point.cluster_modes is None else point.cluster_modes
    law = likelihood.law(point.modes, start, count if point.variance > 0 else 1, inner)
    weighted, curvatures = data.x * law.curvatures, clusters.sums(law.curvatures)
    centres = divide(clusters.sums(weighted), curvatures, 0.0)
    information, level_score = clusters.totals(law.information), data.sums(law.residuals)
    means = clusters.totals(centres * law.information) / information
    # Differences between a group's clusters count only as far as their effects leave them.
    lost = curvatures - clusters.power * law.information
    within = weighted @ data.x.T - (centres * lost) @ centres.T - (means * information) @ means.T
    return LogisticFit(
        point=replace(point, modes=law.modes, cluster_modes=law.cluster_modes),
        nodes=law.nodes,
        masses=law.masses,
        information=information,
        means=means,
        within=within,
        within_score=data.x @ law.residuals - means @ level_score,
        level_score=level_score,
        variance_score=_variance_score(law.nodes, law.masses, point.variance),
        clusters=law,
    )


def _variance_score(nodes: Floats, masses: Floats, variance: float) -> float:
    if variance == 0:
        return 0.0
    return float(((masses * nodes**2).sum(axis=0) / variance - 1).sum()) / (2 * variance)


def _modes(data: Binomials, odds: Floats, point: Point) -> tuple[Floats, Floats]:
    """(G,) each: the mode of v given y, and the deviation that its curvature implies."""
    modes, failures = point.modes, data.sums(data.trials - data.successes)
    for _ in range(MOST_STEPS):
        failing = 1 / (1 + odds * np.exp(modes).take(data.member))
        expected = data.trials * failing
        slope = data.sums(expected) - failures - modes / point.variance
        curvature = data.sums(expected * (1 - failing)) + 1 / point.variance
        modes = modes + (slope / curvature).clip(-1, 1)
        if (slope**2 / curvature).max() < 0.1:
            break
    return modes, 1 / np.sqrt(curvature)


def _step(
    data: Binomials, fit: LogisticFit, smoother: Smoother, gains: Floats
) -> tuple[Point, float]:
    """The next point, and the squared length of the step in standard errors."""
    point, weights, levels = fit.point, fit.weights, fit.levels[None]
    information, rough = fit.slope_information(smoother)
    left = (levels - smoother.smooth(weights, levels))[0]
    score = fit.within_score + rough @ (weights * left)
    slopes = np.linalg.solve(information + 1e-9 * np.eye(len(score)), score)
    length = float(slopes @ score)
    if length > 1:
        slopes /= max(1.0, np.quantile(np.abs(slopes @ data.x), 0.99) / LARGEST_MOVE)
    shift = (levels[0] - left - point.trend).clip(-LARGEST_MOVE, LARGEST_MOVE)
    trend = point.trend + shift - slopes @ (fit.means - rough)
    variances, moved = _variance_step(data, fit, gains)
    point = replace(point, slopes=point.slopes + slopes, trend=trend)
    point = replace(point, variance=float(variances[0]), cluster_variance=float(variances[1]))
    return point, length + float(weights @ shift**2) + moved


def _variances(point: Point) -> Floats:
    return np.array([point.variance, point.cluster_variance])


def _variance_step(data: Binomials, fit: LogisticFit, gains: Floats) -> tuple[Floats, float]:
    """The next σ² and τ², and the squared length of that step."""
    variances, scores = _variances(fit.point), fit.variance_scores
    if fit.point.variance == 0:
        return variances, 0.0
    information = np.array([[fit.weights @ fit.weights / 2]])
    if data.clusters is not None and fit.clusters is not None:
        information = variances_information(data.clusters, fit.clusters.information, variances[0])
    now = variances[: len(scores)].copy()
    lowest = np.maximum(now / 100, LEAST_VARIANCE)
    highest = np.minimum(2 * now + 0.5, MOST_VARIANCE)
    moves = np.linalg.lstsq(information, scores)[0]
    if ((now + gains * moves < lowest) | (now + gains * moves > highest)).any():
        moves = scores / np.diag(information)  # neither may count on a move that a bound stops
    variances[: len(scores)] = (now + gains * moves).clip(lowest, highest)
    moves = (variances[: len(scores)] - now) / gains
    return variances, float(np.diag(information) @ moves**2)

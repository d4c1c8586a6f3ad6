"""The nested-error regression y = x′β + η + v + e, fitted from sufficient statistics.

With η constant this is the model of Battese, Harter and Fuller (1988). With η a smooth function
of area covariates it is equation 3 of Lombardía and Sperlich (2008), and with η free it is the
fixed model. All three are one fit with a different smoother S: for λ = σv²/σe² and
w = n/(1 + nλ), β is GLS on the within-group cross-products plus Σ w·x̃·x̃′, where x̃ = (I − S)x̄.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from comarca.methods.arrays import Floats, Ints, group_sums
from comarca.methods.numerics.variance_ratio import RatioPath
from comarca.methods.unit_level.smooth.smoothing import Smoother
from comarca.methods.unit_level.weighting import Weighting

Method = Literal["reml", "ml", "moments"]
# Relative to columns of unit variance, less variation than this is rounding.
RANK_TOLERANCE = 1e-10


class UnidentifiedError(ArithmeticError):
    """The smoother absorbs a covariate, so its slope cannot be estimated."""


@dataclass(frozen=True, repr=False)
class NestedDesign:
    """n respondents in G sampled groups out of T, with p covariates, centred and scaled."""

    groups: int  # T
    sampled: Ints  # (G,) index into the T groups
    member: Ints  # (n,) index into the G sampled groups
    sizes: Floats  # (G,)
    centre: Floats  # (p,)
    scale: Floats  # (p,)
    means: Floats  # (p, G)
    deviations: Floats  # (n, p) from the group's mean
    within: Floats  # (p, p) cross-products of the deviations
    weighting: Weighting | None = None  # under which the sizes, means and deviations were taken

    @property
    def observations(self) -> float:
        return len(self.member) if self.weighting is None else float(self.weighting.sizes.sum())

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """(..., n) to (..., G) means and (..., n) deviations."""
        if self.weighting is not None:
            return self.weighting.split(values)
        means = group_sums(values, self.member, len(self.sampled)) / self.sizes
        deviations = means.take(self.member, axis=-1)
        return means, np.subtract(values, deviations, out=deviations)

    @cached_property
    def within_inverse(self) -> Floats:
        """A generalised inverse, since area-level covariates have no deviations."""
        values, vectors = np.linalg.eigh(self.within)
        kept = values > RANK_TOLERANCE * len(self.member)
        inverse: Floats = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
        return inverse

    @property
    def within_rank(self) -> int:
        return round(float(np.trace(self.within_inverse @ self.within)))

    @property
    def within_freedom(self) -> float:
        return self.observations - len(self.sampled) - self.within_rank

    def spread(self, by_sampled: Floats, otherwise: float = 0.0) -> Floats:
        """(..., G) to (..., T)."""
        by_group = np.full((*by_sampled.shape[:-1], self.groups), otherwise)
        by_group[..., self.sampled] = by_sampled
        return by_group


@dataclass(frozen=True, repr=False)
class Statistics:
    """All that the fit needs of B responses."""

    means: Floats  # (B, G)
    cross: Floats  # (B, p) within-group cross-products with the covariates
    squares: Floats  # (B,) within-group sums of squares

    def within_residual(self, design: NestedDesign, slopes: Floats) -> Floats:
        """(B,) the within-group residual sum of squares, for slopes on the design's scale."""
        explained: Floats = np.vecdot(slopes, 2 * self.cross - slopes @ design.within)
        return np.maximum(self.squares - explained, np.finfo(float).tiny)


@dataclass(frozen=True, repr=False)
class NestedFit:
    """B fits, in the covariates' own units. A fit that failed is NaN throughout."""

    slopes: Floats  # (B, p)
    area_variance: Floats  # (B,)
    unit_variance: Floats  # (B,)
    log_likelihood: Floats  # (B,) restricted under reml
    trend: Floats  # (B, T) intercept + η
    effects: Floats  # (B, T) predicted v; zero for an unsampled group
    effect_variance: Floats  # (B, T) of v given the sample

    @property
    def ratio(self) -> Floats:
        return self.area_variance / self.unit_variance


def nested_design(
    x: Floats, group: Ints, groups: int, weighting: Weighting | None = None
) -> NestedDesign:
    counts = np.bincount(group, minlength=groups)
    sampled = np.flatnonzero(counts)
    member = (np.cumsum(counts > 0) - 1)[group]
    columns = np.array(x.T, order="C")
    centre, scale = columns.mean(axis=1), columns.std(axis=1)
    scale[scale == 0] = 1
    columns -= centre[:, None]
    columns /= scale[:, None]
    if weighting is None:
        sizes = counts[sampled].astype(float)
        means = group_sums(columns, member, len(sampled)) / sizes
        columns -= means.take(member, axis=1)
    else:
        sizes, (means, columns) = weighting.group_sizes, weighting.split(columns)
    within = columns @ columns.T
    return NestedDesign(
        groups, sampled, member, sizes, centre, scale, means, columns.T, within, weighting
    )


def statistics(design: NestedDesign, responses: Floats) -> Statistics:
    means, deviations = design.split(responses)
    return Statistics(means, deviations @ design.deviations, np.vecdot(deviations, deviations))


def group_weights(design: NestedDesign, ratio: float | Floats) -> Floats:
    """(G,) or (B, G): w = n/(1 + nλ), the precision of a group's mean in units of 1/σe²."""
    weights: Floats = design.sizes / (1 + np.multiply.outer(ratio, design.sizes))
    return weights


def slope_information(design: NestedDesign, smoother: Smoother, ratio: float) -> Floats:
    """(p, p): σe² times the inverse covariance of the slopes, on the design's scale."""
    weights = group_weights(design, ratio)
    rough = design.means - smoother.smooth(weights, design.means)
    return design.within + (rough * weights) @ rough.T


def fit_nested(
    design: NestedDesign,
    sample: Statistics,
    smoother: Smoother,
    method: Method = "reml",
    random_effect: bool = True,
) -> NestedFit:
    _require_identified(design, smoother)
    centred = replace(sample, means=sample.means - sample.means.mean(axis=1, keepdims=True))
    path = RatioPath(lambda ratio: _profile(design, centred, smoother, method, ratio), design.sizes)
    if not random_effect or smoother.own_share(design.sizes).min() == 1:
        ratio = np.zeros(len(sample.means))
    elif method == "moments":
        ratio = _henderson_ratio(design, centred, smoother)
    else:
        ratio = path.best()
    terms = path.at(ratio)
    unit_variance = within_variance(design, sample) if method == "moments" else terms[:, 1]
    slopes = terms[:, 3:]
    trend, effects = predict_effects(design, smoother, ratio, sample.means - slopes @ design.means)
    area_variance = ratio * unit_variance
    return NestedFit(
        slopes=slopes / design.scale,
        area_variance=area_variance,
        unit_variance=unit_variance,
        log_likelihood=terms[:, 2],
        trend=trend - (slopes @ (design.centre / design.scale))[:, None],
        effects=effects,
        effect_variance=area_variance[:, None] / (1 + np.outer(ratio, design.spread(design.sizes))),
    )


def residual_means(design: NestedDesign, sample: Statistics, slopes: Floats) -> Floats:
    """(B, G): ȳ − x̄′β, for slopes in the covariates' own units."""
    return sample.means - (slopes * design.scale) @ design.means - (slopes @ design.centre)[:, None]


def within_variance(design: NestedDesign, sample: Statistics) -> Floats:
    """(B,) σe² from the regression with a constant per group."""
    slopes = sample.cross @ design.within_inverse
    return sample.within_residual(design, slopes) / design.within_freedom


def _require_identified(design: NestedDesign, smoother: Smoother) -> None:
    values = np.linalg.eigvalsh(slope_information(design, smoother, 0.0))
    if (values < RANK_TOLERANCE * len(design.member)).any():
        raise UnidentifiedError


def _profile(
    design: NestedDesign, sample: Statistics, smoother: Smoother, method: Method, ratio: float
) -> Floats:
    """(B, 3 + p) at one λ: twice its score, σe², the log-likelihood and the slopes.

    Under reml the score and the degrees of freedom are charged for the slopes and for S, which
    gives the usual REML when S is the mean and the fixed model when S = I.
    """
    n, p = design.observations, len(design.scale)
    weights = group_weights(design, ratio)
    means = np.vstack([design.means, sample.means])
    rough = means - smoother.smooth(weights, means)
    x, y = rough[:p], rough[p:]
    weighted_x = x * weights
    information = design.within + weighted_x @ x.T
    inverse = np.linalg.inv(information)
    slopes = (sample.cross + y @ weighted_x.T) @ inverse
    squares = (y - slopes @ x) ** 2
    freedom, expected = float(n), weights.sum()
    log_determinant = np.log1p(design.sizes * ratio).sum()
    if method != "ml":
        own = smoother.own_share(weights)
        freedom -= p + own.sum()
        expected = weights @ (1 - own) - np.vdot(inverse, weighted_x @ weighted_x.T)
        log_determinant += np.linalg.slogdet(information)[1] + np.log(weights.sum())
    variance = (sample.within_residual(design, slopes) + squares @ weights) / freedom
    score = squares @ weights**2 / variance - expected
    log_likelihood = -(freedom * (np.log(2 * np.pi * variance) + 1) + log_determinant) / 2
    return np.column_stack([score, variance, log_likelihood, slopes])


def _henderson_ratio(design: NestedDesign, sample: Statistics, smoother: Smoother) -> Floats:
    """Method III, "fitting of constants": the excess of the OLS residuals over the within ones."""
    n, p = design.observations, len(design.scale)
    ols_variance = _profile(design, sample, smoother, "reml", 0.0)[:, 1]
    excess = (n - p - 1) * (ols_variance / within_variance(design, sample) - 1)
    ratio: Floats = np.maximum(excess / henderson_traces(design)[0], 0)
    return ratio


def henderson_traces(design: NestedDesign) -> tuple[float, float]:
    """tr(MZZ′) and tr((MZZ′)²), for the OLS residual maker M and the group indicators Z."""
    totals = np.vstack([np.ones(len(design.sizes)), design.means]) * design.sizes  # X′Z
    information = (totals / design.sizes) @ totals.T
    information[1:, 1:] += design.within
    solved = np.linalg.solve(information, totals)
    leverage = (totals * solved).sum(axis=0)
    product = solved @ totals.T
    second = design.sizes @ (design.sizes - 2 * leverage) + np.vdot(product, product.T)
    return float((design.sizes - leverage).sum()), float(second)


def predict_effects(
    design: NestedDesign, smoother: Smoother, ratio: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """(B, T) trend and effects, from the sampled groups' mean residuals."""
    weights = group_weights(design, ratio)
    trend = design.spread(smoother.smooth(weights, residuals))
    if design.groups > len(design.sampled):
        unsampled = design.spread(design.sizes) == 0
        trend[:, unsampled] = smoother.from_others(weights, residuals)[:, unsampled]
    effects = ratio[:, None] * weights * (residuals - trend[:, design.sampled])
    return trend, design.spread(effects)

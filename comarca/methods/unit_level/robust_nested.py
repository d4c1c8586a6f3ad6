"""A nested-error fit that outlying units and outlying areas do not move.

The ordinary fit is repeated on tamed responses, which solves Huber's mixed-model equations
(Fellner 1986). A unit's residual is clipped, and a gross one counts as missing. An area's residual
counts as far as the area is not an outlier. What clipping takes from a skewed response is given
back to all areas alike, so that their means are not biased (Chambers and others 2014).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from comarca.methods.arrays import Floats, Ints
from comarca.methods.extremes.outlying_effects import outlier_probabilities, predict_effects
from comarca.methods.unit_level.nested_error import NestedDesign, NestedFit

# In robust standard deviations of the units' errors.
CLIP = 2.5
GROSS_FROM, GROSS_BY = 8.0, 10.0
MOST_STEPS = 40
_SETTLED = 2e-3
_SCORES = ndtri((np.arange(10_000) + 0.5) / 10_000)
# What is left of the standard deviation of normal areas, once each counts as far as it is usual.
_USUAL_SD = float((_SCORES * (1 - outlier_probabilities(_SCORES))).std())


@dataclass(frozen=True, repr=False)
class RobustFit:
    nested: NestedFit
    kept: Floats  # (B, n) the responses, with the gross errors replaced by their predictions
    gross: Floats  # (B, n) from 0 to 1
    outlying: Floats  # (B, G) the probability that the group is an outlier


def fit_resisting(
    design: NestedDesign, x: Floats, responses: Floats, fit: Callable[[Floats], NestedFit]
) -> RobustFit:
    """For (n, p) covariates in their own units, (B, n) responses, and the ordinary `fit`."""
    member, sampled = design.member, design.sampled
    nested = fit(pulled_in(responses))
    trend, area = nested.trend[:, sampled], nested.area_variance[:, None]
    effects = _medians(responses - nested.slopes @ x.T - trend[:, member], member)
    area = np.minimum(area, _robust_sd(effects) ** 2)
    for _ in range(MOST_STEPS):
        fitted = nested.slopes @ x.T + (trend + effects)[:, member]
        errors, unit = responses - fitted, nested.unit_variance[:, None]
        leverage = area / (unit + area * design.sizes) * design.sizes / np.bincount(member)
        scale = _robust_sd(errors / np.sqrt(1 - leverage)[:, member])
        gross = ((np.abs(errors) / scale - GROSS_FROM) / (GROSS_BY - GROSS_FROM)).clip(0, 1)
        inside = (np.abs(errors) < CLIP * scale).mean(axis=1, keepdims=True)
        tamed = errors.clip(-CLIP * scale, CLIP * scale) * (1 - gross) / inside
        rough = effects + design.split(tamed)[0]
        noise = np.minimum(unit, 4 * scale**2) / design.sizes
        outlying = outlier_probabilities(rough / np.sqrt(area + noise))
        offsets = rough * (1 - (1 - outlying) / _USUAL_SD)
        before, nested = nested, fit(fitted + tamed - offsets[:, member])
        area, noise = nested.area_variance[:, None], nested.unit_variance[:, None] / design.sizes
        shift = (nested.slopes - before.slopes) @ _group_means(design) + nested.trend[:, sampled]
        predicted = predict_effects(rough + trend - shift, noise, area)
        moves = np.abs(predicted.means + shift - effects - trend) / np.sqrt(noise)
        trend, effects = nested.trend[:, sampled], predicted.means
        if not (moves > _SETTLED).any():
            break
    errors *= 1 - gross
    clipped = _overall_mean(design, errors - tamed)
    variances = nested.effect_variance.copy()
    variances[:, sampled] = predicted.variances
    nested = replace(
        nested,
        trend=nested.trend + clipped[:, None],
        effects=design.spread(effects),
        effect_variance=variances,
    )
    kept = np.where(gross > 0, fitted + errors, responses)
    return RobustFit(nested, kept, gross, predicted.outlying)


def pulled_in(responses: Floats) -> Floats:
    """The responses, cut where no error could be told from the spread of the rest."""
    centre = np.median(responses, axis=-1, keepdims=True)
    reach = 4 * _robust_sd(responses - centre)
    return np.asarray(responses.clip(centre - reach, centre + reach))


def _robust_sd(deviations: Floats) -> Floats:
    """From the upper quartile of their sizes, which a heap of equal values spoils less often."""
    sizes = np.quantile(np.abs(deviations), 0.75, axis=-1, keepdims=True)
    return np.asarray(np.maximum(sizes / ndtri(0.875), 1e-150))


def _medians(values: Floats, member: Ints) -> Floats:
    """(B, G) with a zero added to each group. Of two middle values, the one nearer to zero."""
    counts = np.bincount(member) + 1
    group = np.append(member, np.arange(len(counts)))
    padded = np.pad(values, ((0, 0), (0, len(counts))))
    ordered = np.stack([row[np.lexsort((row, group))] for row in padded])
    starts = counts.cumsum() - counts
    return np.asarray(
        np.clip(0.0, ordered[:, starts + (counts - 1) // 2], ordered[:, starts + counts // 2])
    )


def _group_means(design: NestedDesign) -> Floats:
    """(p, G) in the covariates' own units."""
    return np.asarray(design.means * design.scale[:, None] + design.centre[:, None])


def _overall_mean(design: NestedDesign, values: Floats) -> Floats:
    return np.asarray(np.average(design.split(values)[0], axis=1, weights=design.sizes))

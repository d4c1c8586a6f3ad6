"""The second-order MSE of the nested-error EBLUP (Prasad and Rao 1990; Datta and Lahiri 2000).

Variance components are ordered (σv², σe²). Coefficients are on the design's scale, intercept first.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats
from comarca.methods.unit_level.nested_error import (
    Method,
    NestedDesign,
    group_weights,
    henderson_traces,
)


@dataclass(frozen=True)
class ComponentError:
    covariance: Floats  # (2, 2)
    bias: Floats  # (2,) to first order; zero but under ML


def coefficient_covariance(design: NestedDesign, area: float, unit: float) -> Floats:
    means = means_with_intercept(design)
    information = (means * group_weights(design, area / unit)) @ means.T
    information[1:, 1:] += design.within
    return unit * np.linalg.inv(information)


def component_error(
    design: NestedDesign, method: Method, area: float, unit: float
) -> ComponentError:
    if method == "moments":
        return ComponentError(_henderson_covariance(design, area, unit), np.zeros(2))
    n = design.sizes
    gradients = np.stack([n, np.ones_like(n)]) / (unit + n * area)  # of log(σe² + nσv²)
    information = gradients @ gradients.T / 2
    information[1, 1] += (design.observations - len(n)) / (2 * unit**2)
    covariance = np.linalg.inv(information)
    if method == "reml":
        return ComponentError(covariance, np.zeros(2))
    coefficients, means = coefficient_covariance(design, area, unit), means_with_intercept(design)
    leverage = ((coefficients @ means) * means).sum(axis=0) * n / (unit + n * area)
    traces = gradients @ leverage
    traces[1] += np.vdot(coefficients[1:, 1:], design.within) / unit**2
    return ComponentError(covariance, -covariance @ traces / 2)


def effect_mse(sizes: Floats, area: float, unit: float, error: ComponentError) -> Floats:
    """g₁ + 2g₃ − b′∇g₁ for groups of these sizes, which may be zero."""
    total = unit + sizes * area
    contrast = np.array([unit, -area])
    g1 = area * unit / total
    g3 = sizes / total**3 * (contrast @ error.covariance @ contrast)
    bias = (error.bias[0] * unit**2 + error.bias[1] * sizes * area**2) / total**2
    mse: Floats = g1 + 2 * g3 - bias
    return mse


def least_area_variance(design: NestedDesign, unit: float) -> float:
    """The mean of the area variances that a sample with an estimate of zero leaves plausible.

    It is the mean of a half-normal law whose scale is the standard error of σ̂v² at zero.
    """
    variance = component_error(design, "reml", 0.0, unit).covariance[0, 0]
    return float(np.sqrt(2 / np.pi * variance))


def means_with_intercept(design: NestedDesign) -> Floats:
    return np.vstack([np.ones(len(design.sizes)), design.means])


def _henderson_covariance(design: NestedDesign, area: float, unit: float) -> Floats:
    n, p = design.observations, len(design.scale)
    first, second = henderson_traces(design)
    within = design.within_freedom
    between = n - p - 1 - within
    noise = between * (n - p - 1) * unit**2 / within
    of_area = 2 * (noise + 2 * first * unit * area + second * area**2) / first**2
    shared = -2 * between * unit**2 / (first * within)
    return np.array([[of_area, shared], [shared, 2 * unit**2 / within]])

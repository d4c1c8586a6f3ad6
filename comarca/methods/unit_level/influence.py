"""How much a nested-error fit leans on single covariates and single groups."""

import numpy as np

from comarca.methods.arrays import Floats, group_sums
from comarca.methods.unit_level.nested_error import NestedDesign, group_weights, slope_information
from comarca.methods.unit_level.smooth.smoothing import Smoother

# The exact distance is computed for this many groups, chosen by its first-order approximation.
SUSPECTS = 10


def variance_inflation(design: NestedDesign) -> Floats:
    """(p,) 1/(1 − R²) of each covariate on the others."""
    total = design.within + (design.means * design.sizes) @ design.means.T
    inflation: Floats = np.linalg.inv(total).diagonal() * total.diagonal()
    return inflation


def cook_distances(
    design: NestedDesign, smoother: Smoother, ratio: float, unit_variance: float, residuals: Floats
) -> Floats:
    """(G,) the move of the slopes when a group is left out (Cook 1977), λ and S held fixed.

    `residuals` are y − x′β̂ − η̂. A group without which a slope is lost has an infinite distance.
    """
    groups, p = len(design.sampled), len(design.scale)
    weights = group_weights(design, ratio)
    rough = design.means - smoother.smooth(weights, design.means)
    mean_residuals, deviations = design.split(residuals)
    scores = group_sums(design.deviations.T * deviations, design.member, groups)
    scores += rough * weights * mean_residuals
    information = slope_information(design, smoother, ratio)
    distances: Floats = (scores * np.linalg.solve(information, scores)).sum(axis=0)
    for group in np.argsort(-distances)[:SUSPECTS]:
        rows = design.deviations[design.member == group]
        own = rows.T @ rows + weights[group] * np.outer(rough[:, group], rough[:, group])
        if np.linalg.eigvalsh(information - own)[0] < 1e-10 * len(residuals):
            distances[group] = np.inf
            continue
        move = np.linalg.solve(information - own, scores[:, group])
        distances[group] = move @ information @ move
    return distances / (p * unit_variance)

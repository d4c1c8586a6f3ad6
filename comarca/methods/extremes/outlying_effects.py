"""Predicting area effects when a few areas may lie anywhere.

An area's residual is its effect plus normal noise. Standardised, it is taken as N(0, 1), or with
a small chance as a wide Cauchy variable. Tweedie's formula (Efron 2011) turns that density into
the effect's mean and variance given the residual. Near the regression they are the usual ones; far
from it the area keeps its own figure and its own error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from comarca.methods.arrays import Floats

OUTLIER_CHANCE = 0.02
OUTLIER_SCALE = 4.0


@dataclass(frozen=True, repr=False)
class Effects:
    means: Floats
    variances: Floats
    outlying: Floats  # the probability that the area is an outlier


def outlier_probabilities(standardised: Floats) -> Floats:
    prior = OUTLIER_CHANCE / (1 - OUTLIER_CHANCE) * np.sqrt(2 / np.pi) / OUTLIER_SCALE
    log_odds = np.log(prior) + standardised**2 / 2 - np.log1p((standardised / OUTLIER_SCALE) ** 2)
    return np.asarray(expit(log_odds))


def predict_effects(residuals: Floats, noise: Floats, area_variance: Floats | float) -> Effects:
    """All arguments broadcast together."""
    total = area_variance + noise
    z = residuals / np.sqrt(total)
    outlying, wide = outlier_probabilities(z), OUTLIER_SCALE**2 + z**2
    # Minus the first two derivatives of the log density, under the Cauchy law and the mixture.
    far_pull, far_bend = 2 * z / wide, 2 * (OUTLIER_SCALE**2 - z**2) / wide**2
    pull = (1 - outlying) * z + outlying * far_pull
    bend = (1 - outlying) * (1 - outlying * (z - far_pull) ** 2) + outlying * far_bend
    return Effects(
        residuals - noise / np.sqrt(total) * pull, noise - noise**2 / total * bend, outlying
    )

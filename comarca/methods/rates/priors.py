"""Priors of the models for rates. The spread s is the area effects' standard deviation in logits.

`gamma` is the choice of Klungøy (2001, section 3): Gamma(shape 0.01, scale 100) on precisions and
beta shapes, and flat on coefficients. `weak` is normal on coefficients, and Rayleigh on s. That is
nearly flat on s², so a sample that happens to show little spread does not close the intervals, as
it would under a half-normal prior.
"""

from typing import Literal

import numpy as np

from comarca.methods.arrays import Floats

Prior = Literal["weak", "gamma"]
GAMMA_SHAPE, GAMMA_SCALE = 0.01, 100.0
SPREAD_SCALE = 1.0
INTERCEPT_SD, SLOPE_SD = 10.0, 2.5


def log_gamma_prior(value: Floats) -> Floats:
    """The density of the logarithm of a Gamma variable, up to a constant."""
    return GAMMA_SHAPE * np.log(value) - value / GAMMA_SCALE


def log_spread_prior(spread: Floats, prior: Prior) -> Floats:
    if prior == "gamma":
        return log_gamma_prior(spread**-2) - np.log(spread)
    return np.log(spread) - 0.5 * (spread / SPREAD_SCALE) ** 2


def coefficient_precisions(columns: int, prior: Prior) -> Floats:
    """For the intercept and then the slopes of a design from `standardise`."""
    if prior == "gamma":
        return np.zeros(columns)
    return np.append(INTERCEPT_SD**-2, np.full(columns - 1, SLOPE_SD**-2))


def standardise(sampled: Floats) -> Floats:
    """(1 + p, 1 + p): M such that [1, x]·M is centred, and a unit is a typical contrast.

    That is the step of a two-valued column, and two standard deviations of any other (Gelman and
    others 2008). Coefficients b on that scale are M·b in the covariates' own units.
    """
    two_valued = np.array([len(np.unique(column)) == 2 for column in sampled.T], dtype=bool)
    scale = np.where(two_valued, np.ptp(sampled, axis=0), 2 * sampled.std(axis=0))
    matrix = np.diag(np.append(1, 1 / scale))
    matrix[0, 1:] = -sampled.mean(axis=0) / scale
    return matrix

"""A small sample understates inequality. These are its measures without that bias."""

import numpy as np

from comarca.estimation.design_based.level import Level
from comarca.methods.arrays import Floats, divide
from comarca.methods.direct.linearisation import linearise

# Each is a power of the Lorenz curve's ratio.
QUINTILE_RATIOS = {"s20_s80": 1, "s80_s20": -1}


def without_bias(level: Level, name: str, direct: Floats) -> Floats:
    """(G,) Other indicators stay as they are."""
    if name == "gini":
        return direct + gini_bias(level, direct)
    if name not in QUINTILE_RATIOS:
        return direct
    variance = level.pooled_moments(pooled_terms(level, "s20_s80"))[0]
    logs = QUINTILE_RATIOS[name] * log_quintile_share(level)[0] - variance / 2
    return np.where(np.isnan(logs), direct, np.exp(logs))


def gini_bias(level: Level, direct: Floats) -> Floats:
    """(G,) A Gini coefficient is too low by one part in the effective size, since it pairs each
    respondent with itself, and by its covariance with the mean, which it divides by.
    """
    terms, y = pooled_terms(level, "gini"), level.job.inputs.sample.y
    of_mean = level.pooled_weights * (y / level.units[level.group] - 1)
    slope = divide(terms @ of_mean[:, None], terms @ terms[:, None], 0.0)
    pairs = direct / level.sizes_by_rank
    return np.asarray(pairs + (level.pooled_moments(terms)[0] * slope).clip(0, pairs))


def log_quintile_share(level: Level) -> tuple[Floats, Floats]:
    """(G,) log `s20_s80` with the same allowance, and its variance. NaN where it has no logarithm.

    Eurostat's `s80_s20` is far lower still in a small sample, so it is judged by this one.
    """
    y = level.job.inputs.sample.y
    own = linearise(["s20_s80"], y, level.shares, level.group, level.count, np.nan)["s20_s80"]
    share = np.where(own.value > 0, own.value, np.nan)
    variance = level.sampling.variance(own.terms, level.shares) / share**2
    return np.log(share) * (1 + 1 / level.sizes_by_rank), variance


def pooled_terms(level: Level, name: str) -> Floats:
    """(n,) of all areas as one sample, each on the scale of its own mean. A ratio's are in logs."""
    y = level.job.inputs.sample.y / level.units[level.group]
    whole = linearise([name], y, level.pooled_weights, np.zeros_like(level.group), 1, np.nan)[name]
    is_logged = name in QUINTILE_RATIOS and whole.value[0] > 0
    return whole.terms / float(whole.value[0] if is_logged else 1)

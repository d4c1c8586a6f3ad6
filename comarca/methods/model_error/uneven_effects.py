"""How the variance of area effects differs between areas: σv²·baseᵏ + κ·chance.

`chance` is what the mean of an area's N units varies by, were they independent. Covariates that
are means over those same units hold part of it already (κ < 1), and clusters add to it (κ > 1).
Few areas say little about σv, k or κ, so the three get a posterior on a grid.
"""

from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Floats

_SHARES = np.array([0.1, 0.3, 0.6, 1.0, 2.0])
_SHARE_PRIOR = np.array([1, 1, 1, 2, 0.5])
_SHARE_PRIOR_SD = 0.6
_POWERS = np.linspace(0, 3, 7)
_POWER_PRIOR_SD = 0.75
_SPREADS = 30
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, repr=False)
class Unevenness:
    """The posterior, as C candidates."""

    weights: Floats  # (C,)
    areas: Floats  # (C,) σv²
    powers: Floats  # (C,) k
    shares: Floats  # (C,) κ

    @property
    def power(self) -> float:
        return float(self.weights @ self.powers)

    @property
    def share(self) -> float:
        return float(self.weights @ self.shares)

    def error(
        self, residuals: Floats, precisions: Floats, chance: Floats, bases: Floats, effects: Floats
    ) -> Floats:
        """(D,) the expected squared error of predicted `effects`. No sample has precision zero."""
        total = np.zeros(len(effects))
        for power in np.unique(self.powers):
            scales, chosen = bases**power, self.powers == power
            prior = np.outer(self.areas[chosen], scales) + np.outer(self.shares[chosen], chance)
            left = prior / (1 + prior * precisions)
            total += self.weights[chosen] @ (left + (left * precisions * residuals - effects) ** 2)
        return total


def unevenness_of(
    residuals: Floats,
    sampling: Floats,
    chance: Floats,
    bases: Floats,
    coefficients: int,
    power: float = 0.0,
    held: float | None = None,
    usual_spread: float = np.inf,
) -> Unevenness:
    """From the (m,) residuals of a regression.

    The prior has k near `power`, and κ near 1 − `held` where the covariates are thought to hold
    that share of the chance. On σv it is Rayleigh's, which is flat on σv² without a `usual_spread`.
    """
    squares = residuals**2
    # As in REML, each fitted coefficient takes away one area's worth of the determinant.
    kept = max(1 - coefficients / len(residuals), 0.1)
    used = (_SHARES >= 1) | (coefficients > 1) if chance.any() else _SHARES == 1
    powers = _POWERS if np.ptp(bases) > 0 else np.array([power])
    prior = np.outer(
        _share_prior(held)[used], np.exp(-(((powers - power) / _POWER_PRIOR_SD) ** 2) / 2)
    )
    low, high = 0.0, 3 * np.sqrt(squares.mean() / kept + sampling.min())
    for _ in range(3):  # each grid spans what the one before left open
        step = (high - low) / _SPREADS
        spreads = low + step * (np.arange(_SPREADS) + 0.5)
        deviances = np.empty((*prior.shape, _SPREADS))
        for row, column in np.ndindex(prior.shape):
            known = sampling + _SHARES[used][row] * chance
            totals = np.outer(spreads**2, bases ** powers[column]) + known
            deviances[row, column] = (kept * np.log(totals) + squares / totals).sum(axis=1)
        deviances += (spreads / usual_spread) ** 2
        posterior = np.exp((deviances.min() - deviances) / 2) * prior[..., None] * spreads
        i, j, k = np.nonzero(posterior > _NEGLIGIBLE * posterior.max())
        if np.ptp(k) > _SPREADS / 2:
            break
        low, high = max(spreads[k.min()] - step, 0), spreads[k.max()] + step
    weights = posterior[i, j, k] / posterior[i, j, k].sum()
    return Unevenness(weights, spreads[k] ** 2, powers[j], _SHARES[used][i])


def _share_prior(held: float | None) -> Floats:
    if held is None:
        return np.asarray(_SHARE_PRIOR, dtype=float)
    scores: Floats = np.log(_SHARES / max(1 - held, 0.2)) / _SHARE_PRIOR_SD
    return np.exp(-(scores**2) / 2)

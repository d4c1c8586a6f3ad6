"""How far estimates are from the truth, over K samples and D domains.

ARB and RRMSE are from Veijanen and Lehtonen (2011, section 5.1), ASE and ASDE from Zhang (2003,
section 4.2), and ARE, ARDE and the error in the range from Zhang (2004, section 4.2). Relative
measures are fractions, and leave out true values of zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import stdtrit

from comarca.methods.arrays import Bools, Floats, divide


@dataclass(frozen=True, repr=False)
class Outcomes:
    """One indicator of one estimate. Every array is (K, D), and NaN where there is no figure."""

    value: Floats
    truth: Floats
    mse: Floats
    lower: Floats
    upper: Floats

    def within(self, cells: Bools) -> Self:
        """Only these pairs of sample and domain. Domains with none of them are dropped."""
        used = cells.any(axis=0)
        parts = (np.where(cells, getattr(self, part.name), np.nan) for part in fields(self))
        return type(self)(*(part[:, used] for part in parts))

    def sample(self, number: int) -> Self:
        return type(self)(*(getattr(self, part.name)[[number]] for part in fields(self)))

    @property
    def error(self) -> Floats:
        return self.value - self.truth


@dataclass(frozen=True)
class Measured:
    """A figure, and what it is without each sample in turn, for the jackknife."""

    value: float
    left_out: Floats  # (K,)

    @property
    def error(self) -> float:
        """The Monte Carlo standard error."""
        if len(self.left_out) < 2:
            return np.nan
        return float(np.sqrt((len(self.left_out) - 1) * np.var(self.left_out)))

    @property
    def margin(self) -> float:
        """Half the width of its 95% interval."""
        return float(stdtrit(max(len(self.left_out) - 1, 1), 0.975)) * self.error

    def __sub__(self, other: "Measured") -> "Measured":
        """Paired: both figures must come from the same samples."""
        return Measured(self.value - other.value, self.left_out - other.left_out)

    def __truediv__(self, other: "Measured") -> "Measured":
        ratios = divide(np.r_[self.value, self.left_out], np.r_[other.value, other.left_out])
        return Measured(float(ratios[0]), ratios[1:])


def jackknife(statistic: Callable[..., Floats], *terms: Floats) -> Measured:
    """A statistic of the count and the sums over samples of terms, which are (K, ...).

    An entry that is NaN in any term is skipped in all. The statistic keeps the leading axis.
    """
    known = np.all([~np.isnan(term) for term in terms], axis=0)
    parts = [known.astype(np.float64), *(np.where(known, term, 0.0) for term in terms)]
    sums = [part.sum(axis=0, keepdims=True) for part in parts]
    left_out = statistic(*(total - part for total, part in zip(sums, parts, strict=True)))
    return Measured(float(statistic(*sums)[0]), left_out)


def average(by_sample: Floats) -> Measured:
    return jackknife(lambda count, total: divide(total, count), by_sample)


def pooled_ratio(numerator: Floats, denominator: Floats) -> Measured:
    """The ratio of two sums over all samples and domains."""
    return jackknife(lambda _, a, b: divide(a.sum(axis=1), b.sum(axis=1)), numerator, denominator)


def pooled_mean(term: Floats) -> Measured:
    return pooled_ratio(term, np.ones_like(term))


def root(measured: Measured) -> Measured:
    return Measured(float(np.sqrt(measured.value)), np.sqrt(np.maximum(measured.left_out, 0)))


def _over_domains(summary: Callable[[Floats], Floats], term: Floats, truth: Floats) -> Measured:
    """The mean over domains of summary(mean term) / true value.

    A domain counts by how often it has a figure, so that one seen twice adds little noise.
    """

    def statistic(count: Floats, total: Floats, size: Floats) -> Floats:
        weight = np.where(size > 0, count, 0.0)
        relative = divide(summary(divide(total, count, 0.0)) * weight, size, 0.0)
        return divide((weight * relative).sum(axis=1), weight.sum(axis=1))

    return jackknife(statistic, term, np.abs(truth))


def relative_bias(outcomes: Outcomes) -> Measured:
    """With its sign, so that domains can cancel."""
    return _over_domains(np.positive, outcomes.error, outcomes.truth)


def arb(outcomes: Outcomes) -> Measured:
    """Absolute relative bias. Noise alone gives an unbiased estimator 0.8 RRMSE / √K."""
    return _over_domains(np.abs, outcomes.error, outcomes.truth)


def rrmse(outcomes: Outcomes) -> Measured:
    return _over_domains(lambda mse: np.sqrt(np.abs(mse)), outcomes.error**2, outcomes.truth)


def _absolute_relative_errors(value: Floats, truth: Floats) -> Floats:
    return np.abs(divide(value, truth) - 1)


def average_are(outcomes: Outcomes) -> Measured:
    return pooled_mean(_absolute_relative_errors(outcomes.value, outcomes.truth))


def maximum_are(outcomes: Outcomes) -> Measured:
    return average(_largest(_absolute_relative_errors(outcomes.value, outcomes.truth)))


def root_ase(outcomes: Outcomes) -> Measured:
    return root(pooled_mean(outcomes.error**2))


def _paired(outcomes: Outcomes) -> Floats:
    """(2, K, D) values and truths, each unknown wherever the other is."""
    return np.where(np.isnan(outcomes.error), np.nan, [outcomes.value, outcomes.truth])


def arde(outcomes: Outcomes) -> Measured:
    return pooled_mean(_absolute_relative_errors(*np.sort(_paired(outcomes))))


def root_asde(outcomes: Outcomes) -> Measured:
    value, truth = np.sort(_paired(outcomes))
    return root(pooled_mean((value - truth) ** 2))


def _largest(values: Floats) -> Floats:
    largest: Floats = np.fmax.reduce(values, axis=-1, initial=np.nan)
    return largest


def range_error(outcomes: Outcomes) -> Measured:
    pairs = _paired(outcomes)
    return average(divide(*(_largest(pairs) + _largest(-pairs))) - 1)


def rank_correlation(outcomes: Outcomes) -> Measured:
    """Spearman's, with tied values sharing their mean rank."""
    from scipy.stats import rankdata

    ranks = rankdata(_paired(outcomes), axis=-1, nan_policy="omit")
    middle = (np.isfinite(ranks).sum(axis=-1, keepdims=True) + 1) / 2
    value, truth = np.nan_to_num(ranks - middle)
    scale = np.sqrt((value**2).sum(axis=1) * (truth**2).sum(axis=1))
    return average(divide((value * truth).sum(axis=1), scale))


def coverage(outcomes: Outcomes) -> Measured:
    """The share of intervals that hold the truth, to within rounding."""
    slack = 1e-9 * np.abs(outcomes.truth)
    inside = np.minimum(outcomes.truth - outcomes.lower, outcomes.upper - outcomes.truth) + slack
    return pooled_mean(np.where(np.isnan(inside), np.nan, inside >= 0))


def mse_ratio(outcomes: Outcomes) -> Measured:
    """The mean estimated MSE over the true MSE."""
    return pooled_ratio(outcomes.mse, outcomes.error**2)


def estimated(outcomes: Outcomes) -> Measured:
    """The share of true values that got an estimate."""
    return pooled_mean(np.where(np.isnan(outcomes.truth), np.nan, ~np.isnan(outcomes.value)))


MEASURES: dict[str, Callable[[Outcomes], Measured]] = {
    measure.__name__: measure
    for measure in (
        relative_bias,
        arb,
        rrmse,
        average_are,
        maximum_are,
        root_ase,
        arde,
        root_asde,
        range_error,
        rank_correlation,
        coverage,
        mse_ratio,
        estimated,
    )
}

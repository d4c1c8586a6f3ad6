"""Steadier sampling variances, from a generalised variance function (Wolter 2007, chapter 7).

A domain's variance is modelled as α·Σa² + β·ΣA², for its respondents' shares a of its weight and
its clusters' shares A. Under equal weights and without clusters that is σ²/n.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from comarca.methods.arrays import Floats, Ints, divide, group_means, group_sums

FEWEST_FOR_A_RATIO, NOTABLE_RATIO = 8, 0.1
# Domains' variances differ for other reasons than their level, so none may count for too much.
MOST_FREEDOM = 10


@dataclass(frozen=True, repr=False)
class VarianceTerms:
    """What the design alone says about the variance of each of D domains' direct estimates."""

    terms: Floats  # (D, q) the regressors of the variance function; NaN where unknown
    freedom: Floats  # (D,) degrees of freedom of the domain's own variance estimate
    captured: Floats  # (D,) the share of the variance which that estimate has in expectation


def from_sizes(sizes: Floats) -> VarianceTerms:
    ones = np.ones(len(sizes))
    return VarianceTerms(divide(ones, sizes)[:, None], np.nan_to_num(sizes - 1).clip(0), ones)


def from_design(
    weights: Floats, domain: Ints, domains: int, cluster: Ints, stratum_of_cluster: Ints
) -> VarianceTerms:
    shares = weights / group_sums(weights, domain, domains)[domain]
    part, domain_of_part, cluster_of_part = _crossed(domain, cluster)
    part_shares = group_sums(shares, part, len(domain_of_part))
    of_units = group_sums(shares**2, domain, domains)
    of_clusters = group_sums(part_shares**2, domain_of_part, domains)
    freedom = (np.bincount(domain_of_part, minlength=domains) - 1.0).clip(0)
    expected = _expected_estimate(
        part_shares, domain_of_part, of_clusters, stratum_of_cluster, cluster_of_part
    )
    terms = np.column_stack([of_units, of_clusters][: 1 + (len(domain_of_part) < len(domain))])
    terms[of_units == 0] = np.nan
    return VarianceTerms(terms, freedom, np.where(freedom > 0, divide(expected, of_clusters), 1))


def _crossed(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Each row's cell, and the two coordinates of each cell."""
    width = int(second.max()) + 1
    keys, cell = np.unique(first * width + second, return_inverse=True)
    return cell, keys // width, keys % width


def _expected_estimate(
    shares: Floats, domain: Ints, squares: Floats, stratum_of_cluster: Ints, cluster: Ints
) -> Floats:
    """(D,) the mean of the linearised variance if clusters are independent with variance one.

    It falls short of ΣA², by 1/n under equal weights, since residuals are taken from the
    domain's own mean (Bell and McCaffrey 2002).
    """
    cell, domain_of_cell, stratum = _crossed(domain, stratum_of_cluster[cluster])
    cells, clusters = len(stratum), np.bincount(stratum_of_cluster)[stratum]
    of_scores = group_sums(shares**2 * (1 - 2 * shares + squares[domain]), cell, cells)
    share, own_squares = group_sums(shares, cell, cells), group_sums(shares**2, cell, cells)
    of_sum = own_squares * (1 - 2 * share) + share**2 * squares[domain_of_cell]
    centred = (clusters * of_scores - of_sum) / np.maximum(clusters - 1, 1)
    return group_sums(np.where(clusters > 1, centred, of_scores), domain_of_cell, len(squares))


def tail_discount(y: Floats, domain: Ints, domains: int) -> float:
    """2/(κ − 1) for the kurtosis κ within domains: what a degree of freedom is worth, at most 1.

    Under long tails a domain's own variance is noisy, and low just when its estimate is.
    """
    squares = (y - group_means(y, np.ones(len(y)), domain, domains)[domain]) ** 2
    if not squares.any():
        return 1.0
    return 2 / max(float(((squares / squares.mean()) ** 2).mean()) - 1, 2)


def variance_function(observed: Floats, freedom: Floats, terms: Floats) -> Floats:
    """(D,) fitted variances; NaN where the terms are unknown, or if nothing can be fitted.

    The fit is on the variances' own scale, so that it has their mean and may include zeros.
    """
    used = (freedom > 0) & np.isfinite(observed) & np.isfinite(terms[:, 0])
    if not (observed[used] > 0).any():
        return np.full(len(observed), np.nan)
    root_weights = np.sqrt(freedom[used]) / terms[used, 0]
    target = observed[used] * root_weights
    coefficients = nnls(terms[used] * root_weights[:, None], target / target.max())[0]
    fitted: Floats = terms @ coefficients * target.max()
    return fitted


def blended(observed: Floats, freedom: Floats, fitted: Floats, fitted_freedom: float) -> Floats:
    """(D,) each domain's own variance and the fitted one, weighted by degrees of freedom."""
    own_share = np.where(observed > 0, freedom / (freedom + fitted_freedom), 0.0)
    blend: Floats = fitted + own_share * np.nan_to_num(observed - fitted)
    return blend


def clear_ratio(found: Floats, expected: Floats) -> float:
    """Σfound/Σexpected over the domains, or one where it is near one or may be so by chance."""
    if np.count_nonzero(found) < FEWEST_FOR_A_RATIO or not expected.any():
        return 1.0
    ratio = float(found.sum() / expected.sum())
    error = float(np.linalg.norm(found - ratio * expected) / expected.sum())
    return ratio if abs(ratio - 1) > max(2 * error, NOTABLE_RATIO) else 1.0


def level_power(ratios: Floats, levels: Floats, freedom: Floats) -> float:
    """k between 0 and 2, such that `ratios` of variances to their fitted ones go as level^k.

    It is the posterior mean under χ² laws. The prior says little, and settles it for like levels.
    """
    used = (ratios > 0) & (levels > 0) & (freedom > 0)
    if used.sum() < 3:
        return 0.0
    powers, weights = np.linspace(0, 2, 21), np.minimum(freedom[used], MOST_FREEDOM) / 2
    logs = np.log(levels[used]) - np.average(np.log(levels[used]), weights=weights)
    scaled = (ratios[used] * np.exp(-np.outer(powers, logs))) @ weights
    posterior = (scaled.min() / scaled) ** weights.sum()
    return float(posterior @ powers / posterior.sum())

"""Predicting over the register under the logit link.

The chance of a domain's unseen units is their mean probability, averaged over the law of the area
effect given the sample (Jiang and Lahiri 2001).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from comarca.estimation.binomial.counts import Counts
from comarca.estimation.binomial.figures import Chances
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.logit.fit import Logistic
from comarca.methods.arrays import Floats, Ints, divide
from comarca.methods.ensembles import spreading
from comarca.methods.numerics.quadrature import hermite_rule, odds_of
from comarca.methods.unit_level.links.logistic_mixed import Binomials, LogisticFit


@dataclass(frozen=True, repr=False)
class Rest:
    """The unseen units: the register's cells, and the respondents with a negative share."""

    x: Floats  # (p, m) on the fit's scale
    domain: Ints  # (m,)
    shares: sparse.csr_array  # (D, m) each row adds up to one, or to zero in a census

    def odds(self, slopes: Floats, trend: Floats) -> Floats:
        return odds_of(slopes @ self.x + trend.take(self.domain))

    def chance(self, odds: Floats, effects: Floats) -> Floats:
        """(D,) from the (m,) odds without the (D,) effects."""
        against = np.exp(-effects).take(self.domain)
        against += odds
        return np.asarray(self.shares @ np.divide(odds, against, out=against)).clip(0, 1)


def rest_of(job: Job, counts: Counts, model: Logistic) -> Rest:
    cells, means, sizes = job.inputs.cells, job.inputs.means, job.inputs.domains.sizes
    if job.estimate.is_area_level and means is not None:
        x, domain = ((means - model.centre) / model.scale).T, np.arange(job.domain_count)
        return Rest(x, domain, sparse.eye_array(job.domain_count, format="csr"))
    if cells is None or sizes is None:
        raise job.refusal('link = "logit" predicts unit by unit. Add a [register].')
    data = model.data
    seen = data.sampled[data.member]
    persons = cells.count if cells.persons is None else cells.count * cells.persons
    _, trials = data.in_population
    of_respondents = (1 - counts.unseen[seen]) * trials / data.sums(trials)[data.member]
    domain = np.append(cells.domain, seen)
    shares = np.append(persons / sizes[cells.domain], -of_respondents)
    shares = divide(shares, counts.unseen[domain], 0.0)
    matrix = sparse.csr_array((shares, (domain, np.arange(len(domain)))), (len(sizes), len(domain)))
    return Rest(np.hstack([((cells.x - model.centre) / model.scale).T, data.x]), domain, matrix)


def chances_of(model: Logistic, fit: LogisticFit, rest: Rest, is_replicate: bool) -> Chances:
    odds = rest.odds(fit.point.slopes, fit.trend_everywhere(model.data, model.smoother))
    by_node = np.stack([rest.chance(odds, effects) for effects in effect_nodes(model.data, fit)[0]])
    return chances_from(model.data, fit, by_node, partial(rest.chance, odds), is_replicate)


def effect_nodes(data: Binomials, fit: LogisticFit) -> tuple[Floats, Floats]:
    """(K, D) values of the area effect and their probabilities, in unsampled domains too."""
    points, log_weights = hermite_rule(len(fit.nodes))
    nodes = np.outer(points, np.full(data.groups, np.sqrt(fit.area_variance)))
    masses = np.outer(np.exp(log_weights - points**2 / 2), np.ones(data.groups))
    nodes[:, data.sampled], masses[:, data.sampled] = fit.nodes, fit.masses
    return nodes, masses


def chances_from(
    data: Binomials,
    fit: LogisticFit,
    by_node: Floats,
    at: Callable[[Floats], Floats],
    is_replicate: bool,
) -> Chances:
    """From the (K, D) chances at the nodes, and the (D,) chances `at` any area effects."""
    (nodes, masses), variance = effect_nodes(data, fit), np.array([fit.area_variance])
    means = (masses * by_node).sum(axis=0)

    def simultaneous(stream: np.random.Generator, is_expected: bool) -> Floats:
        effects = (masses * nodes).sum(axis=0).round(12)
        members = spreading.members_of(np.isin(np.arange(data.groups), data.sampled))
        spread = spreading.simultaneous(effects[None], variance, [stream], members, is_expected)[0]
        return at(spread)

    has_comparison = fit.point.variance > 0 and not is_replicate
    return Chances(
        # An infinite level gives exactly 0 or 1.
        means=np.where(np.abs(means - 0.5) > 0.5 - 1e-8, means.round(), means),
        variances=(masses * (by_node - means) ** 2).sum(axis=0),
        synthetic=at(np.zeros(data.groups)) if has_comparison else None,
        simultaneous=simultaneous,
    )


def true_rates(
    counts: Counts,
    rest: Rest,
    slopes: Floats,
    levels: Floats,
    stream: np.random.Generator,
    unseen: Floats | None = None,
) -> Floats:
    """(D,) in a bootstrap world. The unseen successes are a binomial of the right variance.

    `unseen` are their mean chances, where more than the levels decides those.
    """
    failing = 1 / (1 + rest.odds(slopes, np.nan_to_num(levels)))
    rates = (rest.shares @ (1 - failing)).clip(0, 1)
    if counts.unseen_units is not None:
        unit_variance = rest.shares @ (failing * (1 - failing))
        evenness = divide(rates * (1 - rates), unit_variance, 1.0).clip(1, 1e6)
        counts = replace(counts, unseen_units=(counts.unseen_units * evenness).round().astype(int))
    return np.where(
        np.isnan(levels), np.nan, counts.draw_whole(rates if unseen is None else unseen, stream)
    )

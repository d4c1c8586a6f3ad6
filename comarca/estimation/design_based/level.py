"""One level of areas, with what their samples say of direct estimates' errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comarca.estimation.chain.inputs import Grouping
from comarca.estimation.chain.job import Job
from comarca.estimation.design_based.variances import sampling_of, variance_terms, weight_shares
from comarca.methods.arrays import Floats, Ints, divide, group_sums
from comarca.methods.direct.design_variance import Crossing
from comarca.methods.direct.effective_counts import cluster_correlation
from comarca.methods.direct.intervals import common_moments, student
from comarca.methods.direct.replicates import ReplicatedGroups
from comarca.methods.direct.sampling_variances import VarianceTerms
from comarca.methods.indicators import Distributions
from comarca.methods.numerics.ragged import blocks_of, sorted_rows

BORROWED_FREEDOM = 6.0
# Domains differ, so even a large survey gives only a rough idea of one domain's variance.
MOST_POOLED_FREEDOM = 30.0


@dataclass(frozen=True, repr=False)
class Level:
    """Arrays run over its G areas, or over the n respondents."""

    job: Job
    grouping: Grouping

    @property
    def count(self) -> int:
        return len(self.grouping.labels)

    @cached_property
    def group(self) -> Ints:
        return self.grouping.of_domain[self.job.inputs.sample.domain]

    @cached_property
    def shares(self) -> Floats:
        return weight_shares(self.job, self.grouping)

    @cached_property
    def respondents(self) -> Floats:
        return self.sums(np.ones(len(self.group)))

    @cached_property
    def sampling(self) -> Crossing | ReplicatedGroups:
        return sampling_of(self.job, self.grouping)

    @cached_property
    def design(self) -> VarianceTerms:
        return variance_terms(self.job, self.grouping)

    @cached_property
    def t(self) -> Floats:
        return student(self.sampling.freedom, self.job.level)

    @cached_property
    def rows(self) -> list[tuple[Ints, Distributions]]:
        blocks = blocks_of(self.group, self.count)
        return list(sorted_rows(blocks, self.job.inputs.sample.y, self.shares))

    @cached_property
    def pooled_weights(self) -> Floats:
        """(n,) under which each area counts by its respondents. They add up to one."""
        return self.shares * self.respondents[self.group] / len(self.group)

    @cached_property
    def units(self) -> Floats:
        """Each area's mean for an amount that is mostly positive, else one."""
        y = self.job.inputs.sample.y
        means = self.means(y)
        is_amount = (y < 0).mean() < 0.05 and y.mean() > 0
        return np.where(means > 0, means, y.mean()) if is_amount else np.ones(self.count)

    @cached_property
    def sizes_by_rank(self) -> Floats:
        """Effective sizes for what depends on the order of the responses. At least two."""
        ranks = np.unique(self.job.inputs.sample.y, return_inverse=True)[1]
        return self.expected_sizes(ranks.astype(float)).clip(2)

    def sums(self, terms: Floats) -> Floats:
        return group_sums(terms, self.group, self.count)

    def means(self, values: Floats) -> Floats:
        return self.sums(self.shares * values)

    def variance_of_mean(self, values: Floats) -> Floats:
        terms = self.shares * (values - self.means(values)[self.group])
        return self.sampling.variance(terms, self.shares)

    def expected_sizes(self, values: Floats) -> Floats:
        """Effective sizes, from the weights and the whole survey's correlation within clusters."""
        sample, correlation = self.job.inputs.sample, 0.0
        if sample.design.is_clustered:
            centred = (values - values.mean())[:, None]
            correlation = cluster_correlation(centred, sample.domain, sample.design.cluster) or 0.0
        alone, together = self.design.terms[:, 0], self.design.terms[:, -1]
        return divide(np.ones(self.count), (1 - correlation) * alone + correlation * together)

    def pooled_moments(self, terms: Floats) -> tuple[Floats, Floats]:
        """The variance, and its rise with the indicator, from (n,) terms of the whole survey.

        One area's sample misses the long tail that decides them.
        """
        weights = self.pooled_weights
        factors = 1 / (weights @ weights) / self.expected_sizes(terms / weights)
        variances, slopes = common_moments(terms, self.respondents)
        return variances * factors, slopes * factors

    def moderated(self, own: Floats, expected: Floats, worth: float = 1.0) -> tuple[Floats, Floats]:
        """A variance, and its t. An area with few degrees of freedom borrows some from the others.

        Each of its own is `worth` less under a long tail. NaN stands for no variance of its own.
        """
        freedom = np.where(np.isnan(own), 0.0, self.sampling.freedom)
        others = (self._domains_freedom - freedom).clip(0, MOST_POOLED_FREEDOM)
        weight = divide(worth * freedom, worth * freedom + others.clip(0, BORROWED_FREEDOM), 0.0)
        variance = expected + weight * np.nan_to_num(own / self.design.captured - expected)
        noise = divide(weight**2, np.maximum(worth * freedom, freedom.clip(0, 1)), 0.0) + (
            1 - weight
        ) ** 2 / others.clip(1)
        return variance, student(1 / noise, self.job.level)  # Satterthwaite 1946

    @cached_property
    def _domains_freedom(self) -> float:
        return float(sampling_of(self.job, self.job.areas.groupings[0]).freedom.sum())

    def quantiles(self, shares: Floats) -> Floats:
        """(C, G) at each area's own (C, G) shares. Beyond 0 and 1 lie its extreme responses."""
        found = np.full(shares.shape, np.nan)
        inside = np.nan_to_num(shares).clip(1e-9, 1 - 1e-9)
        for chosen, rows in self.rows:
            found[:, chosen] = [rows.quantile(p) for p in inside[:, chosen]]
        return np.where(np.isnan(shares), np.nan, found)

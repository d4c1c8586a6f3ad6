"""The A areas that an estimate reports on: its D domains, then the larger areas of `aggregate`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.inputs import Domains, Grouping
from comarca.methods.arrays import Floats, group_means, group_sums
from comarca.schemas.estimate import NATION

DOMAIN_LEVEL = "domain"


@dataclass(frozen=True)
class Areas:
    domains: Domains
    levels: tuple[str, ...]  # DOMAIN_LEVEL first
    groupings: tuple[Grouping, ...]  # one per level; the first puts each domain on its own

    def __len__(self) -> int:
        return sum(len(grouping.labels) for grouping in self.groupings)

    @property
    def codes(self) -> list[str]:
        """A larger area is `level=label`, so that it cannot be mistaken for a domain."""
        return [
            label if level in (DOMAIN_LEVEL, NATION) else f"{level}={label}"
            for level, grouping in zip(self.levels, self.groupings, strict=True)
            for label in grouping.labels
        ]

    @property
    def level_of_area(self) -> list[str]:
        pairs = zip(self.levels, self.groupings, strict=True)
        return [level for level, grouping in pairs for _ in grouping.labels]

    def sums(self, by_domain: Floats) -> Floats:
        """(..., D) to (..., A), by adding up domains."""
        larger = [group_sums(by_domain, g.of_domain, len(g.labels)) for g in self.groupings[1:]]
        return np.concatenate([by_domain, *larger], axis=-1)

    def means(self, by_domain: Floats) -> Floats:
        """(..., D) to (..., A), weighting domains by their population."""
        if len(self.groupings) == 1:
            return by_domain
        sizes = require_sizes(self.domains, "`aggregate`")
        larger = [
            group_means(by_domain, sizes, g.of_domain, len(g.labels)) for g in self.groupings[1:]
        ]
        return np.concatenate([by_domain, *larger], axis=-1)

    def linear(self, indicators: Sequence[str], domain_means: Floats) -> dict[str, Floats]:
        """Those of `mean` and `total` that are asked for, from (..., D) means to (..., A)."""
        return {
            name: self.sums(domain_means * require_sizes(self.domains, "A total"))
            if name == "total"
            else self.means(domain_means)
            for name in indicators
        }


def areas_of(domains: Domains, aggregate: Sequence[str]) -> Areas:
    own = Grouping(domains.codes, np.arange(len(domains.codes)))
    larger = (grouping_by(domains, level) for level in aggregate)
    return Areas(domains, (DOMAIN_LEVEL, *aggregate), (own, *larger))


def grouping_by(domains: Domains, level: str) -> Grouping:
    if level == NATION:
        return Grouping((NATION,), np.zeros(len(domains.codes), dtype=np.int64))
    return domains.groupings[level]


def require_sizes(domains: Domains, purpose: str) -> Floats:
    if domains.sizes is None:
        raise InputError(
            f"{purpose} needs the population size of each domain. "
            "Add a [register], or [totals] with `size`."
        )
    return domains.sizes

"""One estimate with everything that its numbers depend on."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.areas import Areas, areas_of
from comarca.estimation.chain.inputs import Inputs
from comarca.methods.arrays import Bools, Floats, group_sums
from comarca.methods.indicators import OwnIndicator
from comarca.schemas.declaration import Keys
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.quality import QualitySpec


@dataclass(frozen=True, repr=False)
class Job:
    estimate: EstimateSpec
    inputs: Inputs
    seed: int = 1
    level: float = 0.95
    quality: QualitySpec = field(default_factory=QualitySpec)
    own_indicators: Mapping[str, OwnIndicator] = field(default_factory=dict)

    @property
    def domain_count(self) -> int:
        return len(self.inputs.domains.codes)

    def keys(self, family: type[Keys]) -> Keys:
        """The estimate, seen with a family's own keys."""
        return cast(Keys, self.estimate)

    def refusal(self, reason: str) -> InputError:
        return InputError(f"Estimate `{self.estimate.name}`: {reason}")

    @cached_property
    def areas(self) -> Areas:
        return areas_of(self.inputs.domains, self.estimate.aggregate)

    @cached_property
    def sample_sizes(self) -> Floats:
        """(D,) respondents; NaN where a direct estimate was supplied without their number."""
        sample = self.inputs.sample
        if sample.trials is not None:
            rows = sample.trials
        elif sample.y.ndim == 2:
            rows = sample.y.sum(axis=1)
        else:
            rows = np.full(len(sample.y), 1.0 if sample.variance is None else np.nan)
        return group_sums(rows, sample.domain, self.domain_count)

    @cached_property
    def is_census(self) -> Bools:
        """(D,) whether everyone in the domain responded."""
        sample, sizes = self.inputs.sample, self.inputs.domains.sizes
        if sizes is None:
            return np.zeros(self.domain_count, dtype=bool)
        observed = self.sample_sizes
        if not self.estimate.is_area_level:
            observed = group_sums(sample.persons, sample.domain, self.domain_count)
        return (observed > 0) & (observed >= sizes * (1 - 1e-9))

    @cached_property
    def is_fully_observed(self) -> Bools:
        """(A,) whether every domain of the area is a census."""
        return np.asarray(self.areas.sums((~self.is_census).astype(float)) == 0)

    @cached_property
    def has_binary_response(self) -> bool:
        """Whether its mean is a rate."""
        estimate, y = self.estimate, self.inputs.sample.y
        if estimate.variance is not None:
            return estimate.scale == "arcsine"
        return estimate.is_area_level or bool(((y == 0) | (y == 1)).all())

    def stream(self, purpose: str, number: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed, the estimate's name and the arguments alone."""
        key = hashlib.sha256(repr((self.seed, self.estimate.name, purpose, number)).encode())
        return np.random.default_rng(int.from_bytes(key.digest()))

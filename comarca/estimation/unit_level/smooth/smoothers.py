"""The smoother of the area effects that an estimate's keys describe, under any link."""

from dataclasses import dataclass, replace

import numpy as np

from comarca.errors import quoted
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.options import UnitKeys
from comarca.methods.arrays import Floats, Ints
from comarca.methods.unit_level.nested_error import (
    NestedDesign,
    NestedFit,
    Statistics,
    fit_nested,
    group_weights,
    residual_means,
)
from comarca.methods.unit_level.smooth.single_index import (
    GROUPS_PER_PARAMETER,
    fit_index,
    refit_index,
)
from comarca.methods.unit_level.smooth.smoothing import (
    Constant,
    Separate,
    Smoother,
    kernel_smoother,
)

# Its weights are a matrix of domains by domains.
MOST_DOMAINS_IN_A_PRODUCT_KERNEL = 10_000
INDEX_PILOT_BANDWIDTH = 0.8


@dataclass(frozen=True, repr=False)
class Index:
    """The linear combination of the area covariates over which a single-index model smooths."""

    covariates: Floats  # (T, q)
    direction: Floats  # (q,) δ
    knots: int

    @property
    def values(self) -> Floats:
        """(T, 1)"""
        return self.covariates @ self.direction[:, None]

    def smoother(self, sampled: Ints, bandwidth: float) -> Smoother:
        return kernel_smoother(self.values, sampled, bandwidth)

    def refitted(self, design: NestedDesign, sample: Statistics, fit: NestedFit) -> list["Index"]:
        """One for each response of the batch, given its slopes and variances."""
        own = self.covariates[design.sampled]
        residuals, weights = _levels(design, sample, fit)
        return [
            replace(self, direction=refit_index(own, r, w, self.direction, self.knots))
            if np.isfinite(w).all()
            else self
            for r, w in zip(residuals, weights, strict=True)
        ]


def smoother_for(
    job: Job, sampled: Ints, groups: int, bandwidth: float | None, index: Index | None = None
) -> Smoother:
    keys, covariates = job.keys(UnitKeys), job.inputs.smoothed
    if keys.model == "fixed":
        return Separate(groups)
    if bandwidth is None or covariates is None or bandwidth == np.inf:
        return Constant(sampled, groups)
    if index is not None:
        return index.smoother(sampled, bandwidth)
    stretches = np.array(keys.bandwidth_stretches or np.ones(covariates.shape[1]))
    used = np.isfinite(stretches)
    if used.sum() > 1 and not keys.additive and groups > MOST_DOMAINS_IN_A_PRODUCT_KERNEL:
        raise job.refusal(
            f"a kernel in several area covariates takes {MOST_DOMAINS_IN_A_PRODUCT_KERNEL:,} "
            f"domains at most, and there are {groups:,}. Set `additive = true` or `single_index`.",
        )
    return kernel_smoother(covariates[:, used], sampled, bandwidth, keys.additive, stretches[used])


def require_variation(job: Job, sampled: Ints) -> None:
    if job.inputs.smoothed is None:
        return
    if (flat := np.ptp(job.inputs.smoothed[sampled], axis=0) == 0).any():
        names = quoted(job.estimate.area_covariates, flat)
        raise job.refusal(f"{names} is the same in every sampled domain. Remove it.")


def choose_index(job: Job, design: NestedDesign, sample: Statistics) -> Index | None:
    """From the mixed model's residuals, and again once a first index has freed the slopes."""
    covariates, sampled = job.inputs.smoothed, design.sampled
    if covariates is None or not job.keys(UnitKeys).single_index:
        return None
    _require_direction(job, covariates[sampled])
    smoother: Smoother = Constant(sampled, design.groups)
    for _ in range(2):
        residuals, weights = _levels(design, sample, fit_nested(design, sample, smoother))
        index = Index(covariates, *fit_index(covariates[sampled], residuals[0], weights[0]))
        smoother = index.smoother(sampled, INDEX_PILOT_BANDWIDTH)
    return index


def index_parameters(job: Job, directions: Floats) -> dict[str, Floats]:
    """(...) by name, from (..., q)."""
    names = job.estimate.area_covariates
    return {f"index:{name}": directions[..., k] for k, name in enumerate(names)}


def _levels(design: NestedDesign, sample: Statistics, fit: NestedFit) -> tuple[Floats, Floats]:
    return residual_means(design, sample, fit.slopes), group_weights(design, fit.ratio)


def _require_direction(job: Job, covariates: Floats) -> None:
    groups, count = covariates.shape
    if groups < (fewest := GROUPS_PER_PARAMETER * (count + 1)):
        raise job.refusal(
            f"an index of {count} covariates needs {fewest} sampled domains, and there are "
            f"{groups}. Use fewer `area_covariates`, or the mixed model.",
        )
    if np.linalg.eigvalsh(np.corrcoef(covariates.T))[0] < 1e-8:
        raise job.refusal(
            "over the sampled domains one of the `area_covariates` follows from the others, so "
            "the index is not determined. Remove it.",
        )

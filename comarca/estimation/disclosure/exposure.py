"""Whose responses a model's figures would give away, and how far the remedy has to reach.

A model's figure for a domain can be inverted to its respondents' mean. So the model is fitted again
without the respondents of the exposed domains, and those domains get that fit's figure.

The other domains' figures still carry one sum over the exposed ones for each coefficient: area
effects add up to zero. That is harmless if many domains are exposed. If few are, either the refit
also leaves out some respondents whom no reader can guess, which blurs the coefficients, or, where a
reader could get the true ones all the same, every figure comes from the refit.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comarca.estimation.borrowing.periods import period_jobs
from comarca.estimation.chain.areas import grouping_by
from comarca.estimation.chain.dominance import contributors, is_dominated
from comarca.estimation.chain.flags import has_few_respondents
from comarca.estimation.chain.inputs import Grouping
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Bools, Ints
from comarca.schemas.estimate import EstimateSpec

# Each adds about as much noise to the sum of the effects as one exposed respondent adds signal.
COVER = 12
_EFFECT_KEYS = ("effect_level", "region_effect")
_ISOLATED = 0.9  # leverage


@dataclass(frozen=True, repr=False)
class Exposure:
    by_period: Bools  # (T, A) exposed; the last period is the published one
    is_few: bool  # some sum over the exposed domains singles one out
    is_whole: bool  # every figure must come from the refit

    @property
    def areas(self) -> Bools:
        """(A,) in any period, since a figure draws on all of them."""
        return np.asarray(self.by_period.any(axis=0))


def exposed_areas(job: Job) -> Bools:
    """(A,) with too few respondents or households, or dominated by a few."""
    counts = np.bincount(contributors(job)[0], minlength=job.domain_count)
    households = job.areas.sums(counts.astype(float))
    has_few_households = (households > 0) & (households < job.quality.confidential_respondents)
    if job.estimate.is_area_level:
        return has_few_respondents(job)
    return has_few_respondents(job) | has_few_households | is_dominated(job)


def exposed_codes(job: Job) -> list[str]:
    """In any period that the estimate uses."""
    is_exposed = np.any([exposed_areas(own) for own in period_jobs(job)], axis=0)
    return [job.areas.codes[k] for k in np.flatnonzero(is_exposed)]


def exposure_of(job: Job, has_direct_twin: bool) -> Exposure:
    """`has_direct_twin`: the release also gives the direct estimates of this response."""
    estimate, periods = job.estimate, period_jobs(job)
    areas = np.stack([exposed_areas(own) for own in periods])
    exposed = areas[:, : job.domain_count]
    is_few = any(
        not is_mixed(own, domains, ()) or _is_isolated(own, domains)
        for own, domains in zip(periods, exposed, strict=True)
        if domains.any()
    )
    # Ensembles are made of all the domains together. A delivery of direct estimates may be public.
    is_solvable = estimate.is_area_level or estimate.ensemble != "none"
    is_solvable |= len(periods) > 1  # whose earlier direct estimates other releases give
    is_solvable |= has_direct_twin and shows_directs(estimate)
    is_whole = is_few and is_solvable
    if estimate.benchmark:
        targets = [grouping_by(job.inputs.domains, estimate.benchmark)]
        is_whole |= not all(is_mixed(job, domains, targets) for domains in exposed)
    return Exposure(areas, is_few, is_whole)


def shows_directs(estimate: EstimateSpec) -> bool:
    """Whether a reader can go from its figures to direct estimates, or to sums of those.

    A unit covariate prevents it, since its means in the sample are not handed out.
    """
    return bool(estimate.benchmark) or not (estimate.offer.fits_units and estimate.covariates)


def has_direct_twin(estimate: EstimateSpec, estimates: Sequence[EstimateSpec]) -> bool:
    return any(e.offer.is_design_based and e.response == estimate.response for e in estimates)


def is_mixed(job: Job, exposed: Bools, groupings: Sequence[Grouping]) -> bool:
    """Whether every sum over the groupings' areas has no exposed domain, or enough of them."""
    cells = np.stack([np.zeros(job.domain_count), *(g.of_domain for g in groupings)], axis=1)
    counts = np.unique(cells[exposed], axis=0, return_counts=True)[1]
    return bool((counts > max(job.quality.confidential_respondents, 2)).all())


def _is_isolated(job: Job, exposed: Bools) -> bool:
    """Whether the covariates, or the larger areas with an effect, single an exposed domain out."""
    inputs, estimate = job.inputs, job.estimate
    groupings = inputs.domains.groupings
    with_effect = {*groupings} & {getattr(estimate, key, None) for key in _EFFECT_KEYS}
    if not is_mixed(job, exposed, [groupings[name] for name in with_effect]):
        return True
    known = [part[exposed] for part in (inputs.means, inputs.smoothed) if part is not None]
    design = np.nan_to_num(np.hstack([np.ones((int(exposed.sum()), 1)), *known]))
    design /= np.abs(design).max(axis=0).clip(min=1e-300)
    basis, sizes, _ = np.linalg.svd(design, full_matrices=False)
    leverage = (basis[:, sizes > 1e-9 * sizes[0]] ** 2).sum(axis=1)
    return bool(leverage.max() > _ISOLATED)


def kept_rows(job: Job, exposure: Exposure) -> list[Bools]:
    """For each period, the rows of its sample that the refit uses."""
    periods = zip(period_jobs(job), exposure.by_period, strict=True)
    kept: list[Bools] = [~exposed[own.inputs.sample.domain] for own, exposed in periods]
    if exposure.is_few and not exposure.is_whole:
        kept[-1][_cover(job, kept[-1])] = False
    return kept


def _cover(job: Job, kept: Bools) -> Ints:
    """One respondent each from some domains that can spare one, drawn with the data as the key."""
    sample = job.inputs.sample
    key = hashlib.sha256(sample.y[kept].tobytes() + sample.x[kept].tobytes()).digest()
    random = np.random.default_rng(int.from_bytes(key))
    can_spare = (job.sample_sizes > job.quality.confidential_respondents) & ~job.is_census
    rows = random.permutation(np.flatnonzero(kept & can_spare[sample.domain]))
    firsts = rows[np.unique(sample.domain[rows], return_index=True)[1]]
    return random.permutation(firsts)[:COVER]

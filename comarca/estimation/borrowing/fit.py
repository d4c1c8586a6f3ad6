"""From an estimate's keys to a fitted model, and what is kept of it."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from comarca.estimation.borrowing.findings import describe_borrowing
from comarca.estimation.borrowing.periods import compared_periods, positions_of
from comarca.estimation.borrowing.regression import Regression
from comarca.estimation.chain.findings import Findings
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Bools, Floats
from comarca.methods.borrowing.breaks import Discount, with_breaks
from comarca.methods.borrowing.effects import Effects
from comarca.methods.borrowing.equations import Observations
from comarca.methods.borrowing.fields import Autoregressive, Field, Intrinsic, Regions
from comarca.methods.borrowing.fitting import Method, Renewal, Search, fit_effects
from comarca.methods.borrowing.posterior import posterior_of

FEWEST_REGIONS = 3


@dataclass(frozen=True, repr=False)
class Problem:
    """What a family hands over."""

    regression: Regression
    observations: Observations
    unit: float  # about the variance of y around the regression
    is_trusted: Bools  # (D, T) samples large enough to show a break
    discount: Discount
    renew: Renewal | None = None
    figures: tuple[str, ...] = ("",)  # the K names, where a domain has several in a period


@dataclass(frozen=True, repr=False)
class Borrowed:
    """On the model's scale."""

    mean: Floats  # (D, T, K)
    covariance: Floats  # (D, T, K, T, K) of its errors
    synthetic: Floats  # (D, K) the regression alone, in the published period
    draws: dict[int, Floats]  # (S, D, K) joint draws, for the published and the compared periods
    findings: Findings

    def variance(self, period: int) -> Floats:
        """(D, K, K)"""
        return self.covariance[:, period, :, period]


def borrow(job: Job, problem: Problem, draws: int) -> Borrowed:
    data, figures = problem.observations, len(problem.figures)
    search = Search(_effects(job, figures), cast(Method, job.estimate.method), problem.unit)
    try:
        fit = fit_effects(search, data, renew=problem.renew)
        fit, breaks = with_breaks(fit, problem.is_trusted, problem.discount, problem.renew)
        posterior = posterior_of(fit, job.stream("probes"), problem.renew)
    except np.linalg.LinAlgError:
        raise job.refusal(
            "the model's equations are singular. Check for covariates that nearly repeat each "
            "other, and for sampling variances that are all but zero."
        ) from None
    shape = (job.domain_count, len(positions_of(job)), figures)
    periods = [*(k for k in compared_periods(job).values() if k is not None), shape[1] - 1]
    drawn = {}
    if draws:
        cells = np.add.outer(np.array(periods) * figures, np.arange(figures)).ravel()
        every = posterior.draws(cells, draws, job.stream("effects"))
        drawn = dict(zip(periods, np.split(every, len(periods), axis=2), strict=True))
    return Borrowed(
        posterior.mean.reshape(shape),
        posterior.covariance.reshape(*shape, *shape[1:]),
        data.x[:, -figures:] @ fit.equations.solution.coefficients[:, 0],
        drawn,
        describe_borrowing(job, problem.regression, problem.figures, fit, posterior, breaks),
    )


def _effects(job: Job, figures: int) -> Effects:
    estimate, pairs, fields = job.estimate, job.inputs.neighbours, dict[str, Field]()
    if estimate.space != "none":
        if pairs is None:
            raise job.refusal("`space` needs to know which domains touch. Add [neighbours].")
        kind = Intrinsic if estimate.space == "bym2" else Autoregressive
        fields["spatial"] = kind(pairs, job.domain_count)
    if estimate.region_effect:
        regions = job.inputs.domains.groupings[estimate.region_effect]
        if not FEWEST_REGIONS <= len(regions.labels) < job.domain_count:
            raise job.refusal(
                f"`{estimate.region_effect}` has {len(regions.labels):,} values, and a region "
                f"effect needs at least {FEWEST_REGIONS}, and fewer than there are domains. Name "
                "other larger areas, or list a few of them as a categorical covariate."
            )
        fields["region"] = Regions(regions.of_domain)
    has_ridge = estimate.penalty == "ridge"
    return Effects(
        positions_of(job), estimate.time, estimate.period_scales, figures, fields, has_ridge
    )

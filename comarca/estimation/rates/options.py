"""What `beta_binomial`, `logit_normal` and `multinomial` take and give."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from comarca.estimation.borrowing.options import (
    EVERY_WAY,
    OVER_TIME,
    borrowing_conflicts,
    borrowing_words,
)
from comarca.schemas.declaration import SIMULTANEOUS, Declaration, Offer, When, always
from comarca.schemas.estimate import MOST_REPLICATES, EnsembleName, EstimateSpec
from comarca.schemas.indicators import CHANGE, INDICATORS, PERCENTILE

_ENSEMBLES: tuple[EnsembleName, ...] = ("none", "simultaneous", "constrained")
_REGRESSION = always(
    "covariates", "categorical", "area_covariates", "logit", "benchmark", "prior", "draws"
)
_COUNTS_BY_STATUS = When[Any](
    "with `register_status` and `trials`", lambda e: bool(e.register_status and e.trials)
)


class RateKeys(EstimateSpec):
    prior: Literal["weak", "gamma"] = "weak"
    draws: int = Field(4000, ge=100, le=MOST_REPLICATES)
    interval: Literal["averaged", "conditional", "finite_population"] = "averaged"


def _beta_binomial(estimate: RateKeys) -> Offer:
    is_bayes = estimate.fit == "bayes"
    return Offer(
        f"{__package__}.beta_binomial",
        fits=("ml", "moments", "bayes"),
        ensembles=(*_ENSEMBLES, "triple_goal") if is_bayes else _ENSEMBLES,
        has_formula=True,
        is_rate=True,
    )


def _bayesian(
    estimate: RateKeys, ensembles: tuple[EnsembleName, ...], has_categories: bool
) -> Offer:
    return Offer(
        f"{__package__}.{'borrowed' if estimate.borrows else estimate.model}",
        words=borrowing_words(estimate),
        fits=("bayes",),
        ensembles=(*ensembles, "triple_goal"),
        has_formula=True,
        is_rate=True,
        has_categories=has_categories,
    )


def _logit_normal(estimate: RateKeys) -> Offer:
    if estimate.register_status is None:
        return _bayesian(estimate, _ENSEMBLES, has_categories=False)
    # A domain has two effects, so there is no one law whose quantiles it could be given.
    offer = _bayesian(estimate, ("none", "constrained"), has_categories=False)
    return replace(offer, module=f"{__package__}.by_status", words=("by register status",))


def _status_conflicts(estimate: RateKeys) -> Iterator[str]:
    if estimate.register_status is None:
        return
    if estimate.borrows:
        yield (
            "`register_status` does not go with `time`, `space`, `region_effect` or `penalty`, "
            "which have one effect per domain. Use the status's rate as a covariate there."
        )
    if estimate.offset or estimate.prior != "weak":
        yield (
            '`register_status` does not go with `offset` or prior = "gamma": its two rates have '
            "their own intercepts, and may lie near 0 and 1. Remove them."
        )
    if estimate.trials and not (estimate.status_trials and estimate.status_successes):
        yield (
            "with counts, `register_status` needs `status_trials`, the respondents who have the "
            "status, and `status_successes`, the successes among those. Name both columns."
        )
    if estimate.register_status == estimate.response:
        yield "`register_status` names the response. Name the register's own variable."


def _conflicts(estimate: RateKeys) -> Iterator[str]:
    yield from borrowing_conflicts(estimate)
    yield from _status_conflicts(estimate)
    if estimate.borrows and estimate.prior != "weak":
        yield (
            'prior = "gamma" does not go with `time`, `space`, `region_effect` or `penalty`: it '
            "piles up at a variance of zero, and these fits need a mode. Remove `prior`."
        )
    for name in estimate.ratios:
        if (
            name in INDICATORS
            or PERCENTILE.fullmatch(name)
            or CHANGE.fullmatch(name)
            or "=" in name
        ):
            yield f"the ratio `{name}` is named like an indicator. Give it a name of its own."


BETA_BINOMIAL = Declaration(
    "beta_binomial",
    RateKeys,
    _beta_binomial,
    {
        **always("trials", "benchmark"),
        "order_statistics": SIMULTANEOUS,
        "prior": When('with fit = "bayes"', lambda e: e.method == "bayes"),
        "draws": When(
            'with fit = "bayes" or mse = "analytic"',
            lambda e: e.method == "bayes" or e.uncertainty == "analytic",
        ),
        "interval": When(
            'fitted by ml or moments, with mse = "analytic"',
            lambda e: e.method != "bayes" and e.uncertainty == "analytic",
        ),
    },
)
LOGIT_NORMAL = Declaration(
    "logit_normal",
    RateKeys,
    _logit_normal,
    {
        **_REGRESSION,
        **always("trials", "offset", "register_status"),
        **EVERY_WAY,
        "order_statistics": SIMULTANEOUS,
        **dict.fromkeys(("status_trials", "status_successes"), _COUNTS_BY_STATUS),
    },
    _conflicts,
)
MULTINOMIAL = Declaration(
    "multinomial",
    RateKeys,
    lambda estimate: _bayesian(estimate, ("none",), has_categories=True),
    _REGRESSION | always("ratios") | OVER_TIME,
    _conflicts,
)

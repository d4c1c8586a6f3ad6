"""What `fixed`, `mixed` and `semiparametric` take and give."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from statistics import geometric_mean
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from comarca.schemas.declaration import SIMULTANEOUS, Declaration, Offer, When, always
from comarca.schemas.estimate import LINEAR_PREDICTOR, NATION, EnsembleName, EstimateSpec, FitName

Bandwidth = Annotated[float, Field(ge=0)]

_FITS: dict[str, tuple[FitName, ...]] = {
    "fixed": (),
    "mixed": ("reml", "ml", "moments"),
    "semiparametric": ("reml", "ml"),
}
_ENSEMBLES: tuple[EnsembleName, ...] = ("none", "simultaneous", "rescaled", "constrained")


class UnitKeys(EstimateSpec):
    link: Literal["identity", "logit", "log"] = "identity"
    weighted: bool | None = None
    cluster_effect: bool | None = None
    bandwidth: Literal["auto"] | Bandwidth | tuple[Bandwidth, ...] = "auto"
    single_index: bool = False
    additive: bool = False
    random_effect: bool = True
    sweep: tuple[Bandwidth, ...] | None = None

    @field_validator("bandwidth", "sweep", mode="before")
    @classmethod
    def _infinity_in_words(cls, value: Any) -> Any:
        """JSON has no infinity, so manifests and Python callers may spell it."""
        if isinstance(value, tuple):
            return tuple(cls._infinity_in_words(item) for item in value)
        return float("inf") if value in ("inf", "Infinity") else value

    @property
    def has_area_effect(self) -> bool:
        return self.random_effect and self.model != "fixed"

    @property
    def given_bandwidth(self) -> float | None:
        """Of a list, the geometric mean of the finite ones. The sweep scales them together."""
        if not isinstance(self.bandwidth, tuple):
            return None if self.bandwidth == "auto" else self.bandwidth
        finite = [h for h in self.bandwidth if h < inf] or [inf]
        return finite[0] if len(set(finite)) == 1 else geometric_mean(finite)

    @property
    def bandwidth_stretches(self) -> tuple[float, ...] | None:
        """Each area covariate's bandwidth over `given_bandwidth`, where they differ."""
        if not isinstance(self.bandwidth, tuple) or len(set(self.bandwidth)) < 2:
            return None
        return tuple(h / (self.given_bandwidth or 1.0) for h in self.bandwidth)


def _ensembles(estimate: UnitKeys) -> tuple[EnsembleName, ...]:
    if not estimate.has_area_effect:
        return ("none",)
    # The others would force the outlying areas into the law of the rest.
    return ("none", "constrained") if estimate.robust else _ENSEMBLES


def regression_offer(estimate: UnitKeys) -> Offer:
    is_smooth = estimate.model == "semiparametric"
    linear = Offer(
        f"{__package__}.linear",
        words=("robust", LINEAR_PREDICTOR) if estimate.robust else (LINEAR_PREDICTOR,),
        fits=_FITS[estimate.model],
        ensembles=_ensembles(estimate),
        takes_predictor=True,
        has_formula=not (estimate.is_adjusted or is_smooth or estimate.robust),
        has_residuals=True,
        fits_units=True,
        smooths_area_covariates=is_smooth,
        needs_cells=bool(estimate.smooth_covariates),
    )
    if estimate.link == "identity":
        return linear
    return replace(
        linear,
        module=f"{__package__}.{'logit' if estimate.link == 'logit' else 'counts'}.model",
        words=(f"{estimate.link} link",),
        fits=("ml",),
        ensembles=[name for name in linear.ensembles if name != "rescaled"],
        takes_predictor=False,
        has_formula=False,
        has_residuals=False,
        has_cheap_replicates=False,
        is_rate=estimate.link == "logit",
        needs_cells=estimate.trials is None,
    )


def _conflicts(estimate: UnitKeys) -> Iterator[str]:
    if estimate.model == "semiparametric" and not estimate.area_covariates:
        yield "semiparametric needs `area_covariates` to smooth over. Name one, or use mixed."
    if estimate.effect_level == NATION:
        yield "one national effect is the intercept. Set `effect_level` to a column of regions."
    yield from _smoothing_conflicts(estimate)


def _smoothing_conflicts(estimate: UnitKeys) -> Iterator[str]:
    count, smooth = len(estimate.area_covariates), estimate.smooth_covariates
    if isinstance(listed := estimate.bandwidth, tuple):
        if estimate.single_index:
            yield "an index has one bandwidth. Give `bandwidth` as one number."
        elif len(listed) != count:
            yield f"`bandwidth` lists {len(listed)} for {count} area covariates. Give one for each."
        elif 0 in listed and any(listed):
            yield "one bandwidth of 0 gives the fixed model, whatever the rest. Set bandwidth = 0."
    if estimate.single_index and count < 2:
        yield "`single_index` combines two or more `area_covariates`. Add one, or remove it."
    if estimate.single_index and estimate.additive:
        yield "`single_index` and `additive` are two forms of η. Keep one."
    if len(set(smooth)) < len(smooth) or any(":" in name for name in smooth):
        yield "`smooth_covariates` takes single columns, each once. Put `a:b` in `covariates`."
    if smooth and (estimate.trials or estimate.offer.needs_margins):
        yield "`smooth_covariates` needs each unit's value, and here are only counts. Remove it."


_IDENTITY = When[UnitKeys]("with the identity link", lambda e: e.link == "identity")
_LINEAR = When[UnitKeys](
    "with the linear predictor and the identity link",
    lambda e: e.predictor == LINEAR_PREDICTOR and e.link == "identity",
)
_ALL: dict[str, When[UnitKeys] | None] = {
    **always("covariates", "categorical", "smooth_covariates", "link", "benchmark"),
    "weighted": When("with the identity or the log link", lambda e: e.link != "logit"),
    "cluster_effect": When("with a row for each respondent", lambda e: not e.is_area_level),
    "trials": When('with link = "logit"', lambda e: e.link == "logit"),
}
_RANDOM = {
    **_ALL,
    "order_statistics": SIMULTANEOUS,
    "effect_law": When[UnitKeys](
        'with ensemble = "simultaneous" and the identity link',
        lambda e: e.ensemble == "simultaneous" and e.link == "identity",
    ),
}

FIXED = Declaration("fixed", UnitKeys, regression_offer, _ALL, _conflicts)
MIXED = Declaration(
    "mixed",
    UnitKeys,
    regression_offer,
    {**_RANDOM, "area_covariates": None, "effect_level": _IDENTITY, "robust": _LINEAR},
    _conflicts,
)
SEMIPARAMETRIC = Declaration(
    "semiparametric",
    UnitKeys,
    regression_offer,
    {
        **_RANDOM,
        **always("area_covariates", "bandwidth", "additive", "single_index", "random_effect"),
        "sweep": _LINEAR,
    },
    _conflicts,
)

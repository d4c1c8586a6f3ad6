"""What `fixed`, `mixed` and `semiparametric` take and give."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from comarca.schemas.declaration import Declaration, Offer, When, always
from comarca.schemas.estimate import LINEAR_PREDICTOR, NATION, EnsembleName, EstimateSpec, FitName

Bandwidth = Annotated[float, Field(ge=0)]

_FITS: dict[str, tuple[FitName, ...]] = {
    "fixed": (),
    "mixed": ("reml", "ml", "moments"),
    "semiparametric": ("reml", "ml"),
}
_ENSEMBLES: tuple[EnsembleName, ...] = ("none", "simultaneous", "rescaled", "constrained")


class UnitKeys(EstimateSpec):
    link: Literal["identity", "logit"] = "identity"
    weighted: bool | None = None
    cluster_effect: bool | None = None
    bandwidth: Literal["auto"] | Bandwidth = "auto"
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


def regression_offer(estimate: UnitKeys) -> Offer:
    is_smooth = estimate.model == "semiparametric"
    linear = Offer(
        f"{__package__}.linear",
        words=(LINEAR_PREDICTOR,),
        fits=_FITS[estimate.model],
        ensembles=_ENSEMBLES if estimate.has_area_effect else ("none",),
        takes_predictor=True,
        has_formula=not (estimate.is_adjusted or is_smooth),
        has_residuals=True,
        fits_units=True,
        smooths_area_covariates=is_smooth,
    )
    if estimate.link == "identity":
        return linear
    return replace(
        linear,
        module=f"{__package__}.logit.model",
        words=("logit link",),
        fits=("ml",),
        ensembles=[name for name in linear.ensembles if name != "rescaled"],
        takes_predictor=False,
        has_formula=False,
        has_residuals=False,
        has_cheap_replicates=False,
        is_rate=True,
        needs_cells=estimate.trials is None,
    )


def _conflicts(estimate: UnitKeys) -> Iterator[str]:
    if estimate.model == "semiparametric" and not estimate.area_covariates:
        yield "semiparametric needs `area_covariates` to smooth over. Name one, or use mixed."
    if estimate.effect_level == NATION:
        yield "one national effect is the intercept. Set `effect_level` to a column of regions."


_IDENTITY = When[UnitKeys]("with the identity link", lambda e: e.link == "identity")
_ALL: dict[str, When[UnitKeys] | None] = {
    **always("covariates", "categorical", "link", "benchmark"),
    "weighted": _IDENTITY,
    "cluster_effect": When("with a row for each respondent", lambda e: not e.is_area_level),
    "trials": When('with link = "logit"', lambda e: e.link == "logit"),
}

FIXED = Declaration("fixed", UnitKeys, regression_offer, _ALL, _conflicts)
MIXED = Declaration(
    "mixed",
    UnitKeys,
    regression_offer,
    {**_ALL, "area_covariates": None, "effect_level": _IDENTITY},
    _conflicts,
)
SEMIPARAMETRIC = Declaration(
    "semiparametric",
    UnitKeys,
    regression_offer,
    {
        **_ALL,
        **always("area_covariates", "bandwidth", "additive", "random_effect"),
        "sweep": When(
            "with the linear predictor and the identity link",
            lambda e: e.predictor == LINEAR_PREDICTOR and e.link == "identity",
        ),
    },
    _conflicts,
)

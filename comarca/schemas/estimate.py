"""The keys of an `[[estimate]]` that several stages read. Each family of models adds its own."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, model_validator

from comarca.schemas.declaration import Offer
from comarca.schemas.section import Section, Text

MOST_REPLICATES = 100_000
NATION = "nation"
LINEAR_PREDICTOR = "linear"

FitName = Literal["reml", "ml", "moments", "bayes"]
TransformName = Literal["log", "box_cox", "log_shift", "arcsine", "none"]
EnsembleName = Literal["none", "simultaneous", "rescaled", "constrained", "triple_goal"]
MseName = Literal["analytic", "bootstrap", "residual_bootstrap", "none"]


class RatioSpec(Section):
    """A ratio of sums of categories' shares, such as the unemployment rate."""

    numerator: tuple[Text, ...] = Field(min_length=1)
    denominator: tuple[Text, ...] = Field(min_length=1)


class EstimateSpec(Section):
    # Only the class that joins all families' keys ever validates anything.
    model_config = ConfigDict(defer_build=True)

    name: Text
    model: str
    response: Text | tuple[Text, ...]
    success: str | int | bool | None = None
    variance: Text | None = None
    trials: Text | None = None
    sample_size: Text | None = None
    covariates: tuple[Text, ...] = ()
    smooth_covariates: tuple[Text, ...] = ()
    categorical: tuple[Text, ...] = ()
    area_covariates: tuple[Text, ...] = ()
    logit: tuple[Text, ...] = ()
    offset: Text | None = None
    covariate_variances: dict[Text, Text] = Field(default_factory=dict)
    register_status: Text | None = None
    status_trials: Text | None = None
    status_successes: Text | None = None

    fit: FitName | None = None
    robust: bool = False
    effect_level: Text | None = None
    predictor: str = LINEAR_PREDICTOR
    transform: TransformName | None = None

    indicators: tuple[Text, ...] = Field(("mean",), min_length=1)
    ratios: dict[Text, RatioSpec] = Field(default_factory=dict)
    poverty_line: float | None = Field(None, gt=0, allow_inf_nan=False)
    ensemble: EnsembleName = "none"
    effect_law: Literal["normal", "student"] = "normal"
    order_statistics: Literal["quantiles", "expected"] | None = None
    aggregate: tuple[Text, ...] = ()
    benchmark: Text | None = None

    time: Literal["none", "ar1", "random_walk"] = "none"
    periods: int | None = Field(None, ge=2)
    period_effects: bool = True
    period_scales: bool = True
    sampling_correlation: tuple[Annotated[float, Field(gt=-1, lt=1)], ...] | None = None
    changes: tuple[Annotated[int, Field(ge=1, le=1000)], ...] = ()
    space: Literal["none", "bym2", "sar"] = "none"
    region_effect: Text | None = None
    penalty: Literal["none", "ridge"] = "none"

    mse: MseName | None = None
    trust_model: bool = False
    replicates: int = Field(200, ge=2, le=MOST_REPLICATES)

    @model_validator(mode="before")
    @classmethod
    def _smooth_ones_are_covariates(cls, table: Any) -> Any:
        """They need not be named twice. Wrong types are left to the fields' own checks."""
        if not isinstance(table, Mapping) or not table.get("smooth_covariates"):
            return table
        plain, smooth = table.get("covariates", ()), table["smooth_covariates"]
        if not (isinstance(plain, list | tuple) and isinstance(smooth, list | tuple)):
            return table
        return {**table, "covariates": (*plain, *(name for name in smooth if name not in plain))}

    @property
    def offer(self) -> Offer:
        """What its model makes of these keys. The table of models supplies it."""
        raise NotImplementedError

    @property
    def is_area_level(self) -> bool:
        """Whether the survey has one row per domain."""
        return bool(self.variance or self.trials) or isinstance(self.response, tuple)

    @property
    def borrows(self) -> bool:
        """Whether a model of areas goes beyond independent effects and free slopes."""
        return {self.time, self.space, self.penalty} != {"none"} or bool(self.region_effect)

    @property
    def is_adjusted(self) -> bool:
        """Whether anything follows the prediction of the domains."""
        return self.ensemble != "none" or bool(self.benchmark or self.aggregate)

    @property
    def expects_order_statistics(self) -> bool:
        """By default under the Student law, whose quantiles fall far short at the ends."""
        if self.order_statistics is None:
            return self.effect_law == "student"
        return self.order_statistics == "expected"

    @property
    def needs_binary_response(self) -> bool:
        binomial = self.offer.is_rate and not self.offer.has_categories
        return (binomial and self.trials is None) or self.success is not None

    @property
    def grouping_columns(self) -> tuple[str, ...]:
        """The columns that group domains into larger areas."""
        named = (*self.aggregate, self.benchmark, self.effect_level, self.region_effect)
        return tuple(dict.fromkeys(name for name in named if name and name != NATION))

    @property
    def method(self) -> FitName:
        """`fit`, or its default. A model without a choice counts as fitted by REML."""
        return self.fit or next(iter(self.offer.fits), "reml")

    @property
    def scale(self) -> TransformName:
        """`transform`, or its default."""
        return self.transform or self.offer.transforms[0]

    @property
    def uncertainty(self) -> MseName:
        """`mse`, or its default."""
        return self.mse or ("analytic" if self.offer.has_formula else "bootstrap")

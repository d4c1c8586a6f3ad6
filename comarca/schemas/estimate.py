"""One `[[estimate]]` of the spec: its keys, and the defaults that depend on other keys."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from comarca.schemas.section import Section, Text

MOST_REPLICATES = 100_000
NATION = "nation"

ModelName = Literal[
    "mixed",
    "direct",
    "fixed",
    "semiparametric",
    "fay_herriot",
    "beta_binomial",
    "logit_normal",
    "multinomial",
]
FitName = Literal["reml", "ml", "moments", "bayes"]
PredictorName = Literal[
    "linear",
    "plug_in",
    "percentile_adjusted",
    "frequency_calibrated",
    "empirical_best",
    "quantile_mapped",
]
TransformName = Literal["log", "box_cox", "log_shift", "arcsine", "none"]
EnsembleName = Literal["none", "simultaneous", "rescaled", "constrained", "triple_goal"]
MseName = Literal["analytic", "bootstrap", "residual_bootstrap", "none"]
Bandwidth = Annotated[float, Field(ge=0)]
Percent = Annotated[int, Field(ge=1, le=99)]

UNIT_MODELS = ("fixed", "mixed", "semiparametric")
RATE_MODELS = ("beta_binomial", "logit_normal", "multinomial")


class RatioSpec(Section):
    """A ratio of sums of a multinomial's shares, such as the unemployment rate."""

    numerator: tuple[Text, ...] = Field(min_length=1)
    denominator: tuple[Text, ...] = Field(min_length=1)


class EstimateSpec(Section):
    name: Text
    model: ModelName = "mixed"
    response: Text | tuple[Text, ...]
    success: str | int | bool | None = None
    variance: Text | None = None
    trials: Text | None = None
    sample_size: Text | None = None

    covariates: tuple[Text, ...] = ()
    categorical: tuple[Text, ...] = ()
    area_covariates: tuple[Text, ...] = ()
    logit: tuple[Text, ...] = ()
    offset: Text | None = None

    fit: FitName | None = None
    link: Literal["identity", "logit"] = "identity"
    weighted: bool = False
    effect_level: Text | None = None
    bandwidth: Literal["auto"] | Bandwidth = "auto"
    additive: bool = False
    random_effect: bool = True
    sweep: tuple[Bandwidth, ...] | None = None
    smooth_variances: Literal["auto", "all", "none"] = "auto"
    prior: Literal["weak", "gamma"] = "weak"
    draws: int = Field(4000, ge=100, le=MOST_REPLICATES)

    predictor: PredictorName = "linear"
    transform: TransformName | None = None
    percentiles: tuple[Percent, Percent] = (1, 99)
    ratio_correction: bool = False
    calibration: Literal["raking", "linear"] = "raking"
    outlier_fence: bool = True

    indicators: tuple[Text, ...] = Field(("mean",), min_length=1)
    ratios: dict[Text, RatioSpec] = Field(default_factory=dict)
    poverty_line: float | None = Field(None, gt=0, allow_inf_nan=False)

    ensemble: EnsembleName = "none"
    aggregate: tuple[Text, ...] = ()
    benchmark: Text | None = None

    mse: MseName | None = None
    interval: Literal["averaged", "conditional", "finite_population"] = "averaged"
    replicates: int = Field(200, ge=2, le=MOST_REPLICATES)

    @field_validator("bandwidth", "sweep", mode="before")
    @classmethod
    def _infinity_in_words(cls, value: Any) -> Any:
        """JSON has no infinity, so manifests and Python callers may spell it."""
        if isinstance(value, tuple):
            return tuple(cls._infinity_in_words(item) for item in value)
        return float("inf") if value in ("inf", "Infinity") else value

    @property
    def is_area_level(self) -> bool:
        """Whether the survey has one row per domain."""
        return bool(self.variance or self.trials) or isinstance(self.response, tuple)

    @property
    def needs_binary_response(self) -> bool:
        binomial = self.model in ("beta_binomial", "logit_normal") or self.link == "logit"
        return (binomial and self.trials is None) or self.success is not None

    @property
    def needs_cells(self) -> bool:
        """Whether it predicts unit by unit over the register."""
        if self.link == "logit":
            return self.trials is None
        return self.predictor not in ("linear", "frequency_calibrated")

    @property
    def grouping_columns(self) -> tuple[str, ...]:
        """The columns that group domains into larger areas."""
        named = (*self.aggregate, self.benchmark, self.effect_level)
        return tuple(dict.fromkeys(name for name in named if name and name != NATION))

    @property
    def method(self) -> FitName:
        """`fit`, or its default."""
        if self.fit is not None:
            return self.fit
        if self.model in ("logit_normal", "multinomial"):
            return "bayes"
        return "ml" if self.model == "beta_binomial" or self.link == "logit" else "reml"

    @property
    def scale(self) -> TransformName:
        """`transform`, or its default."""
        if self.transform is not None:
            return self.transform
        return "none" if self.predictor in ("linear", "quantile_mapped") else "log"

    @property
    def has_formula(self) -> bool:
        """Whether a formula or a posterior gives the MSE of the whole chain."""
        if self.model == "direct" or self.method == "bayes":
            return True
        if self.model == "beta_binomial":
            return self.benchmark is None
        adjusted = self.ensemble != "none" or self.benchmark or self.aggregate
        nonlinear = self.predictor != "linear" or self.link == "logit"
        return not (adjusted or nonlinear or self.model == "semiparametric")

    @property
    def uncertainty(self) -> MseName:
        """`mse`, or its default."""
        return self.mse or ("analytic" if self.has_formula else "bootstrap")

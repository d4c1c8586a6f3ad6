"""What the predictors of whole distributions take and give. Each builds on a unit-level fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from comarca.estimation.unit_level.options import UnitKeys, regression_offer
from comarca.schemas.declaration import Declaration, Offer, When, always
from comarca.schemas.estimate import TransformName
from comarca.schemas.indicators import LINEAR

Percent = Annotated[int, Field(ge=1, le=99)]
Reduction = Annotated[float, Field(gt=0, lt=1)]
Increase = Annotated[float, Field(gt=1, le=1000)]

_WITH_RANDOM_EFFECTS = ("mixed", "semiparametric")
_ANY_FIT = ("fixed", *_WITH_RANDOM_EFFECTS)


class DistributionKeys(UnitKeys):
    percentiles: tuple[Percent, Percent] = (1, 99)
    ratio_correction: bool = False
    calibration: Literal["raking", "linear", "bounded"] = "raking"
    calibration_bounds: tuple[Reduction, Increase] = (0.25, 4.0)
    outlier_fence: bool = True
    zeros: Literal["rule", "two_part"] = "rule"


def _conflicts(estimate: DistributionKeys) -> Iterator[str]:
    if estimate.percentiles[0] >= estimate.percentiles[1]:
        yield "`percentiles` must be [lowest, highest], as [1, 99]."
    if estimate.zeros == "two_part" and estimate.effect_level:
        yield (
            'the logit of zeros = "two_part" has its effects by domain. Remove `effect_level`, '
            "or `zeros`."
        )


def _predictor(
    module: str,
    builds_on: tuple[str, ...],
    transforms: tuple[TransformName, ...],
    takes: Mapping[str, When[DistributionKeys] | None],
    from_margins: bool = False,
) -> Declaration[DistributionKeys]:
    name = module.rpartition(".")[2]

    def offer(estimate: DistributionKeys) -> Offer:
        return replace(
            regression_offer(estimate),
            module=f"{__package__}.{module}",
            words=(name, "two-part zeros") if estimate.zeros == "two_part" else (name,),
            transforms=transforms,
            ensembles=("none",),
            gives_any_indicator=True,
            has_formula=False,
            has_cheap_replicates=False,
            needs_cells=not from_margins,
            needs_margins=from_margins,
        )

    return Declaration(name, DistributionKeys, offer, takes, _conflicts, builds_on)


_OF_A_MEAN = When[DistributionKeys](
    "for means and totals", lambda e: any(name in LINEAR for name in e.indicators)
)
_ZEROS = {
    "zeros": When[DistributionKeys](
        "with a transform that leaves them out, log or box_cox",
        lambda e: e.scale in ("log", "box_cox"),
    )
}

PLUG_IN = _predictor(
    "fitted.plug_in", _ANY_FIT, ("log", "none"), {"ratio_correction": _OF_A_MEAN, **_ZEROS}
)
PERCENTILE_ADJUSTED = _predictor(
    "fitted.percentile_adjusted", _ANY_FIT, ("log",), {**always("percentiles"), **_ZEROS}
)
FREQUENCY_CALIBRATED = _predictor(
    "fitted.frequency_calibrated",
    _ANY_FIT,
    ("log",),
    {
        **always("percentiles", "calibration"),
        **_ZEROS,
        "calibration_bounds": When(
            'with calibration = "bounded"', lambda e: e.calibration == "bounded"
        ),
    },
    from_margins=True,
)
EMPIRICAL_BEST = _predictor(
    "empirical_best", _WITH_RANDOM_EFFECTS, ("log", "box_cox", "log_shift", "none"), _ZEROS
)
QUANTILE_MAPPED = _predictor(
    "quantile_mapped", _WITH_RANDOM_EFFECTS, ("none",), always("outlier_fence")
)

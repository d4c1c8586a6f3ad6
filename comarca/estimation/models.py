"""The table of models and predictors, and the `[[estimate]]` that takes the keys of them all."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import create_model

from comarca.estimation.area_level import options as area_level
from comarca.estimation.direct import options as direct
from comarca.estimation.distributions import options as distributions
from comarca.estimation.rates import options as rates
from comarca.estimation.unit_level import options as unit_level
from comarca.schemas.declaration import Declaration, Offer
from comarca.schemas.estimate import LINEAR_PREDICTOR, EstimateSpec

TABLE: tuple[Declaration[Any], ...] = (
    unit_level.MIXED,
    direct.DIRECT,
    unit_level.FIXED,
    unit_level.SEMIPARAMETRIC,
    area_level.FAY_HERRIOT,
    rates.BETA_BINOMIAL,
    rates.LOGIT_NORMAL,
    rates.MULTINOMIAL,
    distributions.PLUG_IN,
    distributions.PERCENTILE_ADJUSTED,
    distributions.FREQUENCY_CALIBRATED,
    distributions.EMPIRICAL_BEST,
    distributions.QUANTILE_MAPPED,
)
MODELS = {entry.name: entry for entry in TABLE if not entry.builds_on}
PREDICTORS = {entry.name: entry for entry in TABLE if entry.builds_on}

if TYPE_CHECKING:
    _AllKeys = EstimateSpec
else:
    _AllKeys = create_model(
        "_AllKeys",
        # A class must come before those that it extends.
        __base__=tuple(sorted(dict.fromkeys(e.keys for e in TABLE), key=lambda k: -len(k.__mro__))),
        model=(Literal[*MODELS], TABLE[0].name),
        predictor=(Literal[LINEAR_PREDICTOR, *PREDICTORS], LINEAR_PREDICTOR),
    )


class Estimate(_AllKeys):
    @property
    def offer(self) -> Offer:
        return declarations_of(self)[-1].offer(self)


def predictors_of(estimate: EstimateSpec) -> list[str]:
    """Those that its model can take, besides the linear one."""
    if not MODELS[estimate.model].offer(estimate).takes_predictor:
        return []
    return [name for name, entry in PREDICTORS.items() if estimate.model in entry.builds_on]


def declarations_of(estimate: EstimateSpec) -> list[Declaration[Any]]:
    """Its model's, and its predictor's if the two go together."""
    model = MODELS[estimate.model]
    if estimate.predictor != LINEAR_PREDICTOR and estimate.predictor in predictors_of(estimate):
        return [model, PREDICTORS[estimate.predictor]]
    return [model]

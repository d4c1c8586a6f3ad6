"""Which file holds each model. A file's `MODEL` is all that the chain knows of it."""

from importlib import import_module
from typing import Any

from comarca.estimation.model import Model
from comarca.schemas.estimate import UNIT_MODELS, EstimateSpec

# The fixed, mixed and semiparametric fits share their files, one for each way to predict.
FILES = (
    "direct",
    "linear",
    "logit",
    "plug_in",
    "percentile_adjusted",
    "frequency_calibrated",
    "empirical_best",
    "quantile_mapped",
    "fay_herriot",
    "beta_binomial",
    "logit_normal",
    "multinomial",
)
MODULES = {name: f"{__package__}.{name}" for name in FILES}


def model_of(estimate: EstimateSpec) -> Model[Any]:
    name: str = estimate.model
    if estimate.model in UNIT_MODELS:
        name = "logit" if estimate.link == "logit" else estimate.predictor
    model: Model[Any] = import_module(MODULES[name]).MODEL
    return model

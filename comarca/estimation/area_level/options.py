"""What `fay_herriot` takes and gives."""

from collections.abc import Iterator
from typing import Literal

from comarca.schemas.declaration import Declaration, Offer, When, always
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.indicators import ADDITIVE


class AreaKeys(EstimateSpec):
    smooth_variances: Literal["auto", "all", "none"] = "auto"


def _offer(estimate: AreaKeys) -> Offer:
    return Offer(
        f"{__package__}.fay_herriot",
        fits=("reml", "ml", "moments"),
        transforms=("none", "log", "arcsine"),
        ensembles=("none", "simultaneous", "rescaled", "constrained"),
        gives_any_indicator=True,
        has_formula=not estimate.is_adjusted,
        has_residuals=True,
    )


def _conflicts(estimate: AreaKeys) -> Iterator[str]:
    names = estimate.indicators
    if len({"mean" if name == "total" else name for name in names}) > 1:
        yield "fay_herriot fits one indicator (or mean and total). Give each its own [[estimate]]."
    if estimate.aggregate and names[0] not in ADDITIVE:
        yield f"fay_herriot can only aggregate {', '.join(ADDITIVE)}. Remove `aggregate`."


FAY_HERRIOT = Declaration(
    "fay_herriot",
    AreaKeys,
    _offer,
    {
        **always("covariates", "categorical", "area_covariates", "logit", "benchmark"),
        **always("variance", "trials", "smooth_variances"),
        "sample_size": When("with `variance`", lambda e: e.variance is not None),
    },
    _conflicts,
)

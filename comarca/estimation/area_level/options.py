"""What `fay_herriot` takes and gives."""

from collections.abc import Iterator
from typing import Literal

from comarca.estimation.borrowing.options import EVERY_WAY, borrowing_conflicts, borrowing_words
from comarca.schemas.declaration import Declaration, Offer, When, always
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.indicators import ADDITIVE


class AreaKeys(EstimateSpec):
    smooth_variances: Literal["auto", "all", "none"] = "auto"


def _offer(estimate: AreaKeys) -> Offer:
    borrows = estimate.borrows
    return Offer(
        f"{__package__}.{'borrowed' if borrows else 'fay_herriot'}",
        words=borrowing_words(estimate),
        fits=("reml", "ml") if borrows else ("reml", "ml", "moments"),
        transforms=("none", "log", "arcsine"),
        ensembles=("none", "simultaneous", "rescaled", "constrained"),
        gives_any_indicator=True,
        has_formula=borrows or not estimate.is_adjusted,
        has_residuals=not borrows,
    )


def _conflicts(estimate: AreaKeys) -> Iterator[str]:
    yield from borrowing_conflicts(estimate)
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
        **EVERY_WAY,
        "sample_size": When("with `variance`", lambda e: e.variance is not None),
    },
    _conflicts,
)

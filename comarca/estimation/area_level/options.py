"""What `fay_herriot` takes and gives."""

from collections.abc import Iterator
from typing import Literal

from comarca.estimation.borrowing.options import EVERY_WAY, borrowing_conflicts, borrowing_words
from comarca.schemas.declaration import SIMULTANEOUS, Declaration, Offer, When, always
from comarca.schemas.estimate import EnsembleName, EstimateSpec, FitName
from comarca.schemas.indicators import ADDITIVE


class AreaKeys(EstimateSpec):
    smooth_variances: Literal["auto", "all", "none"] = "auto"


def _fits(estimate: AreaKeys) -> tuple[FitName, ...]:
    if estimate.borrows:
        return ("reml", "ml")
    if estimate.covariate_variances:
        return ("moments",)
    return ("ml",) if estimate.robust else ("reml", "ml", "moments")


def _ensembles(estimate: AreaKeys) -> tuple[EnsembleName, ...]:
    # The others would force the outlying areas into the law of the rest.
    if estimate.robust:
        return ("none", "constrained")
    return ("none", "simultaneous", "rescaled", "constrained")


def _offer(estimate: AreaKeys) -> Offer:
    borrows = estimate.borrows
    return Offer(
        f"{__package__}.{'borrowed' if borrows else 'fay_herriot'}",
        words=borrowing_words(estimate) + _form_words(estimate),
        fits=_fits(estimate),
        transforms=("none", "log", "arcsine"),
        ensembles=_ensembles(estimate),
        gives_any_indicator=True,
        has_formula=borrows or not estimate.is_adjusted,
        has_residuals=not borrows,
    )


def _form_words(estimate: AreaKeys) -> list[str]:
    forms = {"robust": estimate.robust, "noisy covariates": estimate.covariate_variances}
    return [word for word, is_chosen in forms.items() if is_chosen]


def _form_conflicts(estimate: AreaKeys) -> Iterator[str]:
    forms = {
        "`robust`": estimate.robust,
        "`covariate_variances`": estimate.covariate_variances,
        'effect_law = "student"': estimate.effect_law == "student",
    }
    for form in (form for form, is_chosen in forms.items() if is_chosen and estimate.borrows):
        yield (
            f"{form} does not go with `time`, `space`, `region_effect` or `penalty`: it is for "
            "independent effects and free slopes. Remove one or the other."
        )
    if estimate.covariate_variances and estimate.robust:
        yield (
            "`robust` does not go with `covariate_variances`: their fits solve different "
            "equations. Keep one."
        )
    if estimate.covariate_variances and estimate.ensemble != "none":
        yield (
            "`ensemble` does not go with `covariate_variances`: the covariates' errors spread the "
            "predictions already, and a stretch would overdo it. Keep one."
        )
    terms = (*estimate.covariates, *estimate.area_covariates)
    crossed = {part for term in terms if ":" in term for part in term.split(":")}
    for name in estimate.covariate_variances:
        if name not in terms or name in crossed or name in estimate.categorical:
            yield (
                f"`covariate_variances` names `{name}`, which must be a covariate of numbers that "
                "is in no interaction. Add it to `area_covariates`, or remove it."
            )


def _conflicts(estimate: AreaKeys) -> Iterator[str]:
    yield from borrowing_conflicts(estimate)
    yield from _form_conflicts(estimate)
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
        **always("variance", "trials", "smooth_variances", "robust", "covariate_variances"),
        **dict.fromkeys(("effect_law", "order_statistics"), SIMULTANEOUS),
        **EVERY_WAY,
        "sample_size": When("with `variance`", lambda e: e.variance is not None),
    },
    _conflicts,
)

"""Whether an estimate's keys have a meaning together, by what its model declares."""

from collections.abc import Collection, Iterator, Sequence

from comarca.errors import suggestion
from comarca.estimation.models import TABLE, declarations_of, predictors_of
from comarca.schemas.estimate import LINEAR_PREDICTOR, EstimateSpec
from comarca.schemas.indicators import ADDITIVE, INDICATORS, LINEAR, PERCENTILE, WITH_POVERTY_LINE

_OF_SOME_MODELS = tuple(dict.fromkeys(key for entry in TABLE for key in entry.takes))
_NARROWING_KEYS = (
    "fit",
    "link",
    "predictor",
    "ensemble",
    "aggregate",
    "benchmark",
    "random_effect",
    "robust",
    "covariate_variances",
    "register_status",
)


def conflicts(estimate: EstimateSpec, own_indicators: Collection[str] = ()) -> list[str]:
    """Why the estimate has no meaning, with the options that would work. Empty if it has one."""
    return [
        *_keys_without_effect(estimate),
        *_unavailable_choices(estimate),
        *_indicator_conflicts(estimate, own_indicators),
        *_variable_conflicts(estimate),
        *_setting_conflicts(estimate),
        *(
            conflict
            for entry in declarations_of(estimate)
            for conflict in entry.conflicts(estimate)
        ),
    ]


def _keys_without_effect(estimate: EstimateSpec) -> Iterator[str]:
    takes = {key: when for entry in declarations_of(estimate) for key, when in entry.takes.items()}
    for key in _OF_SOME_MODELS:
        default = type(estimate).model_fields[key].get_default(call_default_factory=True)
        has_effect = key in takes and ((when := takes[key]) is None or when.holds(estimate))
        # Turning off what is otherwise decided from the data asks for nothing.
        is_idle = getattr(estimate, key) == default
        is_idle |= default is None and getattr(estimate, key) is False
        if not (has_effect or is_idle):
            yield f"`{key}` has no effect here. Remove it: it is for {_takers(key)}."
    if estimate.trust_model and not _has_doubts(estimate):
        yield (
            "`trust_model` has no effect here. Remove it: it is for the MSE of a unit-level "
            "model, and for any model's bootstrap."
        )
    is_one_answer = not (estimate.is_area_level or estimate.offer.has_categories)
    if estimate.success is not None and not (
        is_one_answer and estimate.predictor == LINEAR_PREDICTOR
    ):
        yield (
            "`success` has no effect here. Remove it: it is for a binary response with one row "
            "per respondent."
        )


def _has_doubts(estimate: EstimateSpec) -> bool:
    """Whether its MSE is corrected for what the model takes for granted."""
    if estimate.uncertainty == "none" or estimate.offer.is_design_based:
        return False
    return estimate.offer.fits_units or estimate.uncertainty != "analytic"


def _takers(key: str) -> str:
    groups: dict[tuple[str, str], list[str]] = {}
    for entry in (entry for entry in TABLE if key in entry.takes):
        kind, when = "predictors" if entry.builds_on else "models", entry.takes[key]
        groups.setdefault((kind, f" {when.words}" if when else ""), []).append(entry.name)
    return ", and ".join(
        f"the {kind} {', '.join(names)}{when}" for (kind, when), names in groups.items()
    )


def _unavailable_choices(estimate: EstimateSpec) -> Iterator[str]:
    offer = estimate.offer
    choices: dict[str, Sequence[str]] = {
        "fit": offer.fits,
        "predictor": [LINEAR_PREDICTOR, *predictors_of(estimate)],
        "transform": offer.transforms,
        "ensemble": offer.ensembles,
        "mse": _mse_methods(estimate),
    }
    for key, allowed in choices.items():
        if (chosen := getattr(estimate, key)) is not None and chosen not in allowed:
            remedy = f"Use one of: {', '.join(allowed)}." if allowed else f"Remove `{key}`."
            yield f'{key} = "{chosen}" does not go with {_chain(estimate, key)}. {remedy}'


def _chain(estimate: EstimateSpec, without: str) -> str:
    keys = set(_NARROWING_KEYS) - {without}
    chosen = estimate.model_dump(include=keys, exclude_defaults=True, mode="json")
    return ", ".join([f"model = {estimate.model}", *(f"{k} = {v}" for k, v in chosen.items())])


def _mse_methods(estimate: EstimateSpec) -> Sequence[str]:
    available = {
        "analytic": estimate.offer.has_formula,
        "bootstrap": estimate.method != "bayes",
        "residual_bootstrap": estimate.offer.has_residuals,
        "none": True,
    }
    return [method for method, is_available in available.items() if is_available]


def _indicator_conflicts(estimate: EstimateSpec, own: Collection[str]) -> Iterator[str]:
    names = estimate.indicators
    unknown = [n for n in names if n not in (*INDICATORS, *own) and not PERCENTILE.fullmatch(n)]
    for name in unknown:
        yield (
            f"unknown indicator `{name}`.{suggestion(name, [*INDICATORS, *own])} "
            f"The indicators are {', '.join(INDICATORS)} and p1 to p99."
        )
    if len(set(names)) < len(names):
        yield "`indicators` names an indicator twice. Name each once."
    nonlinear = ", ".join(name for name in names if name not in (*LINEAR, *unknown))
    if nonlinear and (estimate.offer.is_rate or estimate.needs_binary_response):
        yield f"a rate has no {nonlinear}. Use the indicators mean (the rate) and total."
    elif nonlinear and not estimate.offer.gives_any_indicator:
        predictors = ", ".join(predictors_of(estimate))
        yield f"the linear predictor gives no {nonlinear}. Set `predictor` to one of: {predictors}."
    if estimate.poverty_line and not any(n in (*WITH_POVERTY_LINE, *own) for n in names):
        yield f"`poverty_line` has no effect without one of: {', '.join(WITH_POVERTY_LINE)}."
    if estimate.benchmark and not any(name in ADDITIVE for name in names):
        yield f"`benchmark` needs an indicator that adds up over domains: {', '.join(ADDITIVE)}."


def _variable_conflicts(estimate: EstimateSpec) -> Iterator[str]:
    terms = (*estimate.covariates, *estimate.area_covariates)
    variables = {part for term in terms for part in term.split(":")} | {estimate.offset}
    for key in ("categorical", "logit"):
        for name in getattr(estimate, key):
            if name not in variables:
                yield f"`{key}` names `{name}`, which is not a covariate. Add it or remove it."
    if estimate.response in variables:
        yield f"the response `{estimate.response}` is also a covariate. Remove the covariate."
    if len(set(terms)) < len(terms):
        yield "a covariate is named twice. Name each once."
    if isinstance(estimate.response, tuple) and not estimate.offer.has_categories:
        yield "only multinomial takes a list of count columns as `response`. Name one column."


def _setting_conflicts(estimate: EstimateSpec) -> Iterator[str]:
    if estimate.variance and estimate.trials:
        yield "`variance` is for direct estimates and `trials` for counts. Keep one."
    if len(set(estimate.aggregate)) < len(estimate.aggregate):
        yield "`aggregate` names a level twice. Name each once."

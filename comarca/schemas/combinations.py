"""Which options of an estimate have a meaning together."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from comarca.errors import suggestion
from comarca.schemas.estimate import NATION, RATE_MODELS, UNIT_MODELS, EstimateSpec

INDICATORS = (
    "mean",
    "total",
    "median",
    "poverty_rate",
    "fgt1",
    "fgt2",
    "median_poverty_gap",
    "gini",
    "s20_s80",
    "s80_s20",
)
PERCENTILE = re.compile(r"p(0?[1-9]|[1-9][0-9])")
LINEAR = ("mean", "total")
ADDITIVE = (*LINEAR, "poverty_rate", "fgt1", "fgt2")
WITH_POVERTY_LINE = ("poverty_rate", "fgt1", "fgt2", "median_poverty_gap")

_PAPER_PREDICTORS = ("plug_in", "percentile_adjusted", "frequency_calibrated")
_ALL_PREDICTORS = ("linear", *_PAPER_PREDICTORS, "empirical_best", "quantile_mapped")
_SPREADS = ("none", "simultaneous", "rescaled", "constrained")
_RATE_SPREADS = ("none", "simultaneous", "constrained", "triple_goal")


@dataclass(frozen=True)
class Options:
    fits: Sequence[str] = ()
    predictors: Sequence[str] = ("linear",)
    ensembles: Sequence[str] = ("none",)


OPTIONS = {
    "direct": Options(),
    "fixed": Options((), ("linear", *_PAPER_PREDICTORS)),
    "mixed": Options(("reml", "ml", "moments"), _ALL_PREDICTORS, _SPREADS),
    "semiparametric": Options(("reml", "ml"), _ALL_PREDICTORS, _SPREADS),
    "fay_herriot": Options(("reml", "ml", "moments"), ensembles=_SPREADS),
    "beta_binomial": Options(("ml", "moments", "bayes"), ensembles=_RATE_SPREADS),
    "logit_normal": Options(("bayes",), ensembles=_RATE_SPREADS),
    "multinomial": Options(("bayes",), ensembles=("none", "triple_goal")),
}


@dataclass(frozen=True)
class Scope:
    """Where a key has an effect."""

    words: str
    holds: Callable[[EstimateSpec], bool]


def _models(*names: str) -> Scope:
    return Scope("the models " + ", ".join(names), lambda e: e.model in names)


def _predictors(*names: str) -> Scope:
    return Scope("the predictors " + ", ".join(names), lambda e: e.predictor in names)


_AREA_REGRESSIONS = ("fay_herriot", "logit_normal", "multinomial")
_BAYES = Scope('fit = "bayes"', lambda e: e.method == "bayes")
_LINEAR_MIXED = Scope(
    "the mixed model with the identity link", lambda e: e.model == "mixed" and e.link == "identity"
)
_SUPPLIED_VARIANCE = Scope("an estimate with `variance`", lambda e: e.variance is not None)

SCOPES = {
    "success": Scope(
        "a binary response with one row per respondent",
        lambda e: not e.is_area_level and e.model != "multinomial" and e.predictor == "linear",
    ),
    "variance": _models("fay_herriot"),
    "trials": Scope(
        'the models fay_herriot, beta_binomial and logit_normal, and link = "logit"',
        lambda e: e.model in ("fay_herriot", "beta_binomial", "logit_normal") or e.link == "logit",
    ),
    "sample_size": _SUPPLIED_VARIANCE,
    "covariates": _models(*UNIT_MODELS, *_AREA_REGRESSIONS),
    "categorical": _models(*UNIT_MODELS, *_AREA_REGRESSIONS),
    "area_covariates": _models("mixed", "semiparametric", *_AREA_REGRESSIONS),
    "logit": _models(*_AREA_REGRESSIONS),
    "offset": _models("logit_normal"),
    "link": _models(*UNIT_MODELS),
    "weighted": _LINEAR_MIXED,
    "effect_level": _LINEAR_MIXED,
    "bandwidth": _models("semiparametric"),
    "additive": _models("semiparametric"),
    "random_effect": _models("semiparametric"),
    "sweep": Scope(
        "the semiparametric model with the linear predictor and the identity link",
        lambda e: e.model == "semiparametric" and e.predictor == "linear" and e.link == "identity",
    ),
    "smooth_variances": _models("fay_herriot"),
    "prior": _BAYES,
    "draws": Scope(
        'fit = "bayes", and beta_binomial with mse = "analytic"',
        lambda e: e.method == "bayes" or (e.model, e.uncertainty) == ("beta_binomial", "analytic"),
    ),
    "percentiles": _predictors("percentile_adjusted", "frequency_calibrated"),
    "ratio_correction": Scope(
        "means and totals from the predictor plug_in",
        lambda e: e.predictor == "plug_in" and any(i in LINEAR for i in e.indicators),
    ),
    "calibration": _predictors("frequency_calibrated"),
    "outlier_fence": _predictors("quantile_mapped"),
    "ratios": _models("multinomial"),
    "benchmark": _models(*UNIT_MODELS, "fay_herriot", *RATE_MODELS),
    "interval": Scope(
        'beta_binomial fitted by ml or moments, with mse = "analytic"',
        lambda e: (
            e.model == "beta_binomial" and e.method != "bayes" and e.uncertainty == "analytic"
        ),
    ),
}


def conflicts(estimate: EstimateSpec, own_indicators: Collection[str] = ()) -> list[str]:
    """Why the estimate has no meaning, with the options that would work. Empty if it has one."""
    return [
        *_keys_without_effect(estimate),
        *_unavailable_choices(estimate),
        *_indicator_conflicts(estimate, own_indicators),
        *_variable_conflicts(estimate),
        *_setting_conflicts(estimate),
    ]


def _keys_without_effect(estimate: EstimateSpec) -> Iterator[str]:
    for key, scope in SCOPES.items():
        default = EstimateSpec.model_fields[key].get_default(call_default_factory=True)
        if getattr(estimate, key) != default and not scope.holds(estimate):
            yield f"`{key}` has no effect here. Remove it: it is for {scope.words}."


def _unavailable_choices(estimate: EstimateSpec) -> Iterator[str]:
    options = OPTIONS[estimate.model]
    if estimate.link == "logit":
        options = Options(("ml",), ensembles=[e for e in options.ensembles if e != "rescaled"])
    choices = {
        "fit": (estimate.fit, options.fits),
        "predictor": (estimate.predictor, options.predictors),
        "transform": (estimate.transform, _transforms(estimate)),
        "ensemble": (estimate.ensemble, _ensembles(estimate, options)),
        "mse": (estimate.mse, _mse_methods(estimate)),
    }
    for key, (chosen, allowed) in choices.items():
        if chosen is not None and chosen not in allowed:
            remedy = f"Use one of: {', '.join(allowed)}." if allowed else f"Remove `{key}`."
            yield f'{key} = "{chosen}" does not go with {_chain(estimate, key)}. {remedy}'


def _chain(estimate: EstimateSpec, without: str) -> str:
    keys = ("fit", "link", "predictor", "ensemble", "aggregate", "benchmark", "random_effect")
    chosen = estimate.model_dump(include=set(keys) - {without}, exclude_defaults=True, mode="json")
    return ", ".join([f"model = {estimate.model}", *(f"{k} = {v}" for k, v in chosen.items())])


def _transforms(estimate: EstimateSpec) -> Sequence[str]:
    if estimate.model == "fay_herriot":
        return ("none", "log", "arcsine")
    if estimate.predictor == "empirical_best":
        return ("log", "box_cox", "log_shift", "none")
    if estimate.predictor == "plug_in":
        return ("log", "none")
    return ("log",) if estimate.predictor in _PAPER_PREDICTORS else ("none",)


def _ensembles(estimate: EstimateSpec, options: Options) -> Sequence[str]:
    if estimate.predictor != "linear" or not estimate.random_effect:
        return ("none",)
    return [e for e in options.ensembles if e != "triple_goal" or estimate.method == "bayes"]


def _mse_methods(estimate: EstimateSpec) -> Sequence[str]:
    has_residuals = estimate.link == "identity" and estimate.model in (*UNIT_MODELS, "fay_herriot")
    available = {
        "analytic": estimate.has_formula,
        "bootstrap": estimate.method != "bayes",
        "residual_bootstrap": has_residuals,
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
    is_rate = estimate.model in RATE_MODELS or estimate.link == "logit"
    if nonlinear and (is_rate or estimate.needs_binary_response):
        yield f"a rate has no {nonlinear}. Use the indicators mean (the rate) and total."
    elif nonlinear and estimate.model in UNIT_MODELS and estimate.predictor == "linear":
        predictors = ", ".join(OPTIONS[estimate.model].predictors[1:])
        yield f"the linear predictor gives no {nonlinear}. Set `predictor` to one of: {predictors}."
    if estimate.poverty_line and not any(n in (*WITH_POVERTY_LINE, *own) for n in names):
        yield f"`poverty_line` has no effect without one of: {', '.join(WITH_POVERTY_LINE)}."
    if estimate.benchmark and not any(name in ADDITIVE for name in names):
        yield f"`benchmark` needs an indicator that adds up over domains: {', '.join(ADDITIVE)}."
    for name in estimate.ratios:
        if name in INDICATORS or PERCENTILE.fullmatch(name) or "=" in name:
            yield f"the ratio `{name}` is named like an indicator. Give it a name of its own."
    if estimate.model == "fay_herriot":
        yield from _fay_herriot_indicator_conflicts(estimate)


def _fay_herriot_indicator_conflicts(estimate: EstimateSpec) -> Iterator[str]:
    names = estimate.indicators
    if len({"mean" if name == "total" else name for name in names}) > 1:
        yield "fay_herriot fits one indicator (or mean and total). Give each its own [[estimate]]."
    if estimate.aggregate and names[0] not in ADDITIVE:
        yield f"fay_herriot can only aggregate {', '.join(ADDITIVE)}. Remove `aggregate`."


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
    if estimate.model == "semiparametric" and not estimate.area_covariates:
        yield "semiparametric needs `area_covariates` to smooth over. Name one, or use mixed."
    if isinstance(estimate.response, tuple) and estimate.model != "multinomial":
        yield "only multinomial takes a list of count columns as `response`. Name one column."


def _setting_conflicts(estimate: EstimateSpec) -> Iterator[str]:
    if estimate.variance and estimate.trials:
        yield "`variance` is for direct estimates and `trials` for counts. Keep one."
    if estimate.percentiles[0] >= estimate.percentiles[1]:
        yield "`percentiles` must be [lowest, highest], as [1, 99]."
    if estimate.effect_level == NATION:
        yield "one national effect is the intercept. Set `effect_level` to a column of regions."
    if len(set(estimate.aggregate)) < len(estimate.aggregate):
        yield "`aggregate` names a level twice. Name each once."

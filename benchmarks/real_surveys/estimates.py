"""Every model and predictor, with its defaults, as an estimate of a population's spec."""

from typing import Any

from benchmarks.real_surveys.populations import Population

OF_INCOMES = ("mean", "median", "poverty_rate", "gini")
PREDICTORS = (
    "plug_in",
    "percentile_adjusted",
    "frequency_calibrated",
    "empirical_best",
    "quantile_mapped",
)


def estimates_for(population: Population) -> dict[str, dict[str, Any]]:
    """`low` is whether `y` is in its lowest quarter, and `third` the third that it is in."""
    factors = list(population.factors)
    by_unit = {"covariates": ["x", *factors]}
    smooth = {"model": "semiparametric", "area_covariates": ["area_x"], **by_unit}
    by_area = {"area_covariates": ["area_x"]}
    indicators = OF_INCOMES if population.is_income else ("mean",)
    of_amounts: dict[str, dict[str, Any]] = {
        "direct": {"model": "direct", "indicators": indicators},
        "fay_herriot": {"model": "fay_herriot", **by_area},
        "fixed": {"model": "fixed", **by_unit},
        "mixed": {"model": "mixed", **by_unit},
        "semiparametric": smooth,
    }
    if population.is_income:
        of_amounts["fay_herriot_log"] = {"model": "fay_herriot", "transform": "log", **by_area}
        for name in PREDICTORS:
            of_amounts[name] = {"predictor": name, "indicators": indicators, **by_unit}
        of_amounts["frequency_calibrated"]["covariates"] = ["x_band", *factors]
    of_rates: dict[str, dict[str, Any]] = {
        "direct_rate": {"model": "direct"},
        "fay_herriot_rate": {"model": "fay_herriot", **by_area},
        "beta_binomial": {"model": "beta_binomial"},
        "logit_normal": {"model": "logit_normal", **by_area},
        "multinomial": {"model": "multinomial", "response": "third", **by_area},
        "fixed_logit": {"model": "fixed", "link": "logit", **by_unit},
        "mixed_logit": {"model": "mixed", "link": "logit", **by_unit},
        "semiparametric_logit": {**smooth, "link": "logit"},
    }
    return {
        name: {"name": name, "response": response, **keys}
        for response, estimates in (("y", of_amounts), ("low", of_rates))
        for name, keys in estimates.items()
    }

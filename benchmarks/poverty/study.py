"""One population's study, clean or with outliers."""

from collections.abc import Sequence

from benchmarks.poverty.populations import Population
from comarca.evaluation.population import study_population
from comarca.evaluation.study import Study

PREDICTORS = (
    "direct",
    "plug_in",
    "percentile_adjusted",
    "frequency_calibrated",
    "empirical_best",
    "quantile_mapped",
)
INDICATORS = ("gini", "mean", "poverty_rate", "s20_s80")


def study_of(
    population: Population,
    has_outliers: bool,
    samples: int,
    replicates: int,
    predictors: Sequence[str] = PREDICTORS,
) -> Study:
    """Simple random samples. An outlier is a response raised by 25 times the mean."""
    shared = {"response": population.response, "indicators": INDICATORS}
    estimates = [
        {"name": name, **shared, "model": "direct"}
        if name == "direct"
        else {"name": name, **shared, "predictor": name, "covariates": population.covariates}
        for name in predictors
        if name != "frequency_calibrated" or population.is_categorical
    ]
    evaluation = {
        "samples": samples,
        "sampling": "simple",
        "sample_size": population.sample_size,
        "replicates": replicates,
        **({"outliers": {"share": 0.01, "size": 25}} if has_outliers else {}),
    }
    survey = {"domain": population.domain, "id": population.id}
    spec = {"survey": survey, "estimate": estimates, "evaluation": evaluation}
    return study_population(spec, population.units)

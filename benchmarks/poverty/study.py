"""One population's study, clean or with outliers."""

import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.poverty.populations import Population, population_named
from comarca.evaluation.measures import Measured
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
MEASURES = ("relative_bias", "rrmse", "coverage")
Case = tuple[str, bool]  # the population, and whether its samples have outliers
Findings = dict[tuple[str, str, str], Measured]  # by predictor, measure and indicator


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


def findings_of(data: Path, samples: int, replicates: int, case: Case) -> Findings:
    name, has_outliers = case
    study = study_of(population_named(name, data), has_outliers, samples, replicates)
    if study.failures.height:
        raise SystemExit(f"{name}: {study.failures}")
    print(f"{name}, {'with outliers' if has_outliers else 'clean'}: done", file=sys.stderr)
    return {
        (predictor, measure, indicator): study.measure(predictor, measure, indicator)
        for predictor, indicator in study.outcomes
        for measure in MEASURES
    }

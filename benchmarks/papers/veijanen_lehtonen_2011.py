"""Veijanen and Lehtonen (2011), tables 1 to 3: the percentile adjustment, and outliers."""

from collections.abc import Sequence

import polars as pl

from benchmarks.populations import INCOME_COVARIATES, forty_regions
from benchmarks.tables import Tables, beside, table
from comarca.evaluation.population import study_population
from comarca.evaluation.study import Study

SAMPLES = 100
OUTLIER_SIZE = 12  # in mean incomes: it spoils the direct Gini about as much as the paper's do
PREDICTORS = ("direct", "plug_in", "percentile_adjusted", "frequency_calibrated")
# The domain, the level of the area effects, and the limits of the classes of sample size.
REGIONS = ("region", None, (45, 55))
GROUPS = ("group", "nuts2", (20, 30))
DOMAINS = {"s20_s80": REGIONS, "gini": REGIONS, "median_poverty_gap": GROUPS}
# In per cent: ARB of all domains; RRMSE of the minor, medium, major and all domains.
PUBLISHED = {
    ("s20_s80", False): {
        "direct": (4.4, 43.5, 41.7, 38.5, 41.3),
        "plug_in": (122.2, 113.7, 129.4, 133.2, 125.7),
        "percentile_adjusted": (8.9, 16.0, 13.6, 11.4, 13.7),
        "frequency_calibrated": (11.9, 31.3, 29.6, 25.9, 29.1),
    },
    ("s20_s80", True): {
        "direct": (9.2, 43.8, 41.8, 39.3, 41.7),
        "percentile_adjusted": (9.5, 18.1, 14.2, 12.2, 14.8),
        "frequency_calibrated": (9.6, 30.6, 27.7, 23.7, 27.5),
    },
    ("gini", False): {
        "direct": (2.1, 12.9, 11.6, 10.4, 11.7),
        "plug_in": (22.9, 22.6, 24.0, 24.4, 23.7),
        "percentile_adjusted": (8.9, 11.5, 9.3, 8.7, 9.8),
        "frequency_calibrated": (4.7, 11.3, 9.1, 7.8, 9.4),
    },
    ("gini", True): {
        "direct": (8.7, 21.5, 20.6, 19.9, 20.7),
        "percentile_adjusted": (10.8, 13.4, 11.1, 10.5, 11.6),
        "frequency_calibrated": (6.4, 12.5, 10.1, 9.0, 10.5),
    },
    ("median_poverty_gap", False): {
        "direct": (5.5, 51.8, 43.8, 38.5, 48.8),
        "plug_in": (38.2, 46.7, 46.8, 43.2, 46.4),
        "percentile_adjusted": (19.6, 44.4, 37.8, 30.7, 41.6),
        "frequency_calibrated": (15.7, 63.0, 51.2, 41.4, 58.4),
    },
    ("median_poverty_gap", True): {
        "direct": (5.2, 51.6, 43.7, 38.4, 48.7),
        "percentile_adjusted": (18.7, 44.4, 37.6, 30.4, 41.6),
        "frequency_calibrated": (15.7, 63.3, 51.3, 41.5, 58.6),
    },
}


def study_of(
    population: pl.DataFrame,
    indicators: Sequence[str],
    samples: int,
    outlier_size: float | None = None,
    predictors: Sequence[str] = PREDICTORS,
) -> Study:
    domain, effect_level, limits = DOMAINS[indicators[0]]
    shared: dict[str, object] = {"response": "income", "indicators": indicators, "mse": "none"}
    model: dict[str, object] = {
        "covariates": INCOME_COVARIATES,
        "fit": "ml",
        "effect_level": effect_level,
    }
    own: dict[str, dict[str, object]] = {
        "direct": {"model": "direct"},
        "plug_in": model | {"predictor": "plug_in"},
        "percentile_adjusted": model | {"predictor": "percentile_adjusted"},
        "frequency_calibrated": model
        | {"predictor": "frequency_calibrated", "calibration": "linear"},
    }
    evaluation = {"samples": samples, "sampling": "simple", "sample_size": 2_000}
    outliers = {"outliers": {"size": outlier_size}} if outlier_size else {}
    spec = {
        "seed": 2011,
        "survey": {"domain": domain},
        "estimate": [{"name": name, **shared, **own[name]} for name in predictors],
        "evaluation": {**evaluation, **outliers, "size_classes": limits},
    }
    return study_population(spec, population)


def tables(samples: int) -> Tables:
    population = forty_regions()
    rows: dict[str, list[list[str]]] = {indicator: [] for indicator in DOMAINS}
    for indicators in (["s20_s80", "gini"], ["median_poverty_gap"]):
        for spoilt in (False, True):
            names = list(PUBLISHED[indicators[0], spoilt])
            study = study_of(population, indicators, samples, spoilt * OUTLIER_SIZE, names)
            for indicator in indicators:
                rows[indicator] += [_row(study, indicator, spoilt, name) for name in names]
    header = ["samples", "estimator", "ARB", "RRMSE minor", "medium", "major", "all"]
    return {f"veijanen-lehtonen-{name}": table(header, found) for name, found in rows.items()}


def _row(study: Study, indicator: str, spoilt: bool, name: str) -> list[str]:
    classes = [*(label for label in study.classes if label.startswith("n=")), "all"]
    ours = [study.measure(name, "arb", indicator)]
    ours += [study.measure(name, "rrmse", indicator, label) for label in classes]
    pairs = zip(PUBLISHED[indicator, spoilt][name], ours, strict=True)
    return ["outliers" if spoilt else "clean", name, *(beside(t, o, 1, 100) for t, o in pairs)]

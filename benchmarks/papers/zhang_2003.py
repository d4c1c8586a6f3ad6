"""Zhang (2003), tables 2 to 4: employment and unemployment rates of 432 municipalities."""

from collections.abc import Mapping

import numpy as np

from benchmarks.populations import AREA_SOURCES, LabourForce
from benchmarks.tables import Tables, among, beside, table
from comarca.evaluation.study import Study, run_study

SAMPLES = 100
RATES = ("employed", "unemployed")
_MOMENTS = {"model": "beta_binomial", "fit": "moments", "mse": "none"}
ESTIMATORS = {
    "A direct": {"model": "direct", "mse": "none"},
    # The paper's trusts sampling variances of zero, which comarca refuses to do.
    "B Fay-Herriot": {"model": "fay_herriot", "mse": "none"},
    "C empirical Bayes": _MOMENTS,
    "D constrained": _MOMENTS | {"ensemble": "constrained"},
    "E best predictor": {"model": "beta_binomial", "interval": "conditional"},
    "F simultaneous": {
        "model": "beta_binomial",
        "ensemble": "simultaneous",
        "interval": "finite_population",
    },
}
BEST, SIMULTANEOUS = "E best predictor", "F simultaneous"
# Tables 2 and 3: root ASE, root ASDE, and the estimates' quantiles at 0.025 and 0.975.
PUBLISHED = {
    ("employed", "A direct"): (0.139, 0.104, 0.375, 1.0),
    ("employed", "B Fay-Herriot"): (0.105, 0.071, 0.613, 1.0),
    ("employed", "C empirical Bayes"): (0.042, 0.021, 0.669, 0.766),
    ("employed", "D constrained"): (0.051, 0.006, 0.621, 0.812),
    ("employed", BEST): (0.042, 0.022, 0.670, 0.764),
    ("employed", SIMULTANEOUS): (0.050, 0.005, 0.623, 0.803),
    ("unemployed", "A direct"): (0.0340, 0.0269, 0.0, 0.100),
    ("unemployed", "B Fay-Herriot"): (0.0191, 0.0170, 0.0, 0.020),
    ("unemployed", "C empirical Bayes"): (0.0095, 0.0090, 0.019, 0.022),
    ("unemployed", "D constrained"): (0.0094, 0.0065, None, None),
    ("unemployed", BEST): (0.0093, 0.0081, None, None),
    ("unemployed", SIMULTANEOUS): (0.0098, 0.0039, None, None),
}
# Table 4: the coverage of the 0.95 quantile less that of the 0.05 quantile.
PUBLISHED_COVERAGE = {"employed": (0.875, 0.873), "unemployed": (0.754, 0.752)}


def study_of(rate: str, samples: int, estimators: Mapping[str, Mapping[str, str]]) -> Study:
    estimates = [{"name": name, "response": rate, **keys} for name, keys in estimators.items()]
    spec = {"seed": 2003, "level": 0.9, "estimate": estimates} | AREA_SOURCES
    return run_study(spec, LabourForce(by_respondent=True), samples)


def tables(samples: int) -> Tables:
    studies = {rate: study_of(rate, samples, ESTIMATORS) for rate in RATES}
    header = ["estimator", "root ASE", "root ASDE", "0.025 quantile", "0.975 quantile"]
    found = {
        f"zhang-2003-{rate}": table(header, (_row(rate, name, study) for name in ESTIMATORS))
        for rate, study in studies.items()
    }
    ratios = [_ratio_row(rate, study) for rate, study in studies.items()]
    coverages = [_coverage_row(rate, study) for rate, study in studies.items()]
    return found | {
        "zhang-2003-ratios": table(["rate", "root ASE, F over E", "root ASDE, F over E"], ratios),
        "zhang-2003-coverage": table(["rate", "conditional beta", "finite population"], coverages),
    }


def _row(rate: str, name: str, study: Study) -> list[str]:
    outcomes = study.outcomes[name, "mean"]
    ours = [
        study.by_sample(name, "root_ase"),
        study.by_sample(name, "root_asde"),
        *np.nanquantile(outcomes.value, [0.025, 0.975], axis=1),
    ]
    theirs = PUBLISHED.get((rate, name), [None] * len(ours))
    digits = 3 if rate == "employed" else 4
    return [name, *(among(t, o, digits) for t, o in zip(theirs, ours, strict=True))]


def _ratio_row(rate: str, study: Study) -> list[str]:
    cells = []
    for column, measure in enumerate(("root_ase", "root_asde")):
        top, bottom = (PUBLISHED[rate, name][column] for name in (SIMULTANEOUS, BEST))
        ours = study.measure(SIMULTANEOUS, measure) / study.measure(BEST, measure)
        cells.append(beside(top / bottom if top and bottom else None, ours, 2))
    return [rate, *cells]


def _coverage_row(rate: str, study: Study) -> list[str]:
    pairs = zip(PUBLISHED_COVERAGE[rate], (BEST, SIMULTANEOUS), strict=True)
    return [rate, *(among(theirs, study.by_sample(name, "coverage"), 3) for theirs, name in pairs)]

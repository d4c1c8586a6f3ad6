"""Klungøy (2001), tables 1 to 4: hierarchical Bayes with and without the register's rate."""

from collections.abc import Sequence

from benchmarks.populations import AREA_SOURCES, LabourForce
from benchmarks.tables import Tables, among, beside, table
from comarca.evaluation.study import Study, run_study

SAMPLES = 40
_BETA: dict[str, object] = {"model": "beta_binomial", "fit": "bayes"}
_LOGIT: dict[str, object] = {
    "model": "logit_normal",
    "area_covariates": ["register_rate"],
    "logit": ["register_rate"],
}
# The note observes what the register says of the respondents, and then what they say themselves.
ESTIMATES = {
    "table 1": _BETA | {"response": "registered", "prior": "gamma"},
    "table 2": _BETA | {"response": "employed", "prior": "gamma"},
    "table 3": _LOGIT | {"response": "registered", "prior": "gamma"},
    "table 4": _LOGIT | {"response": "employed", "prior": "gamma"},
    "table 3, default prior": _LOGIT | {"response": "registered"},
    "table 4, default prior": _LOGIT | {"response": "employed"},
}
# The note's posterior mean, the value that generates our data if there is one, and the decimals.
PUBLISHED = {
    ("table 1", "shape_a"): (64.05, "65.9", 1),
    ("table 1", "shape_b"): (25.08, "28.3", 1),
    ("table 2", "shape_a"): (63.1, "", 1),
    ("table 2", "shape_b"): (26.69, "", 1),
    ("table 3", "intercept"): (0.0575, "0", 3),
    ("table 3", "register_rate"): (1.0485, "1", 3),
    ("table 3", "area_variance"): (0.0141, "0", 4),
    ("table 3, default prior", "area_variance"): (None, "0", 4),
    ("table 4", "intercept"): (0.0893, "0.089", 3),
    ("table 4", "register_rate"): (0.9287, "0.929", 3),
    ("table 4", "area_variance"): (0.0179, "0.0179", 4),
    ("table 4, default prior", "area_variance"): (None, "0.0179", 4),
}
MEASURES = {"root_ase": 4, "root_asde": 4, "range_error": 2}


def study_of(samples: int, names: Sequence[str] = tuple(ESTIMATES)) -> Study:
    estimates = [
        {"name": name, "trials": "trials", "draws": 1000} | ESTIMATES[name] for name in names
    ]
    spec = {"seed": 2001, "estimate": estimates} | AREA_SOURCES
    return run_study(spec, LabourForce(follows_register=True), samples)


def tables(samples: int) -> Tables:
    study = study_of(samples)
    parameters = [
        [name, f"`{parameter}`", truth, among(theirs, study.parameter(name, parameter), digits)]
        for (name, parameter), (theirs, truth, digits) in PUBLISHED.items()
    ]
    errors = [
        [name, *(beside(None, study.measure(name, m), digits) for m, digits in MEASURES.items())]
        for name in ESTIMATES
    ]
    return {
        "klungoy-parameters": table(["model", "parameter", "truth", "posterior mean"], parameters),
        "klungoy-errors": table(["model", "root ASE", "root ASDE", "error in the range"], errors),
    }

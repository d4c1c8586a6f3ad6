"""Zhang (2004), tables 2.1 to 3.2: ensembles of mean wages, with normal and Student-t effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.populations import AREA_SOURCES, WAGES_WITH_COVARIATE, Wages
from benchmarks.tables import Tables, beside, table
from comarca.evaluation.measures import average, root
from comarca.evaluation.study import Study, run_study

SAMPLES = 200
LAWS = {"normal": None, "Student-t": 5}
WORLDS = {
    "men": Wages(),
    "women": Wages(intercept=18_287, area_sd=1_515, unit_sd=4_493, areas=269, respondents=10_659),
    "covariate": WAGES_WITH_COVARIATE,
}
ESTIMATORS = ("direct", "eblup", "rescaled", "simultaneous", "constrained")
COLUMNS = {
    "average_are": "average ARE",
    "maximum_are": "maximum ARE",
    "arde": "ARDE",
    "range_error": "error in the range",
}
# Tables 2.2 and 3.2, in per cent. What the paper calls simultaneous is its equation 3.1.
PUBLISHED = {
    ("men", "direct"): (8.6, 89.7, 4.5, 47.9),
    ("men", "eblup"): (5.7, 42.0, 2.1, -17.1),
    ("men", "rescaled"): (6.4, 46.5, 2.0, 6.3),
    ("women", "direct"): (6.8, 116.4, 4.1, 121.7),
    ("women", "eblup"): (3.9, 39.2, 2.0, -27.6),
    ("women", "rescaled"): (4.4, 45.8, 1.2, 6.2),
    ("covariate", "direct"): (7.2, 73.7, 4.3, 53.0),
    ("covariate", "eblup"): (3.1, 62.8, 1.1, -23.6),
    ("covariate", "rescaled"): (3.6, 55.8, 0.9, -8.8),
}
# Tables 2.1 and 3.1: the true value, the mean estimate, and its relative standard error in %.
PUBLISHED_PARAMETERS = {
    ("men", "intercept"): (19_852, 19_856, 1.0),
    ("men", "σe"): (4_500, 4_475, 2.6),
    ("men", "σv"): (2_679, 2_592, 27.1),
    ("women", "intercept"): (18_287, 18_285, 0.7),
    ("women", "σe"): (4_493, 4_474, 8.2),
    ("women", "σv"): (1_515, 1_425, 28.4),
    ("covariate", "intercept"): (8_613.9, 8_623.4, 2.6),
    ("covariate", "slope"): (0.603, 0.602, 1.8),
    ("covariate", "σe"): (3_713.9, 3_705.0, 2.1),
    ("covariate", "σv"): (1_195.2, 1_157.6, 29.5),
}


def study_of(world: Wages, samples: int, names: Sequence[str] = ESTIMATORS) -> Study:
    eblup: dict[str, object] = {
        "fit": "moments",
        "covariates": ["earlier_wage"] if world.slope else [],
    }
    own: dict[str, dict[str, object]] = {"direct": {"model": "direct"}, "eblup": eblup}
    estimates = [
        {"name": name, "response": "wage", "mse": "none"}
        | own.get(name, eblup | {"ensemble": name})
        for name in names
    ]
    return run_study({"seed": 2004, "estimate": estimates} | AREA_SOURCES, world, samples)


def tables(samples: int) -> Tables:
    studies = {
        (case, law): study_of(replace(world, degrees_of_freedom=freedom), samples)
        for case, world in WORLDS.items()
        for law, freedom in LAWS.items()
    }
    found = {f"zhang-2004-{case}": _errors_table(case, studies) for case in WORLDS}
    rows = [_parameter_row(*key, studies[key[0], "Student-t"]) for key in PUBLISHED_PARAMETERS]
    header = ["case", "parameter", "relative bias", "relative standard error"]
    return found | {"zhang-2004-parameters": table(header, rows)}


def _errors_table(case: str, studies: dict[tuple[str, str], Study]) -> str:
    rows = []
    for law in LAWS:
        for name in ESTIMATORS:
            theirs = PUBLISHED.get((case, name), [None] * len(COLUMNS))
            ours = (studies[case, law].measure(name, column) for column in COLUMNS)
            rows.append(
                [law, name, *(beside(t, o, 1, 100) for t, o in zip(theirs, ours, strict=True))]
            )
    return table(["area effects", "estimator", *COLUMNS.values()], rows)


def _parameter_row(case: str, label: str, study: Study) -> list[str]:
    world = WORLDS[case]
    name, truth = {
        "intercept": ("intercept", world.intercept),
        "slope": ("earlier_wage", world.slope),
        "σe": ("unit_variance", world.unit_sd),
        "σv": ("area_variance", world.area_sd),
    }[label]
    values = study.parameter("eblup", name)
    ratios = (np.sqrt(values) if name.endswith("variance") else values) / truth
    their_truth, their_mean, their_error = PUBLISHED_PARAMETERS[case, label]
    return [
        case,
        label,
        beside(100 * (their_mean / their_truth - 1), average(ratios - 1), 1, 100),
        beside(their_error, root(average((ratios - ratios.mean()) ** 2)), 1, 100),
    ]

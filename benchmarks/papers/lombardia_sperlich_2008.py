"""Lombardía and Sperlich (2008), tables 1 to 5, on the paper's own equation 12."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from benchmarks.populations import (
    AREA_SOURCES,
    EQUATION_12_BANDWIDTH,
    EQUATION_12_SLOPES,
    Equation12,
)
from benchmarks.tables import Tables, beside, table
from comarca.evaluation.measures import Measured, average
from comarca.evaluation.study import Study, run_study
from comarca.evaluation.trial import stream
from comarca.methods.arrays import Floats

SAMPLES = 250
SEED = 2008
VARIANCES = list(product((0.1, 0.5), (0.0, 0.25, 0.5)))  # σe² and σu²
PARAMETERS = {"β₁": "x1", "β₂": "x2", "σe²": "unit_variance", "σu²": "area_variance"}

# The paper's tables, in units of 0.0001. A row is one of VARIANCES: q = 1, and then q = 2.
PUBLISHED: dict[tuple[str, ...], dict[str, tuple[tuple[int, ...], ...]]] = {
    ("bias β₁", "bias β₂", "variance β₁", "variance β₂"): {
        "mixed": (
            (-315, -305, 9, 8, -327, -294, 8, 8),
            (-215, -203, 8, 7, -263, -230, 8, 7),
            (-166, -154, 8, 7, -221, -189, 8, 7),
            (-1336, -1311, 46, 40, -1617, -1533, 51, 50),
            (-893, -864, 43, 36, -1206, -1124, 43, 42),
            (-690, -662, 42, 35, -987, -908, 41, 40),
        ),
        "semiparametric": (
            (-45, -33, 7, 7, -72, -46, 7, 7),
            (-28, -15, 8, 7, -36, -8, 8, 7),
            (-25, -13, 8, 7, -30, -2, 8, 7),
            (-84, -57, 32, 33, -136, -93, 32, 31),
            (-74, -42, 38, 35, -104, -49, 37, 34),
            (-67, -35, 40, 36, -86, -28, 38, 34),
        ),
    },
    ("bias σe²", "bias σu²", "MSE σe²", "MSE σu²"): {
        "mixed": (
            (3, 4470, 1, 2038, -1, 8946, 1, 8259),
            (-3, 4574, 1, 2256, -5, 9088, 1, 8771),
            (-5, 4606, 1, 2457, -8, 9161, 1, 9209),
            (177, 3174, 27, 1087, 257, 5807, 42, 3687),
            (55, 3636, 22, 1534, 111, 6659, 31, 4971),
            (16, 3845, 21, 1875, 51, 7131, 28, 5925),
        ),
        "semiparametric": (
            (-207, 156, 6, 3, -272, 220, 10, 5),
            (-36, -144, 1, 26, -62, -754, 2, 78),
            (-22, -390, 1, 104, -30, -1691, 1, 361),
            (-511, 297, 45, 10, -762, 244, 89, 7),
            (-150, -223, 24, 43, -235, -987, 38, 129),
            (-97, -490, 22, 138, -112, -1953, 31, 479),
        ),
    },
    ("EMSE η", "MSE β₁", "MSE β₂"): {
        "partially linear": (
            (150, 7, 7, 344, 9, 8),
            (340, 22, 21, 933, 21, 18),
            (529, 37, 35, 1520, 33, 28),
            (247, 33, 34, 640, 35, 32),
            (440, 48, 46, 1231, 48, 43),
            (630, 63, 60, 1818, 60, 53),
        ),
        "semiparametric": (
            (148, 7, 7, 320, 7, 7),
            (311, 8, 7, 842, 8, 7),
            (474, 8, 7, 1371, 8, 7),
            (246, 33, 33, 630, 34, 32),
            (419, 39, 35, 1159, 38, 34),
            (585, 40, 36, 1681, 38, 34),
        ),
    },
    ("ASE", "MSE Ŷl", "MSE Ŷs"): {
        "mixed": (
            (208, 780, 1286, 214, 995, 1806),
            (205, 562, 816, 211, 775, 1360),
            (205, 486, 652, 210, 663, 1126),
            (1004, 7701, 16590, 1179, 16250, 33440),
            (987, 4634, 8589, 1093, 9843, 19660),
            (988, 3540, 5947, 1063, 7199, 14060),
        ),
        "semiparametric": (
            (103, 368, 261, 154, 393, 576),
            (194, 352, 409, 198, 424, 566),
            (200, 363, 413, 203, 426, 557),
            (251, 1152, 1012, 461, 1565, 2294),
            (797, 1515, 1829, 862, 1976, 2785),
            (894, 1651, 1958, 936, 2056, 2810),
        ),
    },
}
# Table 5, by σe²: the actual MSE, and the bootstrap's.
BOOTSTRAPPED = (*(f"MSE {name}" for name in PARAMETERS), "MSE Ŷl", "MSE Ŷs")
PUBLISHED_BOOTSTRAP = {
    0.1: ((8, 7, 1, 26, 352, 409), (7, 7, 1, 30, 337, 388)),
    0.5: ((39, 35, 24, 43, 1515, 1829), (35, 36, 25, 50, 1455, 1684)),
}

Figures = dict[str, Measured]
Results = Mapping[tuple[int, float, float], Mapping[str, Figures]]


def estimates(q: int) -> dict[str, dict[str, object]]:
    mixed: dict[str, object] = {"response": "y", "covariates": ["x1", "x2"], "fit": "ml"}
    smooth = mixed | {
        "model": "semiparametric",
        "area_covariates": [f"w{k + 1}" for k in range(q)],
        "bandwidth": EQUATION_12_BANDWIDTH,
        "sweep": [],
    }
    return {
        "mixed": mixed,
        "semiparametric": smooth,
        "partially linear": smooth | {"random_effect": False},
        "reml": smooth | {"fit": "reml"},
    }


def study_of(world: Equation12, names: list[str], samples: int, mse: str = "none") -> Study:
    chosen = [{"name": name, "mse": mse} | estimates(world.q)[name] for name in names]
    return run_study({"seed": SEED, "estimate": chosen} | AREA_SOURCES, world, samples)


def figures(study: Study, world: Equation12, estimate: str) -> Figures:
    """Everything that the paper's tables hold, under the names of their columns."""
    truths = (*EQUATION_12_SLOPES, world.unit_variance, world.area_variance)
    errors = {
        label: study.parameter(estimate, name) - truth
        for (label, name), truth in zip(PARAMETERS.items(), truths, strict=True)
    }
    found = {}
    for label, error in errors.items():
        if not np.isnan(error).all():
            found[f"bias {label}"] = average(error)
            found[f"variance {label}"] = average((error - np.nanmean(error)) ** 2)
            found[f"MSE {label}"] = average(error**2)
    by_area = study.outcomes[estimate, "mean"].error
    slopes = np.column_stack([errors["β₁"], errors["β₂"]])
    return found | {
        "EMSE η": average((by_area[:, world.areas :] ** 2).mean(axis=1)),
        "ASE": average(_in_sample_errors(world, by_area, slopes)),
        "MSE Ŷl": average(by_area[:, 0] ** 2),
        "MSE Ŷs": average(by_area[:, 1] ** 2),
    }


def _in_sample_errors(world: Equation12, by_area: Floats, slope_errors: Floats) -> Floats:
    """(K,) mean squared error of the respondents' conditional means."""
    area = np.repeat(np.arange(world.areas), world.area_sample)
    squares = []
    for number, (error, slopes) in enumerate(zip(by_area, slope_errors, strict=True)):
        frames = world(stream(SEED, number)).frames
        x, means = (frames[role].select("x1", "x2").to_numpy() for role in ("survey", "totals"))
        squares.append(np.mean((error[area] + (x - means[area]) @ slopes) ** 2))
    return np.array(squares)


def tables(samples: int) -> Tables:
    results = {}
    for q, (unit, area) in product((1, 2), VARIANCES):
        world = Equation12(q, unit, area, probed=True)
        names = [name for name in estimates(q) if name != "reml" or (unit == 0.5 and area > 0)]
        study = study_of(world, names, samples)
        results[q, unit, area] = {name: figures(study, world, name) for name in names}
    found = {
        f"lombardia-sperlich-{number}": _table(columns, results)
        for number, columns in enumerate(PUBLISHED, start=1)
    }
    return found | {
        "lombardia-sperlich-reml": _reml_table(results),
        "lombardia-sperlich-5": _bootstrap_table(results, max(2, samples * 2 // 5)),
    }


def _table(columns: tuple[str, ...], results: Results) -> str:
    rows = []
    for (model, published), q in product(PUBLISHED[columns].items(), (1, 2)):
        for (unit, area), row in zip(VARIANCES, published, strict=True):
            ours = results[q, unit, area][model]
            theirs = row[(q - 1) * len(columns) : q * len(columns)]
            cells = (beside(t / 1e4, ours[c], 4) for t, c in zip(theirs, columns, strict=True))
            rows.append([model, q, unit, area, *cells])
    return table(["model", "q", "σe²", "σu²", *columns], rows)


def _reml_table(results: Results) -> str:
    rows = [
        [*setting, *(beside(None, ours[fit]["bias σu²"], 3) for fit in ("semiparametric", "reml"))]
        for setting, ours in results.items()
        if "reml" in ours
    ]
    return table(["q", "σe²", "σu²", "bias σu², `ml`", "bias σu², `reml`"], rows)


def _bootstrap_table(results: Results, samples: int) -> str:
    rows = []
    for unit, published in PUBLISHED_BOOTSTRAP.items():
        name, world = "semiparametric", Equation12(1, unit, 0.25, probed=True)
        study = study_of(world, [name], samples, "bootstrap")
        actual = [results[1, unit, 0.25][name][column] for column in BOOTSTRAPPED]
        estimated = [study.parameter(name, p, "se") ** 2 for p in PARAMETERS.values()]
        estimated += list(study.outcomes[name, "mean"].mse[:, :2].T)
        ours = {"actual": actual, "bootstrap": [average(each) for each in estimated]}
        for (kind, own), theirs in zip(ours.items(), published, strict=True):
            cells = (beside(t / 1e4, o, 4) for t, o in zip(theirs, own, strict=True))
            rows.append([kind, unit, *cells])
    return table(["", "σe²", *BOOTSTRAPPED], rows)

"""Do the intervals and MSE of the models for rates tell the truth?

python -m benchmarks.coverage.rates
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from benchmarks.populations import LabourForce
from benchmarks.tables import beside, filled, table
from comarca.evaluation.study import Study, run_study
from comarca.evaluation.trial import Trial

PAGE = Path(__file__).parents[2] / "docs" / "methods" / "rates.md"
STATUSES = ("employed", "unemployed", "outside")
AREAS, UNSAMPLED_AREAS = 120, 10
Estimates = Mapping[str, Mapping[str, Any]]

BINOMIAL: Estimates = {
    "ml": {},
    "ml, conditional": {"interval": "conditional"},
    "ml, finite_population": {"interval": "finite_population"},
    "moments": {"fit": "moments"},
    "ml, simultaneous": {"ensemble": "simultaneous"},
    "bayes": {"fit": "bayes"},
    "bayes, gamma": {"fit": "bayes", "prior": "gamma"},
    "logit_normal": {"model": "logit_normal"},
}
MULTINOMIAL = {
    "model": "multinomial",
    "response": list(STATUSES),
    "ratios": {"jobless": {"numerator": ["unemployed"], "denominator": ["employed", "unemployed"]}},
}
_SMOOTH = {"model": "semiparametric", "area_covariates": ["w"]}


@dataclass(frozen=True)
class Register:
    """Finite populations with logit P = level + 0.8x + η(w) + v and 5 to 80 respondents."""

    level: float
    bend: float = 0.0  # η(w) is this times sin(2.5w)

    def __call__(self, random: np.random.Generator) -> Trial:
        design = np.random.default_rng(0)
        respondents = design.integers(5, 81, AREAS) * (np.arange(AREAS) >= UNSAMPLED_AREAS)
        sizes, w = design.integers(200, 2000, AREAS), design.uniform(0, 2, AREAS)
        home = np.repeat(np.arange(AREAS), sizes)
        x = design.binomial(4, design.uniform(0.3, 0.7, AREAS)[home]) - 2.0
        levels = self.level + self.bend * np.sin(2.5 * w) + random.normal(0, 0.4, AREAS)
        y = random.binomial(1, expit(levels[home] + 0.8 * x))
        chosen = np.arange(len(home)) - (sizes.cumsum() - sizes)[home] < respondents[home]
        units = pl.DataFrame({"area": home, "x": x, "w": w[home], "y": y})
        truth = {"domain": np.arange(AREAS).astype(str), "mean": np.bincount(home, y) / sizes}
        frames = {"survey": units.filter(chosen).drop("w"), "register": units.drop("y")}
        return Trial(frames, pl.DataFrame(truth))


LOGIT: dict[str, tuple[Register, Estimates]] = {
    "common": (Register(0.5), {"fixed": {"model": "fixed"}, "mixed": {}}),
    "rare": (Register(-3.5), {"mixed": {}, "semiparametric": _SMOOTH}),
    "common, trend in w": (Register(0.0, 0.7), {"semiparametric": _SMOOTH}),
}


def labour_force(random: np.random.Generator) -> Trial:
    """Zhang's 432 areas, whose true rates are the beta laws' own."""
    trial = LabourForce()(random)
    employed, unemployed = pl.col("employed/mean"), pl.col("unemployed/mean")
    truth = trial.truth.with_columns(
        *(pl.col(f"{status}/mean").alias(f"share={status}") for status in STATUSES),
        jobless=unemployed / (employed + unemployed),
    )
    return replace(trial, frames={"survey": trial.frames["survey"]}, truth=truth)


def labour_force_study(estimates: Estimates, samples: int) -> Study:
    entries = [{"name": name, "draws": 2000, **keys} for name, keys in estimates.items()]
    spec = {"level": 0.9, "survey": {"domain": "area"}, "estimate": entries}
    return run_study(spec, labour_force, samples)


def binomial_study(response: str, estimates: Estimates, samples: int) -> Study:
    shared = {"model": "beta_binomial", "response": response, "trials": "trials"}
    return labour_force_study({name: {**shared, **k} for name, k in estimates.items()}, samples)


def logit_study(register: Register, estimates: Estimates, samples: int, replicates: int) -> Study:
    shared = {"response": "y", "covariates": ["x"], "link": "logit", "replicates": replicates}
    entries = [{"name": name, **shared, **keys} for name, keys in estimates.items()]
    spec = {"survey": {"domain": "area"}, "register": {}, "estimate": entries}
    return run_study(spec, register, samples)


def _cells(study: Study, estimate: str, indicator: str = "mean") -> list[str]:
    if study.failures.height:
        raise SystemExit(f"Some samples could not be fitted:\n{study.failures}")
    formats = {"coverage": (1, 100), "mse_ratio": (2, 1), "root_ase": (2, 100)}
    return [beside(None, study.measure(estimate, m, indicator), *f) for m, f in formats.items()]


def binomial(samples: int) -> Iterator[list[str]]:
    for response in STATUSES[:2]:
        study = binomial_study(response, BINOMIAL, samples)
        yield from ([response, name, *_cells(study, name)] for name in BINOMIAL)


def multinomial(samples: int) -> Iterator[list[str]]:
    study = labour_force_study({"all": MULTINOMIAL}, samples)
    for indicator in (*(f"share={status}" for status in STATUSES), "jobless"):
        yield [indicator, "multinomial", *_cells(study, "all", indicator)]


def logit(samples: int) -> Iterator[list[str]]:
    for rate, (register, estimates) in LOGIT.items():
        study = logit_study(register, estimates, samples, 100)
        yield from ([rate, name, *_cells(study, name)] for name in estimates)


def main() -> None:
    parts = {part.__name__: part for part in (binomial, multinomial, logit)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage.rates")
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--write", action="store_true", help=f"put the tables in {PAGE.name}")
    arguments = parser.parse_args()
    header = ("rate", "estimate", "coverage, %", "estimated / true MSE", "root ASE, points")
    for name in arguments.only:
        markdown = table(header, parts[name](arguments.samples))
        print(markdown, end="\n\n", flush=True)
        if arguments.write:
            PAGE.write_text(filled(PAGE.read_text("utf-8"), {name: markdown}), "utf-8")


if __name__ == "__main__":
    main()

"""Fay-Herriot's bias, intervals and MSE by simulation.

python -m benchmarks.coverage.area_level
"""

import argparse
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.tables import beside, filled, table
from comarca.evaluation.study import Study, run_study
from comarca.evaluation.trial import Trial
from comarca.methods.area_level.scales import SCALES
from comarca.methods.arrays import Floats

PAGE = Path(__file__).parents[2] / "docs" / "methods" / "fay-herriot.md"
AREAS, SAMPLED = 130, 120
_DESIGN = np.random.default_rng(0)
X = _DESIGN.normal(size=AREAS)
RESPONDENTS = np.geomspace(2, 80, SAMPLED).round().astype(np.int64)
CODES = pl.int_range(AREAS, eager=True).cast(pl.String)
TOTALS = pl.DataFrame({"area": CODES, "x": X, "size": 100_000, "region": np.arange(AREAS) % 6})
Drawn = tuple[Floats, dict[str, Any]]  # the truth, and the survey's columns


def supplied(scale: str, centre: float, sd: float, random: np.random.Generator) -> Drawn:
    """The model itself, on a scale. ψ runs from a quarter of σv² to four times it."""
    theta = centre + sd * (X + random.normal(size=AREAS))
    psi = sd**2 * np.geomspace(0.25, 4, SAMPLED)
    y = SCALES[scale].back(theta[:SAMPLED] + random.normal(0, np.sqrt(psi)))
    variance = psi * {"none": np.ones(SAMPLED), "log": y**2, "arcsine": 4 * y * (1 - y)}[scale]
    return SCALES[scale].back(theta), {"area": CODES[:SAMPLED], "y": y, "variance": variance}


def incomes(random: np.random.Generator) -> Drawn:
    """Log-normal incomes with a CV of 0.66, and weights from 1 to 3."""
    truth = 30_000 * np.exp(0.12 * (X + random.normal(size=AREAS)))
    area = np.repeat(np.arange(SAMPLED), RESPONDENTS)
    y = truth[area] * random.lognormal(-0.18, 0.6, len(area))
    return truth, {"area": CODES[area], "y": y, "weight": random.uniform(1, 3, len(area))}


def counts(rate: float, random: np.random.Generator) -> Drawn:
    odds = rate / (1 - rate) * np.exp(0.35 * (X + random.normal(size=AREAS)))
    truth = odds / (1 + odds)
    cases = random.binomial(RESPONDENTS, truth[:SAMPLED])
    return truth, {"area": CODES[:SAMPLED], "y": cases, "trials": RESPONDENTS}


def rates(random: np.random.Generator) -> Drawn:
    """Near 15%, with the variances that each sample gives itself."""
    truth, survey = counts(0.15, random)
    y = survey["y"] / RESPONDENTS
    return truth, {"area": survey["area"], "y": y, "variance": y * (1 - y) / (RESPONDENTS - 1)}


@dataclass(frozen=True)
class Scenario:
    draw: Callable[[np.random.Generator], Drawn]
    keys: Mapping[str, Any]  # of all its estimates
    estimates: Mapping[str, Mapping[str, Any]]

    def trial(self, random: np.random.Generator) -> Trial:
        truth, survey = self.draw(random)
        frames = {"survey": pl.DataFrame(survey), "totals": TOTALS}
        return Trial(frames, pl.DataFrame({"domain": CODES, "mean": truth}))

    def study(self, samples: int) -> Study:
        common = {"model": "fay_herriot", "response": "y", "area_covariates": ["x"], **self.keys}
        spec = {
            "survey": {"domain": "area"} | ({} if self.keys else {"weight": "weight"}),
            "totals": {"size": "size"},
            "estimate": [{"name": name, **common, **k} for name, k in self.estimates.items()],
        }
        return run_study(spec, self.trial, samples)


def _each(key: str, *values: str) -> dict[str, dict[str, str]]:
    return {f'{key} = "{value}"': {key: value} for value in values}


_VARIANCE, _TRIALS = {"variance": "variance"}, {"trials": "trials"}
SCENARIOS = {
    "the model": Scenario(
        partial(supplied, "none", 20, 1),
        _VARIANCE,
        _each("fit", "reml", "ml", "moments")
        | _each("mse", "bootstrap", "residual_bootstrap")
        | _each("ensemble", "simultaneous", "rescaled", "constrained")
        | _each("benchmark", "region"),
    ),
    "the model in logs": Scenario(
        partial(supplied, "log", 10, 0.25),
        _VARIANCE,
        _each("transform", "log") | {"log, bootstrap": {"transform": "log", "mse": "bootstrap"}},
    ),
    "the model in angles": Scenario(
        partial(supplied, "arcsine", 0.5, 0.05), _VARIANCE, _each("transform", "arcsine")
    ),
    "incomes": Scenario(
        incomes, {}, _each("smooth_variances", "auto", "all", "none") | _each("transform", "log")
    ),
    "counts near 25%": Scenario(
        partial(counts, 0.25), _TRIALS, _each("transform", "none", "arcsine")
    ),
    "counts near 3%": Scenario(
        partial(counts, 0.03), _TRIALS, _each("transform", "none", "arcsine")
    ),
    "supplied rates": Scenario(rates, _VARIANCE, _each("transform", "none")),
}
_COLUMNS = {"relative_bias": 100, "rrmse": 100, "coverage": 100, "mse_ratio": 1}


def rows(samples: int) -> Iterator[list[str]]:
    for label, scenario in SCENARIOS.items():
        study = scenario.study(samples)
        for name in scenario.estimates:
            cells = [label, f"`{name}`"]
            for measure, factor in _COLUMNS.items():
                cells.append(beside(None, study.measure(name, measure), 1 + (factor == 1), factor))
            yield cells


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage.area_level")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--write", action="store_true", help=f"put the table in {PAGE.name}")
    arguments = parser.parse_args()
    header = ("data", "estimate", "bias, %", "RRMSE, %", "coverage, %", "estimated / true MSE")
    markdown = table(header, rows(arguments.samples))
    print(markdown)
    if arguments.write:
        PAGE.write_text(filled(PAGE.read_text("utf-8"), {"measured": markdown}), "utf-8")


if __name__ == "__main__":
    main()

"""Do the regression models' intervals and MSE tell the truth?

python -m benchmarks.coverage.unit_level
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from comarca.evaluation.study import ALL, UNSAMPLED, Study, run_study
from comarca.evaluation.trial import Trial
from comarca.methods.arrays import group_means

AREAS, UNSAMPLED_AREAS, REGIONS = 120, 10, 6


@dataclass(frozen=True)
class Country:
    """Finite populations with y = 50 + 2x + η(w) + v + e, and 1 to 20 respondents per area."""

    area_sd: float = 1.0
    bend: float = 0.0  # η(w) is this times sin(2.5w); x follows η
    skewed: bool = False  # whether v and e are centred exponentials rather than normal

    def __call__(self, random: np.random.Generator) -> Trial:
        design = np.random.default_rng(0)
        respondents = design.integers(1, 21, AREAS) * (np.arange(AREAS) >= UNSAMPLED_AREAS)
        sizes, w = design.integers(60, 400, AREAS), design.uniform(0, 2, AREAS)
        home = np.repeat(np.arange(AREAS), sizes)
        trend = self.bend * np.sin(2.5 * w)
        x = design.normal(trend[home], 1)
        noise = random.exponential if self.skewed else random.normal
        v, e = (noise(size=count) - self.skewed for count in (AREAS, len(home)))
        y = 50 + 2 * x + (trend + self.area_sd * v)[home] + 2.5 * e
        means = group_means(np.stack([x, y]), np.ones(len(home)), home, AREAS)
        chosen = np.arange(len(home)) - (sizes.cumsum() - sizes)[home] < respondents[home]
        area, codes = home[chosen], pl.int_range(AREAS, eager=True).cast(pl.String)
        weight = sizes[area] / respondents[area] * design.uniform(0.5, 1.5, len(area))
        survey = {"area": codes[area], "x": x[chosen], "y": y[chosen], "weight": weight}
        region = np.arange(AREAS) % REGIONS
        totals = {"area": codes, "size": sizes, "x": means[0], "w": w, "region": region}
        frames = {"survey": pl.DataFrame(survey), "totals": pl.DataFrame(totals)}
        return Trial(frames, pl.DataFrame({"domain": codes, "mean": means[1]}))


_SMOOTH = {"model": "semiparametric", "area_covariates": ["w"], "sweep": []}
_ENSEMBLES = ("simultaneous", "rescaled", "constrained")
Estimates = Mapping[str, Mapping[str, Any]]
SCENARIOS: dict[str, tuple[Country, Estimates]] = {
    "normal": (
        Country(),
        {
            "fixed": {"model": "fixed"},
            **{f"mixed, {fit}": {"fit": fit} for fit in ("reml", "ml", "moments")},
            "mixed, weighted": {"weighted": True},
            "mixed, bootstrap": {"mse": "bootstrap"},
            **{f"mixed, {name}": {"ensemble": name} for name in _ENSEMBLES},
            "mixed, benchmarked by region": {"benchmark": "region"},
            "semiparametric": _SMOOTH,
        },
    ),
    "skewed": (
        Country(skewed=True),
        {"mixed, reml": {}, "mixed, residual_bootstrap": {"mse": "residual_bootstrap"}},
    ),
    "trend in w": (
        Country(area_sd=0.7, bend=1.5),
        {
            "semiparametric": _SMOOTH,
            "semiparametric, rescaled": _SMOOTH | {"ensemble": "rescaled"},
        },
    ),
    "trend alone": (
        Country(area_sd=0, bend=1.5),
        {"partially linear": _SMOOTH | {"random_effect": False}, "semiparametric": _SMOOTH},
    ),
    "weak effects": (
        Country(area_sd=0.3),
        {"mixed, reml": {}, "mixed, bootstrap": {"mse": "bootstrap"}},
    ),
}


def study(country: Country, estimates: Estimates, samples: int) -> Study:
    spec = {
        "survey": {"domain": "area", "weight": "weight"},
        "totals": {"size": "size", "values": "means"},
        "estimate": [
            {"name": name, "response": "y", "covariates": ["x"], **keys}
            for name, keys in estimates.items()
        ],
    }
    return run_study(spec, country, samples)


def _cells(found: Study, estimate: str) -> Iterator[str]:
    for size_class in (ALL, UNSAMPLED):
        cover = found.measure(estimate, "coverage", size_class=size_class)
        yield "" if np.isnan(cover.value) else f"{100 * cover.value:.1f} ± {100 * cover.error:.1f}"
    ratio = found.measure(estimate, "mse_ratio")
    yield f"{ratio.value:.2f} ± {ratio.error:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage.unit_level")
    parser.add_argument("--samples", type=int, default=200)
    samples = parser.parse_args().samples
    print("| population | estimate | coverage, % | of unsampled areas | estimated / true MSE |")
    print("|---" * 5 + "|")
    for scenario, (country, estimates) in SCENARIOS.items():
        found = study(country, estimates, samples)
        for name in estimates:
            print("|", " | ".join([scenario, name, *_cells(found, name)]), "|", flush=True)


if __name__ == "__main__":
    main()

"""One population's samples, and what the chain makes of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.real_surveys.estimates import estimates_for
from benchmarks.real_surveys.populations import DEVELOPMENT, REPORTED, Population
from comarca.evaluation.population import population_of
from comarca.evaluation.trial import Record, record_sample
from comarca.spec import Spec, parse_spec

WEIGHT_SPREAD = 0.3
STRATUM_LIMITS = (1 / 6, 1 / 2)


@dataclass(frozen=True)
class Setting:
    estimates: Sequence[str] | None = None  # by default, all that suit the population
    replicates: int = 40
    informative: float = 0.7  # the chance of the lower half, over that of the upper
    seed: int = 1
    keys: Mapping[str, Any] = field(default_factory=dict)  # set on every estimate


@cache
def population_named(name: str) -> Population:
    return (REPORTED | DEVELOPMENT)[name]()


def register_of(population: Population) -> pl.DataFrame:
    """With the derived responses and covariates, and three strata of small to large domains."""
    y, units = pl.col("y"), population.units
    areas = units.group_by("area").len().sort("len", "area")
    stratum = np.searchsorted(STRATUM_LIMITS, areas["len"].cum_sum() / units.height)
    units = units.join(areas.select("area", stratum=stratum), "area", maintain_order="left")
    units = units.with_row_index("unit").with_columns(
        low=(y < y.quantile(0.25)).cast(pl.Int64),
        third=_thirds(y),
        x_band=_thirds(pl.col("x")),
        area_x=pl.col("x").mean().over("area"),
    )
    return units.cast(dict.fromkeys(("area", *population.factors), pl.String))


def _thirds(values: pl.Expr) -> pl.Expr:
    above = pl.sum_horizontal(values > values.quantile(share) for share in (1 / 3, 2 / 3))
    return above.replace_strict({0: "lower", 1: "middle", 2: "upper"}, return_dtype=pl.String)


def spec_of(population: Population, setting: Setting) -> Spec | None:
    """None if no estimate that is asked for suits the population."""
    estimates = [
        {**keys, **_categorical(population, keys), **setting.keys}
        for name, keys in estimates_for(population).items()
        if name in (setting.estimates or [name])
    ]
    evaluation = {
        "sampling": "stratified",
        "strata": "stratum",
        "allocation": "equal",
        "sample_size": population.sample_size,
        "cluster": "cluster",
        "household": population.household,
        "per_cluster": population.per_cluster,
        "weight_spread": WEIGHT_SPREAD,
        "informative": {"column": "y", "rate": setting.informative},
        "replicates": setting.replicates,
    }
    survey = {"domain": "area", "id": "unit", "household_size": population.household_size}
    table = {"seed": setting.seed, "survey": survey, "estimate": estimates}
    return parse_spec(table | {"evaluation": evaluation}, Path.cwd()) if estimates else None


def _categorical(population: Population, keys: Mapping[str, Any]) -> dict[str, Any]:
    return {"categorical": population.factors} if "covariates" in keys else {}


def records_of(setting: Setting, name: str, numbers: Sequence[int]) -> list[Record]:
    population = population_named(name)
    if (spec := spec_of(population, setting)) is None:
        return []
    draw = population_of(spec, {"register": register_of(population)})
    return [record_sample(draw.spec, draw, number) for number in numbers]

"""The deliveries of the synthetic country, and its map."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from comarca.demo.geography import REGIONS, Island, draw_island
from comarca.demo.people import draw_people
from comarca.demo.years import earlier_years
from comarca.evaluation.sampling import allocate
from comarca.evaluation.two_stage import TwoStagePlan

YEAR = 2025
REGISTERED_MOVES = 0.6
HOUSEHOLDS_PER_CLUSTER, WEIGHT_SPREAD = 4, 0.2


@dataclass(frozen=True)
class Scale:
    municipalities: int
    regions: int
    persons: int
    respondents: int
    unvisited: int  # the sparsest municipalities, which the survey leaves out
    years: int = 1  # with a survey, up to 2025


FULL = Scale(
    municipalities=400, regions=8, persons=500_000, respondents=20_000, unvisited=6, years=6
)
SMALL = Scale(municipalities=80, regions=4, persons=28_000, respondents=2_000, unvisited=2, years=4)


@dataclass(frozen=True, repr=False)
class Year:
    survey: pl.DataFrame
    municipalities: pl.DataFrame
    statuses: pl.Series  # the truth, for each row of the register


@dataclass(frozen=True, repr=False)
class Country:
    register: pl.DataFrame  # its `true_income` and `true_status` are what the survey asks about
    survey: pl.DataFrame
    municipalities: pl.DataFrame
    geojson: dict[str, Any]
    earlier: dict[int, Year] = field(default_factory=dict)


def draw_country(scale: Scale = FULL, seed: int = 1) -> Country:
    random = np.random.default_rng(seed)
    island = draw_island(scale.municipalities, scale.regions, scale.persons, random)
    register, labour = draw_people(island, random)
    survey = _survey(register, island, scale, random)
    municipalities, earlier = _municipalities(register, island), {}
    years = range(YEAR - 1, YEAR - scale.years, -1)
    for year, people in zip(years, earlier_years(register, island, labour, random), strict=False):
        # The register knew of only some of those whose work has changed since.
        was, now = (rows["true_status"] == "employed" for rows in (people, register))
        people = people.with_columns(
            has_employer=pl.when(
                (was == now) | pl.Series(random.random(len(was)) > REGISTERED_MOVES)
            )
            .then("has_employer")
            .otherwise(was)
        )
        own = _survey(people, island, scale, random), _municipalities(people, island)
        earlier[year] = Year(*own, people["true_status"])
    return Country(register, survey, municipalities, island.geojson(), earlier)


def _survey(
    register: pl.DataFrame, island: Island, scale: Scale, random: np.random.Generator
) -> pl.DataFrame:
    """Districts drawn by size, a few households in each, and all their members.

    Regions are the strata. Each gets about the same number of respondents, whatever its size.
    """
    stratum = island.region.copy()
    stratum[np.argsort(island.log_density, kind="stable")[: scale.unvisited]] = scale.regions
    stratum = np.repeat(stratum, island.persons)
    sizes = np.r_[allocate(scale.respondents, np.ones(scale.regions)), 0]
    district, household = (register[name].to_numpy() - 1 for name in ("district", "household"))
    alike = np.ones(len(stratum))
    rows, weights = TwoStagePlan(
        stratum, district, household, sizes, HOUSEHOLDS_PER_CLUSTER, alike, WEIGHT_SPREAD
    ).draw(random)
    return register[rows].select(
        "person",
        "household",
        "district",
        "municipality",
        stratum=pl.Series(REGIONS)[stratum[rows]],
        weight=pl.Series(weights).round(4),
        income="true_income",
        status="true_status",
    )


def _municipalities(register: pl.DataFrame, island: Island) -> pl.DataFrame:
    rates = register.group_by("municipality").agg(pl.mean("has_employer")).sort("municipality")
    return pl.DataFrame(
        {
            "municipality": island.codes,
            "name": island.names,
            "region": pl.Series(REGIONS)[island.region],
            "log_density": island.log_density,
            "employer_rate": rates["has_employer"].round(4),
        }
    )

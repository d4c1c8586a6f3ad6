"""The island's residents aged 16 and over, in households, with their true income and status."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from comarca.demo.geography import Island
from comarca.methods.arrays import Bools, Floats, Ints, group_means

AGES = ("16-29", "30-49", "50-66", "67+")
EDUCATIONS = ("basic", "secondary", "tertiary")
STATUSES = ("employed", "unemployed", "inactive")
TAX_BAND_LIMITS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.97)  # quantiles of last year's income
HOUSEHOLDS_PER_DISTRICT = 25


@dataclass(frozen=True, repr=False)
class Labour:
    """(2, N) each: for being in the labour force, and for having no job there."""

    log_odds: Floats
    draws: Floats  # uniform

    @property
    def status(self) -> Ints:
        is_active, is_jobless = self.draws < expit(self.log_odds)
        return np.where(is_active, is_jobless, 2).astype(np.int64)


def draw_people(island: Island, random: np.random.Generator) -> tuple[pl.DataFrame, Labour]:
    """Education and tax band depend on prosperity, so covariates and area effects are related."""
    place = np.repeat(np.arange(len(island.codes)), island.persons)
    household = _households(place, random)
    district = _districts(place, household)
    neighbourhood = _shared(district, random)
    prosperity = _prosperity(island, random)
    mixture = np.exp(0.12 * _standard(island.log_density) + random.normal(0, 0.1, len(prosperity)))
    standing = 0.35 * prosperity[place] + mixture[place] * _shared(household, random)
    standing += 0.25 * neighbourhood
    age = random.choice(len(AGES), len(place), p=[0.22, 0.33, 0.27, 0.18])
    education = np.digitize(0.6 * standing + random.normal(0, 0.8, len(place)), [-0.6, 0.5])
    labour = _labour(place, age, education, prosperity, neighbourhood, random)
    status = labour.status
    earners = _household_mean((status == 0) + 0.5 * (age == 3), household)
    last_year = 0.36 * standing + 0.4 * earners
    unregistered = 0.06 * prosperity[place] + 0.07 * neighbourhood
    income = _income(last_year + unregistered, earners == 0, household, random)
    register = pl.DataFrame(
        {
            "person": np.arange(1, len(place) + 1),
            "household": household + 1,
            "district": district + 1,
            "municipality": pl.Series(island.codes)[place],
            "age": pl.Series(AGES)[age],
            "education": pl.Series(EDUCATIONS)[education],
            "tax_band": 1 + np.digitize(last_year, np.quantile(last_year, TAX_BAND_LIMITS)),
            "has_employer": _registered_as_employed(status == 0, place, random).astype(np.int64),
            "true_income": income,
            "true_status": pl.Series(STATUSES)[status],
        }
    )
    return register, labour


def _households(place: Ints, random: np.random.Generator) -> Ints:
    """Each person's household: one to four neighbours in the list."""
    starts = np.zeros(4 * len(place) + 1, dtype=bool)
    starts[random.choice([1, 2, 3, 4], len(place), p=[0.38, 0.49, 0.1, 0.03]).cumsum()] = True
    household: Ints = (starts[: len(place)] | (np.diff(place, prepend=-1) != 0)).cumsum() - 1
    return household


def _districts(place: Ints, household: Ints) -> Ints:
    """Each person's enumeration district: a municipality's households, cut into equal runs."""
    starts = np.flatnonzero(np.diff(place, prepend=-1))
    households = np.diff(household[starts], append=household[-1] + 1)
    counts = np.maximum(np.round(households / HOUSEHOLDS_PER_DISTRICT), 1).astype(np.int64)
    own = (household - household[starts][place]) * counts[place] // households[place]
    district: Ints = (counts.cumsum() - counts)[place] + own
    return district


def _shared(group: Ints, random: np.random.Generator) -> Floats:
    return random.standard_normal(int(group[-1]) + 1)[group]


def _household_mean(values: Floats, household: Ints) -> Floats:
    return group_means(values, np.ones(len(values)), household, household[-1] + 1)[household]


def _standard(values: Floats) -> Floats:
    standard: Floats = (values - values.mean()) / values.std()
    return standard


def _prosperity(island: Island, random: np.random.Generator) -> Floats:
    """Highest in towns of middling density: a curve that no straight line follows."""
    density = _standard(island.log_density)
    hump = _standard(np.exp(-((density - 0.6) ** 2) / 1.2))
    return 0.8 * hump + random.normal(0, 0.6, len(density))


def _labour(
    place: Ints,
    age: Ints,
    education: Ints,
    prosperity: Floats,
    neighbourhood: Floats,
    random: np.random.Generator,
) -> Labour:
    participation = random.normal(0.15 * prosperity, 0.25)[place] + 0.4 * (education - 1)
    slack = random.normal(-0.25 * prosperity, 0.35)[place] - 0.4 * (education - 1)
    participation, slack = participation + 0.2 * neighbourhood, slack - 0.3 * neighbourhood
    by_age = np.array([[1, 2.1, 1.1, -2.3], [-2, -2.7, -2.8, -4]])[:, age]
    return Labour(by_age + np.stack([participation, slack]), random.random((2, len(place))))


def _registered_as_employed(is_employed: Bools, place: Ints, random: np.random.Generator) -> Bools:
    """The register misses the self-employed, of whom some places have more, and lags behind."""
    missed = expit(random.normal(-2.2, 0.35, place[-1] + 1))[place]
    registered: Bools = random.random(len(place)) < np.where(is_employed, 1 - missed, 0.04)
    return registered


def _income(
    expected: Floats, has_no_earner: Bools, household: Ints, random: np.random.Generator
) -> Ints:
    """Equivalised household income, the same for each member. Some without earners have none."""
    has_nothing = has_no_earner & (_shared(household, random) < -1.5)
    income = 21_000 * np.exp(expected + 0.27 * _shared(household, random))
    return np.where(has_nothing, 0, income.round(-1)).astype(np.int64)

"""Generated populations with the shape of those in the papers, whose data are not public.

The classes draw a new truth and a sample of it on each call. They go with the sources in
`AREA_SOURCES`, and their areas are so large that no finite-population correction applies.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit, logit, ndtri

from comarca.evaluation.trial import Trial
from comarca.methods.arrays import Floats, Ints

AREA_SOURCES = {"survey": {"domain": "area"}, "totals": {"size": "size", "values": "means"}}
AREA_SIZE = 10**9
EQUATION_12_SLOPES = np.array([1.5, 1.0])
EQUATION_12_BANDWIDTH = 0.5 / np.sqrt(1 / 3)  # the paper's h = 0.5, in standard deviations of W


def unequal_sizes(areas: int, total: int, spread: float) -> Ints:
    """Sizes of at least one that add up to `total`, at the quantiles of a log-normal law."""
    shares = np.exp(spread * ndtri((np.arange(areas) + 0.5) / areas))
    sizes: Ints = np.maximum(1, np.round(total * shares / shares.sum())).astype(np.int64)
    sizes[-1] += total - sizes.sum()
    return sizes


def _codes(areas: int) -> pl.Series:
    return pl.int_range(1, areas + 1, eager=True).cast(pl.String)


def _trial(
    area: Ints, survey: dict[str, Floats], known: dict[str, Floats], truth: dict[str, Floats]
) -> Trial:
    codes = _codes(len(next(iter(truth.values()))))
    totals = pl.DataFrame({"area": codes, **known}).with_columns(size=AREA_SIZE)
    frames = {"survey": pl.DataFrame({"area": codes[area], **survey}), "totals": totals}
    return Trial(frames, pl.DataFrame({"domain": codes, **truth}))


@dataclass(frozen=True)
class Equation12:
    """Lombardía and Sperlich (2008): `y` on `x1` and `x2`, which depend on `w1` to `wq`.

    If `probed`, the table of estimates shows all that the paper measures. The first two areas
    have the paper's X_l and X_s as their means, so their estimates are Ŷ_l and Ŷ_s. Every area has
    an unsampled twin with the same W and X = 0, whose estimate is the intercept plus η̂.
    """

    q: int = 1
    unit_variance: float = 0.5
    area_variance: float = 0.25
    areas: int = 50
    area_sample: int = 5
    probed: bool = False

    def __call__(self, random: np.random.Generator) -> Trial:
        area = np.repeat(np.arange(self.areas), self.area_sample)
        w = random.uniform(0, 2, (self.q, self.areas))
        x_mean = 0.5 * (w**2).sum(axis=0)
        x = x_mean[area] + 0.8 * random.standard_normal((2, len(area)))
        smooth = 1.5 + np.sin(2.5 * w).sum(axis=0)
        level = smooth + random.normal(0, np.sqrt(self.area_variance), self.areas)
        noise = random.normal(0, np.sqrt(self.unit_variance), len(area))
        survey = {"y": level[area] + EQUATION_12_SLOPES @ x + noise, "x1": x[0], "x2": x[1]}
        if self.probed:
            x_mean = np.r_[2 * self.q / 3 + np.array([2.5, -2.5]), x_mean[2:], 0 * x_mean]
            w, level = np.tile(w, 2), np.r_[level, smooth]
        known = {"x1": x_mean, "x2": x_mean} | {f"w{k + 1}": w[k] for k in range(self.q)}
        return _trial(area, survey, known, {"mean": level + EQUATION_12_SLOPES.sum() * x_mean})


@dataclass(frozen=True)
class Wages:
    """Zhang (2004, section 4): monthly `wage`, on last year's `earlier_wage` if `slope` is set.

    Most areas have under ten respondents, which reproduces the paper's error of the direct mean.
    """

    degrees_of_freedom: float | None = None  # of Student-t area effects; normal without
    intercept: float = 19_852
    slope: float = 0
    area_sd: float = 2_700
    unit_sd: float = 4_500
    areas: int = 300
    respondents: int = 6_000

    def __call__(self, random: np.random.Generator) -> Trial:
        area = np.repeat(np.arange(self.areas), unequal_sizes(self.areas, self.respondents, 1.5))
        x_mean = random.normal(18_900, 1_720, self.areas)  # gives the paper's Δ/(Δ + σv²) = 0.43
        x = random.normal(x_mean[area], 4_500)
        level = self.intercept + self.area_sd * self._standard_effects(random)
        wage = random.normal(level[area] + self.slope * x, self.unit_sd)
        return _trial(
            area,
            survey={"wage": wage, "earlier_wage": x},
            known={"earlier_wage": x_mean},
            truth={"mean": level + self.slope * x_mean},
        )

    def _standard_effects(self, random: np.random.Generator) -> Floats:
        freedom = self.degrees_of_freedom
        if freedom is None:
            return random.standard_normal(self.areas)
        return random.standard_t(freedom, self.areas) * float(np.sqrt(1 - 2 / freedom))


WAGES_WITH_COVARIATE = Wages(
    intercept=8_613.9, slope=0.603, area_sd=1_195.2, unit_sd=3_713.9, respondents=8_459
)


@dataclass(frozen=True)
class LabourForce:
    """Zhang (2003, section 4): the rates of `employed`, `unemployed` and `outside`.

    The survey has counts out of `trials`, or 0/1 columns if `by_respondent`. The totals hold each
    area's `register_rate`. If `follows_register`, employment depends on it as in table 4 of
    Klungøy (2001), and otherwise it has Zhang's beta law. `registered` counts the respondents
    whom the register calls employed.
    """

    follows_register: bool = False
    by_respondent: bool = False
    areas: int = 432
    respondents: int = 21_676

    def __call__(self, random: np.random.Generator) -> Trial:
        sizes = unequal_sizes(self.areas, self.respondents, 1.25)
        register = self._beta(0.6994, 0.047, random)
        employed = self._employment(register, random)
        unemployed = self._beta(0.021, 0.0095, random)
        shares = np.column_stack([employed, unemployed, 1 - employed - unemployed])
        rates = {"employed": employed, "unemployed": unemployed, "outside": shares[:, 2]}
        counts: dict[str, Floats] = dict(
            zip(rates, random.multinomial(sizes, shares).T, strict=True)
        )
        counts["registered"] = random.binomial(sizes, register).astype(np.float64)
        truth = {f"{name}/mean": rate for name, rate in (rates | {"registered": register}).items()}
        area, survey = np.arange(self.areas), counts | {"trials": sizes.astype(np.float64)}
        if self.by_respondent:
            area, survey = _respondents(sizes, counts)
        return _trial(area, survey, {"register_rate": register}, truth)

    def _employment(self, register: Floats, random: np.random.Generator) -> Floats:
        if not self.follows_register:
            return self._beta(0.72, 0.047, random)
        rate: Floats = expit(random.normal(0.0893 + 0.9287 * logit(register), np.sqrt(0.0179)))
        return rate

    def _beta(self, mean: float, sd: float, random: np.random.Generator) -> Floats:
        size = mean * (1 - mean) / sd**2 - 1
        return random.beta(mean * size, (1 - mean) * size, self.areas)


def _respondents(sizes: Ints, counts: dict[str, Floats]) -> tuple[Ints, dict[str, Floats]]:
    area = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(area)) - (np.cumsum(sizes) - sizes)[area]
    employed = place < counts["employed"][area]
    outside = place >= (sizes - counts["outside"])[area]
    answers = {
        "employed": employed,
        "unemployed": ~employed & ~outside,
        "outside": outside,
        "registered": place < counts["registered"][area],
    }
    return area, {name: answer.astype(np.float64) for name, answer in answers.items()}


INCOME_COVARIATES = ["age", "gender", "age:gender", "education", "activity", "urbanisation"]


def forty_regions(persons: int = 200_000, seed: int = 2011) -> pl.DataFrame:
    """Veijanen and Lehtonen (2011, section 5.1): a fixed population of `income`, 1.5% of it zero.

    `region` has 40 values within 11 of `nuts2`, and `group` crosses those with age and gender. As
    in the paper's data, the right tail is thinner than a log-normal one, and the poorest fifth has
    very little.
    """
    random = np.random.default_rng(seed)
    shares = np.linspace(0.7, 1.3, 40)
    region = random.choice(40, persons, p=shares / shares.sum())
    age = random.choice(5, persons, p=[0.16, 0.15, 0.3, 0.21, 0.18])
    gender = random.integers(2, size=persons)
    education = random.binomial(3, random.uniform(0.3, 0.6, 40)[region])
    urbanisation = random.binomial(2, random.uniform(0.2, 0.8, 40)[region])
    working = random.random(persons) < np.array([0, 0.5, 0.8, 0.6, 0.05])[age]
    idle = np.where(age == 4, 2, np.where((age > 0) & (random.random(persons) < 0.3), 1, 3))
    activity = np.where(working, 0, idle)  # working, unemployed, retired, inactive
    level = (
        random.normal(10, 0.12, 40)[region]
        + np.array([0.1, -0.1, 0.05, 0.15, 0.0])[age]
        - 0.1 * gender * (age > 1)
        + 0.25 * education
        + 0.1 * urbanisation
        + np.array([0, -0.8, -0.35, -0.6])[activity]
    )
    risk = np.array([1.0, 12.0, 1.0, 5.0])[activity]
    has_income = random.random(persons) >= 0.015 * risk / risk.mean()
    income = has_income * np.exp(level) * random.gamma(2.2, 1 / 2.2, persons)
    codes = {"region": region, "nuts2": region % 11, "age": age, "gender": gender}
    codes |= {"education": education, "activity": activity, "urbanisation": urbanisation}
    codes["group"] = (region % 11 * 5 + age) * 2 + gender
    return pl.DataFrame(codes).cast(pl.String).with_columns(income=income.round())

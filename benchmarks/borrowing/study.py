"""Adds sampling noise to a truth, estimates it in several ways, and measures the errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import polars as pl
from scipy.linalg import toeplitz
from scipy.special import ndtri

import comarca
from benchmarks.borrowing.truths import Truth
from comarca.methods.arrays import Floats

Keys = Mapping[str, Any]
ALONE = "alone"
UNIT_CV = 0.7  # of incomes among a domain's respondents
PARTICIPATION = 0.65


@dataclass(frozen=True)
class Case:
    truth: Callable[[np.random.Generator], Truth]
    survey: Literal["amounts", "counts", "statuses"]
    respondents: int  # in the median domain; the logarithm of their number has a deviation of 0.7
    model: Keys
    ways: Mapping[str, Keys]  # what each adds to the model
    correlation: float = 0.0  # of the sampling errors of amounts, from one period to the next
    alone: Keys = field(default_factory=dict)

    @property
    def indicator(self) -> str:
        return "rate" if self.survey == "statuses" else "mean"


def errors_of(case: Case, random: np.random.Generator) -> pl.DataFrame:
    """For one sample: each way's error in each domain, for the last level and the last change."""
    truth = case.truth(random)
    periods, values = truth.values.shape[1], truth.values
    sizes = sample_sizes(case, truth, random)
    survey = survey_of(case, truth, sizes, random)
    targets = {"level": values[:, -1]}
    found = {(ALONE, "level"): _alone(case, truth, survey, periods)}
    if periods > 1:
        targets["change"] = values[:, -1] - values[:, -2]
        before = _alone(case, truth, survey, periods - 1)
        found[ALONE, "change"] = _difference(found[ALONE, "level"], before)
    for way, keys in case.ways.items():
        keys = {**keys, "changes": [1]} if "time" in keys else keys
        found |= {
            (way, kind): own for kind, own in figures_of(case, truth, survey, keys, periods).items()
        }
    return pl.concat(
        rows.select(
            way=pl.lit(way),
            kind=pl.lit(kind),
            value="value",
            error=pl.col("value") - targets[kind],
            mse="mse",
            covered=pl.lit(targets[kind]).is_between("lower", "upper"),
            size=sizes[:, 0],
        )
        for (way, kind), rows in found.items()
    )


def sample_sizes(case: Case, truth: Truth, random: np.random.Generator) -> Floats:
    """(D, T), the same in every period."""
    domains, periods = truth.values.shape
    sizes = np.round(case.respondents * random.lognormal(0, 0.7, (domains, 1))).clip(5)
    return np.repeat(sizes, periods, axis=1)


def survey_of(case: Case, truth: Truth, sizes: Floats, random: np.random.Generator) -> pl.DataFrame:
    (domains, periods), values, counts = sizes.shape, truth.values, sizes.astype(np.int64)
    if case.survey == "amounts":
        root = np.linalg.cholesky(toeplitz(case.correlation ** np.arange(periods)))
        relative = UNIT_CV**2 / sizes
        spread = np.sqrt(np.log1p(relative))
        y = values * np.exp(random.standard_normal(sizes.shape) @ root.T * spread - spread**2 / 2)
        columns = {"y": y, "variance": spread**2 * y**2, "n": counts}
    elif case.survey == "counts":
        columns = {"y": random.binomial(counts, values), "n": counts}
    else:
        active = random.binomial(counts, PARTICIPATION * (1 - values + values.mean()))
        jobless = random.binomial(active, values)
        columns = {"employed": active - jobless, "unemployed": jobless, "inactive": counts - active}
    areas = pl.DataFrame({"area": range(domains)}) if truth.areas is None else truth.areas
    return areas[np.repeat(np.arange(domains), periods)].with_columns(
        period=np.tile(np.arange(1, periods + 1), domains),
        **{name: own.ravel() for name, own in (columns | truth.covariates).items()},
    )


def figures_of(
    case: Case, truth: Truth, survey: pl.DataFrame, keys: Keys, period: int
) -> dict[str, pl.DataFrame]:
    ratio = {"numerator": ["unemployed"], "denominator": ["employed", "unemployed"]}
    columns: dict[str, Keys] = {
        "amounts": {"response": "y", "variance": "variance", "sample_size": "n"},
        "counts": {"response": "y", "trials": "n"},
        "statuses": {"response": ["employed", "unemployed", "inactive"], "ratios": {"rate": ratio}},
    }
    estimate = {"name": "it", "area_covariates": list(truth.covariates), **columns[case.survey]}
    spec = {
        "period": period,
        "survey": {"domain": "area", "period": "period"},
        "estimate": [{**estimate, **case.model, **keys}],
    }
    spec |= {"neighbours": truth.neighbours} if "space" in keys else {}
    rows = comarca.estimate(spec, survey, workers=1).estimates
    order = survey.filter(period=period).select(domain=pl.col("area").cast(pl.String))
    names = {"level": case.indicator, "change": f"{case.indicator}_change_1"}
    return {
        kind: order.join(rows.filter(indicator=name), "domain", "left", maintain_order="left")
        for kind, name in names.items()
        if name in rows["indicator"]
    }


def _alone(case: Case, truth: Truth, survey: pl.DataFrame, period: int) -> pl.DataFrame:
    return figures_of(case, truth, survey.filter(period=period), case.alone, period)["level"]


def _difference(now: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """What a reader of two releases would do: subtract, and add the MSEs."""
    value, mse = now["value"] - before["value"], now["mse"] + before["mse"]
    reach = float(ndtri(0.975)) * mse.sqrt()
    return pl.DataFrame(
        {"value": value, "mse": mse, "lower": value - reach, "upper": value + reach}
    )


def summary(errors: pl.DataFrame) -> pl.DataFrame:
    """By way and kind. The worst fifth is among those by sample size and by estimate."""
    keys, squares = ["way", "kind"], pl.col("error") ** 2
    fifths = [
        errors.group_by(
            *keys, (5 * (pl.col(by).rank("ordinal") - 1) // pl.len()).over(keys).alias("fifth")
        ).agg(worst=pl.col("covered").mean())
        for by in ("size", "value")
    ]
    worst = pl.concat(fifths).group_by(keys).agg(pl.col("worst").min())
    whole = errors.group_by(keys, maintain_order=True).agg(
        rmse=squares.mean().sqrt(),
        coverage=pl.col("covered").mean(),
        claimed=pl.mean("mse") / squares.mean(),
    )
    alone = whole.filter(way=ALONE).select("kind", alone="rmse")
    joined = whole.join(alone, "kind", maintain_order="left").join(
        worst, keys, maintain_order="left"
    )
    return joined.with_columns(ratio=pl.col("rmse") / pl.col("alone"))

"""The demo's release beside the truth, which only a synthetic country can show."""

import polars as pl

from comarca.demo.country import YEAR, Country
from comarca.demo.people import STATUSES
from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.schemas.indicators import change_name

_EXAMPLES = (0, 0.25, 0.5, 0.75, 1)  # quantiles of the sample size
_LABOUR = ("labour_force", "labour_force_alone")
# Each quantity, and the estimates that have an indicator for it.
_RIVALS: dict[str, dict[str, str]] = {
    "mean income": dict.fromkeys(("direct", "income"), "mean"),
    "poverty rate": dict.fromkeys(("direct", "inequality"), "poverty_rate"),
    "Gini coefficient": dict.fromkeys(("direct", "inequality"), "gini"),
    "share employed": {"employment": "mean"} | dict.fromkeys(_LABOUR, "share=employed"),
    "share unemployed": {"unemployed": "mean"} | dict.fromkeys(_LABOUR, "share=unemployed"),
    "unemployment rate": dict.fromkeys(_LABOUR, "unemployment_rate"),
    "change in share employed": {"employment": change_name("mean", 1)},
    "change in unemployment rate": {"labour_force": change_name("unemployment_rate", 1)},
}


def with_truth(estimates: pl.DataFrame, country: Country) -> pl.DataFrame:
    """The municipalities' rows, with their `quantity` and `truth`."""
    rivals = pl.DataFrame(
        [(quantity, *figure) for quantity, own in _RIVALS.items() for figure in own.items()],
        ["quantity", "estimate", "indicator"],
        orient="row",
    )
    rows = estimates.filter(area_level=DOMAIN_LEVEL)
    rows = rivals.join(rows, ["estimate", "indicator"], maintain_order="left_right")
    return rows.join(_truths(country), ["domain", "quantity"], maintain_order="left")


def _truths(country: Country) -> pl.DataFrame:
    """From the register alone, with none of the code that made the estimates."""
    people = country.register.with_columns(
        pl.col("true_income").cast(pl.Float64),
        last_year=country.earlier[YEAR - 1].statuses,
        is_poor=pl.col("true_income") < 0.6 * pl.median("true_income"),
    )
    income = pl.col("true_income")
    (employed, unemployed, _), (was_employed, was_unemployed, _) = (
        [(pl.col(column) == status).mean() for status in STATUSES]
        for column in ("true_status", "last_year")
    )
    rate = unemployed / (employed + unemployed)
    quantities = {
        "mean income": income.mean(),
        "poverty rate": pl.mean("is_poor"),
        "Gini coefficient": (((2 * income.rank() - 1) / pl.len() - 1) * income).sum()
        / income.sum(),
        "share employed": employed,
        "share unemployed": unemployed,
        "unemployment rate": rate,
        "change in share employed": employed - was_employed,
        "change in unemployment rate": rate - was_unemployed / (was_employed + was_unemployed),
    }
    by_domain = people.group_by(domain="municipality").agg(**quantities)
    return by_domain.unpivot(index="domain", variable_name="quantity", value_name="truth")


def publishable(estimates: pl.DataFrame) -> pl.DataFrame:
    """How many municipalities have a figure that is not flagged worse than `caution`."""
    rows = estimates.filter(area_level=DOMAIN_LEVEL)
    counts = rows.group_by("indicator", "estimate", maintain_order=True).agg(
        pl.col("status").is_in(["ok", "caution"]).sum()
    )
    alone, borrowed = (
        counts.filter(estimate=name) for name in ("labour_force_alone", "labour_force")
    )
    return alone.join(borrowed, "indicator", maintain_order="left").select(
        "indicator", one_year="status", all_years="status_right"
    )


def examples(rows: pl.DataFrame) -> pl.DataFrame:
    """Mean income in a few municipalities, from no respondents to the most."""
    means = rows.filter(indicator="mean")
    direct = means.filter(estimate="direct").select("domain", direct="value")
    model = means.filter(estimate="income").join(direct, "domain").sort("sample_size", "domain")
    return model[[round(share * (len(model) - 1)) for share in _EXAMPLES]].select(
        municipality="domain_name",
        respondents="sample_size",
        direct=pl.col("direct").round(),
        model=pl.col("value").round(),
        lower=pl.col("lower").round(),
        upper=pl.col("upper").round(),
        truth=pl.col("truth").round(),
    )


def scores(rows: pl.DataFrame) -> pl.DataFrame:
    """Each estimate's root mean squared error, and how often its interval holds the truth."""
    squares = (pl.col("value") - pl.col("truth")) ** 2
    return (
        rows.drop_nulls(["value", "truth"])
        .group_by("quantity", "estimate", maintain_order=True)
        .agg(
            municipalities=pl.len(),
            typical_error=squares.mean().sqrt().round_sig_figs(2),
            coverage=pl.col("truth").is_between("lower", "upper").mean().round(2),
        )
    )

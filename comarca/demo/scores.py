"""The demo's release beside the truth, which only a synthetic country can show."""

from collections.abc import Callable

import polars as pl

from comarca.deliveries.locate import find_deliveries
from comarca.demo.country import YEAR, Country
from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.evaluation.population import population_of
from comarca.schemas.indicators import change_name
from comarca.spec import Spec

_EXAMPLES = (0, 0.25, 0.5, 0.75, 1)  # quantiles of the sample size


def with_truth(spec: Spec, estimates: pl.DataFrame) -> pl.DataFrame:
    """The municipalities' rows, with their `quantity` and `truth`."""
    truth = population_of(spec, find_deliveries(spec, spec.period)).truth
    parts = [
        truth.table.select(
            "domain",
            estimate=pl.lit(estimate),
            indicator=pl.lit(indicator),
            quantity=pl.lit(quantity),
            truth=f"{estimate}/{indicator}",
        )
        for (estimate, indicator), quantity in truth.quantities.items()
    ]
    rows = estimates.filter(area_level=DOMAIN_LEVEL)
    return rows.join(pl.concat(parts), ["estimate", "indicator", "domain"], maintain_order="left")


def with_changes(rows: pl.DataFrame, estimates: pl.DataFrame, country: Country) -> pl.DataFrame:
    """Those rows, and two of the changes since last year with their truth."""
    people = country.register.select(
        "municipality", now="true_status", then=country.earlier[YEAR - 1].statuses
    )
    quantities: dict[str, tuple[str, str, Callable[[pl.Expr], pl.Expr]]] = {
        "change in the share in work": ("employment", "mean", lambda s: (s == "employed").mean()),
        "change in unemployment_rate": (
            "labour_force",
            "unemployment_rate",
            lambda s: (s == "unemployed").sum() / (s != "inactive").sum(),
        ),
    }
    parts = [
        estimates.filter(estimate=estimate, indicator=change_name(indicator, 1)).join(
            people.group_by(domain="municipality").agg(
                quantity=pl.lit(quantity), truth=of(pl.col("now")) - of(pl.col("then"))
            ),
            "domain",
            maintain_order="left",
        )
        for quantity, (estimate, indicator, of) in quantities.items()
    ]
    return pl.concat([rows, *parts])


def publishable(rows: pl.DataFrame) -> pl.DataFrame:
    """How many municipalities have a figure that is not flagged worse than `caution`."""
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
        .with_columns(place=pl.int_range(pl.len()).min().over("quantity"))
        .sort("place", maintain_order=True)
        .group_by("quantity", "estimate", maintain_order=True)
        .agg(
            municipalities=pl.len(),
            typical_error=squares.mean().sqrt().round_sig_figs(2),
            coverage=pl.col("truth").is_between("lower", "upper").mean().round(2),
        )
    )

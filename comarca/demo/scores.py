"""The demo's release beside the truth, which only a synthetic country can show."""

import polars as pl

from comarca.deliveries.locate import find_deliveries
from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.evaluation.population import population_of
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

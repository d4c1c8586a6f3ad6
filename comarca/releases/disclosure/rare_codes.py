"""Codes and categories that too few units share to be handed out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from comarca.estimation.disclosure.guarded import naming
from comarca.estimation.models import Estimate
from comarca.schemas.results import COLUMNS, Results

UNLISTED = "unlisted_areas"


def without_rare_codes(tables: Results, resolved: Mapping[str, Any]) -> Results:
    """A code that one source alone has, in a row or two, may be a value from another column."""
    fewest = resolved["quality"]["confidential_respondents"]
    if "totals" in resolved:
        return tables
    specs = map(Estimate.model_validate, resolved["estimate"])
    by_area = pl.col("estimate").is_in([spec.name for spec in specs if spec.is_area_level])
    respondents, population = pl.col("sample_size"), pl.col("population_size")
    is_rare = (population.is_null() & ~by_area & (respondents < fewest)).fill_null(False)
    if "register" in resolved:
        is_rare = ((population < fewest) & (respondents == 0)).fill_null(False)
    is_rare = is_rare.all().over("domain")
    # `A17` among `A01` to `A40` is a code. `1234` among `0301` to `5001` need not be.
    shape = pl.col("domain").str.replace_all("[0-9]+", "0")
    shapes = tables.estimates.filter(~is_rare).select(shape.unique())["domain"]
    is_alike = shape.is_in(shapes.filter(shapes.str.contains(r"\p{L}")).to_list())
    codes = tables.estimates.filter(is_rare & ~is_alike)["domain"].unique().to_list()
    if not codes:
        return tables
    verdict = (
        f"Areas that are not listed: {len(codes):,}. Under {fewest} units have each one's code, "
        "and no other source has it, so it may be a unit's own value."
    )
    told = pl.DataFrame(
        [(None, UNLISTED, len(codes), verdict, True)], COLUMNS["diagnostics"], orient="row"
    )
    is_kept = ~pl.col("domain").is_in(codes).fill_null(False)
    # A short code is also many a count or number in a verdict, and no one's income.
    telling = [code for code in codes if len(code) > 2]
    checks = tables.diagnostics.filter(~naming(tables.diagnostics, telling))
    return replace(
        tables,
        estimates=tables.estimates.filter(is_kept),
        details=tables.details.filter(is_kept),
        diagnostics=pl.concat([checks, told]),
    )


def without_rare_categories(tables: Results) -> Results:
    """Such a category's coefficient is its respondents' residual, or the intercept is."""
    is_open = pl.lit(True)
    rare = tables.diagnostics.filter(pl.col("check").str.starts_with("rare_category:"))
    for estimate, check in rare.select("estimate", "check").iter_rows():
        name, parameter = check.partition(":")[2], pl.col("parameter")
        is_its = (parameter == "intercept") | parameter.str.contains(f"{name}=", literal=True)
        is_open &= ~(is_its & (pl.col("estimate") == estimate))
    return replace(tables, parameters=tables.parameters.filter(is_open))

"""The result tables and their columns."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

STATUSES = ("ok", "caution", "unreliable", "confidential", "missing")  # from best to worst

COLUMNS: dict[str, dict[str, type[pl.DataType]]] = {
    "estimates": {
        "estimate": pl.String,
        "indicator": pl.String,
        "domain": pl.String,
        "value": pl.Float64,
        "mse": pl.Float64,
        "cv": pl.Float64,
        "lower": pl.Float64,
        "upper": pl.Float64,
        "sample_size": pl.Int64,
        "population_size": pl.Float64,
        "status": pl.String,
        "note": pl.String,
        "area_level": pl.String,
        "domain_name": pl.String,
        "rank": pl.Int64,
        "rank_lower": pl.Int64,
        "rank_upper": pl.Int64,
    },
    "parameters": {
        "estimate": pl.String,
        "parameter": pl.String,
        "value": pl.Float64,
        "se": pl.Float64,
    },
    "diagnostics": {
        "estimate": pl.String,
        "check": pl.String,
        "value": pl.Float64,
        "verdict": pl.String,
        "attention": pl.Boolean,
    },
    "details": {
        "estimate": pl.String,
        "series": pl.String,
        "group": pl.String,
        "domain": pl.String,
        "x": pl.Float64,
        "y": pl.Float64,
        "se": pl.Float64,
    },
}


@dataclass(frozen=True)
class Results:
    """The tables of one run, as polars frames."""

    estimates: pl.DataFrame
    parameters: pl.DataFrame
    diagnostics: pl.DataFrame
    details: pl.DataFrame


def combine(parts: Iterable[Results]) -> Results:
    """The tables of several estimates, one after another."""
    listed = list(parts)
    return Results(**{name: pl.concat(getattr(p, name) for p in listed) for name in COLUMNS})

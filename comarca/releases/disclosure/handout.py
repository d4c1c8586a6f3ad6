"""The tables that exports, the report and Prefect's artifacts are made from."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.estimation.models import Estimate
from comarca.releases.disclosure.rare_codes import without_rare_categories, without_rare_codes
from comarca.releases.disclosure.secondary import with_secondary
from comarca.releases.release import Release
from comarca.schemas.estimate import NATION
from comarca.schemas.quality import QualitySpec
from comarca.schemas.results import COLUMNS, Results

GUARDED = "guarded_"  # before a table's name, in a version's files
TOO_FEW = "rests on too few units"
WITHHELD = "withheld to protect respondents"
_FIGURES = ("value", "mse", "cv", "lower", "upper", "rank", "rank_lower", "rank_upper")


def guarded_tables(release: Release) -> Results | None:
    """None for a version of format 1."""
    if f"{GUARDED}estimates.parquet" not in release.manifest.outputs:
        return None
    return Results(**{name: release.table(f"{GUARDED}{name}") for name in COLUMNS})


def settled(guarded: Results, resolved: Mapping[str, Any]) -> Results:
    """With the release's secondary suppression. It is stored, since two patterns tell more."""
    return replace(guarded, estimates=with_secondary(guarded.estimates, resolved))


def handout_of(release: Release) -> Results:
    guarded = guarded_tables(release)
    spec = release.manifest.spec
    return handout(guarded or guarded_afterwards(release.results(), spec), spec)


def handout(guarded: Results, resolved: Mapping[str, Any]) -> Results:
    """Settled tables, blank where they are confidential."""
    quality = QualitySpec.model_validate(resolved["quality"])
    is_hidden = (pl.col("status") == "confidential") | pl.col("is_secondary")
    is_few = pl.col("sample_size").is_between(1, quality.confidential_respondents - 1)
    is_few |= pl.col("population_size") < quality.confidential_population
    # "No case in the sample" gives a figure away, and so does knowing that one unit dominates.
    note = pl.when(is_few).then(pl.lit(TOO_FEW)).otherwise(pl.lit(WITHHELD))
    estimates = guarded.estimates.with_columns(
        pl.when(~is_hidden).then(pl.col(_FIGURES)),
        note=pl.when(is_hidden).then(note).otherwise("note"),
        status=pl.when(is_hidden).then(pl.lit("confidential")).otherwise("status"),
    )
    details = _open_points(guarded.details, estimates, resolved)
    listed = [name for name in COLUMNS["estimates"] if name in estimates.columns]
    tables = replace(guarded, estimates=estimates.select(listed), details=details)
    return without_rare_categories(without_rare_codes(tables, resolved))


def _open_points(
    details: pl.DataFrame, estimates: pl.DataFrame, resolved: Mapping[str, Any]
) -> pl.DataFrame:
    """A model's charts show the direct estimates, also those that another estimate hides."""
    responses = {keys["name"]: str(keys["response"]) for keys in resolved["estimate"]}
    response = pl.col("estimate").replace_strict(responses, default=None, return_dtype=pl.String)
    hidden = estimates.filter(status="confidential")
    direct = hidden.filter("is_unpooled").select("domain", response=response)
    return (
        details.with_columns(response=response)
        .join(hidden, ["estimate", "domain"], "anti", maintain_order="left")
        .join(direct, ["response", "domain"], "anti", maintain_order="left")
        .drop("response")
    )


def guarded_afterwards(stored: Results, resolved: Mapping[str, Any]) -> Results:
    """From the tables alone, which allow no refit and do not say what lies in which region."""
    least = QualitySpec.model_validate(resolved["quality"]).confidential_respondents
    specs = [Estimate.model_validate(keys) for keys in resolved["estimate"]]
    unpooled = [e.name for e in specs if e.offer.is_design_based or e.model == "fixed"]
    is_domain = pl.col("area_level") == DOMAIN_LEVEL
    is_secret = pl.col("sample_size").is_between(1, least - 1).fill_null(False)
    is_secret |= pl.col("status") == "confidential"
    responses = {e.name: str(e.response) if e.name in unpooled else e.name for e in specs}
    has_secret = is_secret.any().over(pl.col("estimate").replace(responses))
    is_secret |= has_secret & ~is_domain & (pl.col("area_level") != NATION)
    estimates = stored.estimates.with_columns(
        status=pl.when(is_secret & pl.col("value").is_not_null())
        .then(pl.lit("confidential"))
        .otherwise("status"),
        within=pl.when(is_domain).then(pl.lit(json.dumps([NATION]))),
        weight=pl.lit(None, pl.Float64),
        contributors=pl.col("sample_size").cast(pl.Float64),
        is_unpooled=pl.col("estimate").is_in(unpooled),
    )
    return settled(replace(stored, estimates=estimates), resolved)

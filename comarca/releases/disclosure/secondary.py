"""Secondary suppression over all the estimates, indicators and levels of a release."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.estimation.disclosure.exposure import shows_directs
from comarca.estimation.models import Estimate
from comarca.releases.disclosure.pools import Cells, Minimum, protect
from comarca.schemas.quality import QualitySpec

LEAST_DOUBT = 0.3  # a reader's upper bound lies at least this far above a secret amount
_NOT_ADDITIVE = r"^(median|p\d+|median_poverty_gap|gini|s20_s80|s80_s20)(_change_\d+)?$"
_RATE = r"^(mean|poverty_rate|share=.*)$"


@dataclass(frozen=True)
class Family:
    """Estimates whose figures can stand in for each other's, and so share their hidden cells."""

    names: list[str]
    is_unpooled: bool
    are_domains_known: bool = False  # another estimate gives them away, so hiding one is no use


def with_secondary(estimates: pl.DataFrame, resolved: Mapping[str, Any]) -> pl.DataFrame:
    """Guarded estimates with the column `is_secondary`."""
    quality = QualitySpec.model_validate(resolved["quality"])
    is_secondary = pl.lit(False)
    for family in _families(estimates, resolved):
        own = pl.col("estimate").is_in(family.names)
        hidden = _hidden(estimates.filter(own), family, quality)
        is_secondary |= own & pl.col("domain").is_in(hidden)
    is_open = (pl.col("status") != "confidential") & pl.col("value").is_not_null()
    return estimates.with_columns(is_secondary=is_secondary & is_open)


def _families(estimates: pl.DataFrame, resolved: Mapping[str, Any]) -> Iterator[Family]:
    unpooled = set(estimates.filter("is_unpooled")["estimate"])
    by_response = defaultdict[Any, list[Any]](list)
    for keys in resolved["estimate"]:
        estimate = Estimate.model_validate(keys)
        by_response[estimate.response].append(estimate)
    for same in by_response.values():
        pooled = [estimate for estimate in same if estimate.name not in unpooled]
        yield from (Family([estimate.name], False) for estimate in pooled)
        if names := [estimate.name for estimate in same if estimate.name in unpooled]:
            yield Family(names, True, any(map(shows_directs, pooled)))


def _hidden(rows: pl.DataFrame, family: Family, quality: QualitySpec) -> list[str]:
    secret = rows.filter(status="confidential")
    additive = rows.filter(~pl.col("indicator").str.contains(_NOT_ADDITIVE))
    summed = additive.filter(pl.col("area_level") != DOMAIN_LEVEL)
    if secret.is_empty() or summed.is_empty():
        return secret["domain"].unique().to_list()
    domains = (
        rows.filter(area_level=DOMAIN_LEVEL)
        .group_by("domain", maintain_order=True)
        .agg(
            pl.col("within").str.json_decode(pl.List(pl.String)).explode().drop_nulls().unique(),
            is_secret=(pl.col("status") == "confidential").any(),
            has_value=pl.col("value").is_not_null().any(),
            respondents=pl.col("contributors").min(),
            population=pl.col("population_size").min(),
        )
    )
    published = set(summed["domain"])
    amounts, ceilings, needs = _amounts(additive, domains["domain"], family, quality)
    cells = Cells(
        within=[frozenset(areas) & published for areas in domains["within"].to_list()],
        is_secret=domains["is_secret"].to_numpy(),
        can_hide=domains["has_value"].to_numpy() & (not family.are_domains_known),
        respondents=domains["respondents"].fill_null(np.inf).to_numpy(),
        population=domains["population"].fill_null(np.inf).to_numpy(),
        amounts=amounts,
        ceilings=ceilings,
        needs=needs,
    )
    respondents = quality.confidential_respondents * family.is_unpooled
    least = Minimum(respondents, quality.confidential_population)
    hidden, closed = protect(cells, set(secret["domain"]) & published, least)
    return [*domains["domain"].filter(hidden), *closed, *secret["domain"]]


def _amounts(
    additive: pl.DataFrame, codes: pl.Series, family: Family, quality: QualitySpec
) -> Sequence[np.ndarray]:
    """Three (D, K) arrays, as in `Cells`, on the scale on which the domains add up."""
    doubt = max(LEAST_DOUBT, 1 / quality.dominance[1] - 1 if quality.dominance else 0)
    levels = additive.filter(~pl.col("indicator").str.contains(r"_change_\d+$"))
    columns = []
    for (_, indicator), rows in (levels if levels.height else additive).group_by(
        "estimate", "indicator"
    ):
        rows = codes.to_frame().join(rows, "domain", "left", maintain_order="left")
        size = pl.coalesce("weight", "population_size", "sample_size", 1.0)
        amount = pl.col("value").abs() * size
        if str(indicator).startswith("total"):
            amount /= pl.coalesce("population_size", size)
        is_rate = pl.lit(indicator).str.contains(_RATE) & pl.col("value").is_between(0, 1).all()
        # One respondent's other answer must remain possible.
        step = size / pl.col("sample_size").clip(1) if family.is_unpooled else pl.lit(None)
        columns.append(
            rows.select(
                amount=amount.fill_null(0),
                ceiling=pl.when(is_rate)
                .then(size * pl.col("value").is_not_null())
                .otherwise(np.inf),
                need=pl.when(is_rate)
                .then(pl.coalesce(step, doubt * pl.min_horizontal(amount, size - amount)))
                .otherwise(doubt * amount)
                .fill_null(0),
            ).to_numpy()
        )
    return list(np.stack(columns, axis=-1).transpose(1, 0, 2))

"""Releases as one table to hand out, long or wide, with confidential figures blanked."""

from collections import Counter
from collections.abc import Sequence

import polars as pl

from comarca.errors import InputError, listing, suggestion
from comarca.releases.disclosure.handout import handout_of
from comarca.releases.release import Release

_AREA = ("period", "version", "domain")
_OF_AREA = ("domain_name", "area_level", "population_size")
_OF_FIGURE = ("value", "mse", "cv", "lower", "upper", "sample_size", "status", "note")
_RANKS = ("rank", "rank_lower", "rank_upper")


def long_table(releases: Sequence[Release], estimates: Sequence[str] = ()) -> pl.DataFrame:
    """A row for each figure. `estimates` names those to keep, if not all."""
    tables = [
        handout_of(release).estimates.select(
            pl.lit(release.period).alias("period"),
            pl.lit(release.version, pl.Int64).alias("version"),
            pl.all(),
        )
        for release in releases
    ]
    table = pl.concat(tables, how="diagonal")
    known = table["estimate"].unique(maintain_order=True).to_list()
    for name in estimates:
        if name not in known:
            raise InputError(
                f"No estimate named `{name}` was published.{suggestion(name, known)} "
                f"Give --estimate one of: {listing(known)}."
            )
    return table.filter(pl.col("estimate").is_in(estimates)) if estimates else table


def wide_table(long: pl.DataFrame) -> pl.DataFrame:
    """A row for each period and domain, with columns `estimate/indicator` and those below it."""
    table = long.group_by(_AREA, maintain_order=True).agg(pl.col(_OF_AREA).drop_nulls().first())
    columns: list[pl.Series] = []
    for (estimate, indicator), rows in long.group_by("estimate", "indicator", maintain_order=True):
        aligned = table.select(_AREA).join(rows, _AREA, "left", maintain_order="left")
        fields = _OF_FIGURE + (_RANKS if rows["rank"].is_not_null().any() else ())
        stem = f"{estimate}/{indicator}"
        columns += [aligned[f].alias(stem if f == "value" else f"{stem}/{f}") for f in fields]
    names = Counter(column.name for column in columns)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(
            f"Two columns of the wide layout would be named `{repeated[0]}`. "
            "Use --layout long, or export one --estimate at a time."
        )
    return table.hstack(columns)

"""What the page's script needs to draw any domain's series, and to map the changes."""

from typing import Any

import polars as pl
from scipy.special import ndtri

# Down, no clear change, up. Purple and green stay apart under colour blindness, and judge nothing.
CHANGE_COLOURS = ("#8c5fb3", "#f1f1ec", "#3f9b62")
CHANGE_LABELS = ("down", "no clear change", "up")


def series_data(history: pl.DataFrame, decimals: int, level: float) -> dict[str, Any] | None:
    """From the points of one `history:` series, with the script's `area`."""
    if history.is_empty():
        return None
    periods = history.select("x", "group").unique().sort("x")
    reach = float(ndtri((1 + level) / 2)) * pl.col("se")
    by_area = (
        history.select("area")
        .unique()
        .join(periods, how="cross")
        .join(history, ["area", "x"], "left")
        .sort("area", "x")
        .group_by("area", maintain_order=True)
        .agg(pl.col("y").round(decimals), reach.round(decimals))
    )
    return {
        "x": periods["x"].to_list(),
        "periods": periods["group"].to_list(),
        "areas": {area: [y, half] for area, y, half in by_area.iter_rows()},
    }


def direction() -> pl.Expr:
    """A change's index into the labels. Rounded bounds could say otherwise."""
    return 1 + (pl.col("lower") > 0).cast(pl.Int8) - (pl.col("upper") < 0).cast(pl.Int8)


def direction_counts(domains: pl.DataFrame) -> dict[str, int]:
    found = domains.select(direction()).to_series()
    return {label: int((found == k).sum()) for k, label in enumerate(CHANGE_LABELS)}

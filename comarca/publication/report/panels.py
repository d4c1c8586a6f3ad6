"""What the report shows of one indicator of one estimate: a summary, charts, a map and a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.colors import to_hex

from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.publication.report import figure_charts
from comarca.publication.report.drawing import Chart
from comarca.publication.report.series import (
    CHANGE_COLOURS,
    CHANGE_LABELS,
    direction,
    direction_counts,
    series_data,
)
from comarca.publication.report.wording import decimals_for, indicator_title
from comarca.schemas.estimate import NATION, EstimateSpec
from comarca.schemas.indicators import CHANGE
from comarca.schemas.quality import QualitySpec
from comarca.schemas.results import STATUSES

MAP_CLASSES = 6


@dataclass(frozen=True)
class Setting:
    level: float
    quality: QualitySpec
    has_map: bool


@dataclass(frozen=True)
class Panel:
    title: str
    statuses: dict[str, int]  # of the domains
    median_cv: float | None
    lowest: float | None
    median: float | None
    highest: float | None
    nation: float | None
    ranked: Chart | None
    comparisons: list[Chart]
    data: dict[str, Any]  # for the script, which makes the table and colours the map
    directions: dict[str, int] | None = None  # of a change: the domains that went each way
    has_series: bool = False


def panel_of(
    rows: pl.DataFrame, details: pl.DataFrame, estimate: EstimateSpec, setting: Setting
) -> Panel:
    """`rows` are blanked where confidential, and have the script's `area` and `note_number`."""
    domains, indicator = rows.filter(area_level=DOMAIN_LEVEL), rows["indicator"][0]
    direct, change = details.filter(series="direct", group=indicator), CHANGE.fullmatch(indicator)
    drawn = domains.drop_nulls("value")
    if estimate.offer.is_design_based:  # whatever [quality] allows, no chart shows one respondent
        drawn = drawn.filter(pl.col("sample_size") > 1)
    compared = drawn.join(
        direct.select("area", direct="y", direct_se="se"), "area", "left", maintain_order="left"
    )
    values = drawn["value"].to_numpy()
    nation = next(iter(rows.filter(area_level=NATION)["value"]), None)
    is_rate = bool(estimate.needs_binary_response or estimate.trials)
    guide = None if (change[1] if change else indicator).partition("=")[0] == "total" else nation
    comparisons = [
        figure_charts.against_direct(compared),
        None if change else figure_charts.precision(compared, setting.quality),
    ]
    ranked = None
    if len(values):
        ranked = figure_charts.ranked(drawn, guide, setting.level, wide=not setting.has_map)
    lowest, median, highest = np.quantile(values, [0, 0.5, 1]) if len(values) else [None] * 3
    decimals = _decimals(domains)
    data = _table(rows, decimals) | _classes(drawn, domains, decimals) | {"indicator": indicator}
    has_direction = bool(change) and drawn["lower"].is_not_null().any()
    if has_direction:
        data["columns"]["direction"] = rows.select(direction()).to_series().to_list()
        data |= {"colours": CHANGE_COLOURS, "labels": CHANGE_LABELS}
    history = details.filter(series=f"history:{change[1] if change else indicator}")
    # A change shows the series that its level's panel holds.
    data |= (
        {"of": change[1]} if change else {"series": series_data(history, decimals, setting.level)}
    )
    return Panel(
        title=indicator_title(indicator, is_rate),
        statuses=status_counts(domains),
        median_cv=domains.select(pl.col("cv").median()).item(),
        lowest=lowest,
        median=median,
        highest=highest,
        nation=nation,
        ranked=ranked,
        comparisons=[chart for chart in comparisons if chart],
        data=data,
        directions=direction_counts(domains) if has_direction else None,
        has_series=not history.is_empty(),
    )


def status_counts(rows: pl.DataFrame) -> dict[str, int]:
    return {status: int((rows["status"] == status).sum()) for status in STATUSES}


def _decimals(domains: pl.DataFrame) -> int:
    error, size = domains.select(
        pl.col("mse").filter(pl.col("mse") > 0).sqrt().median(), pl.col("value").abs().median()
    ).row(0)
    return decimals_for(error or (size or 1.0) / 100)


def _table(rows: pl.DataFrame, decimals: int) -> dict[str, Any]:
    figures = pl.col("value", "lower", "upper").round(decimals)
    table = rows.select(
        "area",
        figures,
        pl.col("cv").round(3),
        pl.col("status").replace_strict(STATUSES, range(len(STATUSES))),
        "rank",
        "rank_lower",
        "rank_upper",
        note="note_number",
        n="sample_size",
        population=pl.col("population_size").round(),
    )
    columns = {c.name: _compact(c) for c in table.iter_columns() if c.null_count() < len(c)}
    return {"decimals": decimals, "columns": columns}


def _compact(column: pl.Series) -> list[Any]:
    return [int(v) if v is not None and abs(v) < 1e15 and v == int(v) else v for v in column]


def _classes(drawn: pl.DataFrame, domains: pl.DataFrame, decimals: int) -> dict[str, Any]:
    """Classes with about as many domains each, cut at values as the table rounds them."""
    values = drawn["value"].round(decimals).to_numpy()
    breaks: list[float] = []
    if len(values):
        cuts = np.quantile(values, np.arange(1, MAP_CLASSES) / MAP_CLASSES).round(decimals)
        breaks = np.unique(cuts[cuts > values.min()]).tolist()
    colours = colormaps["YlGnBu"](np.linspace(0.1, 0.9, len(breaks) + 1))
    hidden = domains.drop_nulls("value").join(drawn, "area", "anti")["area"].sort().to_list()
    return {"breaks": breaks, "colours": [to_hex(colour) for colour in colours], "undrawn": hidden}

"""Whether a period's first version differs from the period before by more than time explains."""

from collections.abc import Iterator

import polars as pl
from scipy.special import ndtri

from comarca.errors import listing
from comarca.releases.manifest import Manifest
from comarca.releases.release import Release

ORDINARY_CHANGE = 0.25
_FALSE_ALARMS = 1e-4  # of a whole release, were the errors normal; their tails are longer
_FIGURE = ("estimate", "indicator")


def surprises(before: Release, new: Manifest, estimates: pl.DataFrame, most: float) -> list[str]:
    """`most` is the relative change that is ordinary, over and above the figures' errors."""
    old = _levels(before.table("estimates"))
    pairs = old.join(_levels(estimates), (*_FIGURE, "domain"), suffix="_new", maintain_order="left")
    moves = list(_common_moves(pairs, most)) or list(_lone_moves(pairs, most))
    sizes = list(row_changes(before.manifest, new, most)) or list(_sample_changes(pairs, most))
    return moves + sizes


def row_changes(old: Manifest, new: Manifest, most: float) -> Iterator[str]:
    before = {entry.role: entry.rows for entry in old.inputs}
    for entry in new.inputs:
        rows = before.get(entry.role)
        is_counted = entry.role in ("survey", "register", "totals")
        if is_counted and rows and entry.rows is not None and abs(entry.rows - rows) > most * rows:
            yield f"the {entry.role} has {entry.rows:,} rows, and had {rows:,}"


def _levels(estimates: pl.DataFrame) -> pl.DataFrame:
    """A change between periods has no level to be measured against."""
    return estimates.filter(~pl.col("indicator").str.contains(r"_change_\d+$"))


def _with_moves(pairs: pl.DataFrame) -> pl.DataFrame:
    is_open = (pl.col("status") != "confidential") & (pl.col("status_new") != "confidential")
    return (
        pairs.filter(is_open)
        .drop_nulls(["value", "value_new"])
        .with_columns(
            move=pl.col("value_new") - pl.col("value"),
            size=pl.col("value").abs(),
            se=(pl.col("mse").fill_null(0) + pl.col("mse_new").fill_null(0)).sqrt(),
        )
    )


def _common_moves(pairs: pl.DataFrame, most: float) -> Iterator[str]:
    """The typical domain moved. Sampling noise has either sign, and so leaves the median alone."""
    moves = _with_moves(pairs).filter(pl.col("size") > 0)
    typical = moves.group_by(_FIGURE, maintain_order=True).agg(
        relative=(pl.col("move") / pl.col("size")).median(),
        # An inflated delivery inflates its errors too, and so counts for less here, but enough.
        in_errors=(pl.col("move") / pl.col("se")).fill_nan(0).median(),
        needed=pl.max_horizontal(1, 4 / pl.len().sqrt()),
    )
    far = typical.filter(
        pl.col("relative").abs() > most, pl.col("in_errors").abs() > pl.col("needed")
    )
    if far.height:
        words = (f"{e}/{i} by {change:+,.0%}" for e, i, change, *_ in far.iter_rows())
        yield f"the typical domain moved, in {listing(words, 3)}"


def _lone_moves(pairs: pl.DataFrame, most: float) -> Iterator[str]:
    """A fault in a few domains, such as one office's incomes in another unit."""
    moves = _with_moves(pairs).filter(pl.col("status") == "ok", pl.col("mse") > 0)
    errors = -float(ndtri(_FALSE_ALARMS / (2 * max(moves.height, 1))))
    far = moves.filter(pl.col("move").abs() > most * pl.col("size") + errors * pl.col("se"))
    if far.height:
        domains = listing(far["domain"].unique(maintain_order=True), 3)
        yield f"figures moved by over {most:.0%} plus {errors:.1f} standard errors, in {domains}"


def _sample_changes(pairs: pl.DataFrame, most: float) -> Iterator[str]:
    """Rows can be there and their responses missing."""
    domains = pairs.filter(area_level="domain").drop_nulls(["sample_size", "sample_size_new"])
    sizes = domains.unique(["estimate", "domain"], maintain_order=True)
    totals = sizes.group_by("estimate", maintain_order=True).agg(
        pl.col("sample_size", "sample_size_new").sum()
    )
    for estimate, old, new in totals.iter_rows():
        if abs(new - old) > most * old:
            yield f"{estimate} rests on {new:,} respondents, and rested on {old:,}"

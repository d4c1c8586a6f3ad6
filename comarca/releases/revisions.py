"""How a version differs from another, and whether that is too much to publish unseen."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from comarca.deliveries.database import query
from comarca.releases.changes import Change, input_changes, setting_changes, software_changes
from comarca.releases.manifest import Manifest
from comarca.releases.release import Release
from comarca.schemas.indicators import CHANGE
from comarca.schemas.operations import RevisionsSpec

# Another processor or library rounds sums in another order, and an optimiser carries that on.
TOLERANCE = 1e-6


@dataclass(frozen=True, repr=False)
class Revisions:
    old_version: int
    new_version: int
    inputs: tuple[Change, ...]
    settings: tuple[Change, ...]
    software: tuple[Change, ...]
    figures: pl.DataFrame  # of sql/revisions.sql; confidential ones are not blanked
    summary: pl.DataFrame  # of sql/revisions_summary.sql
    has_sizes: bool = True

    @property
    def headline(self) -> str:
        moved, added, removed = self.summary.select("moved", "added", "removed").sum().row(0)
        words = f"{moved:,} of {self.figures.height:,} figures moved since v{self.old_version}"
        if added or removed:
            words += f", {added:,} were added and {removed:,} removed"
        most = self.summary["max_standard_errors"].max()
        if moved and isinstance(most, float):
            return f"{words}; the largest move is {most:.2g} standard errors."
        return f"{words}."

    def without_sizes(self) -> "Revisions":
        """Only how many figures moved, for when the old ones must not stand beside the new."""
        sizes = pl.lit(None, pl.Float64)
        figures, summary = (
            table.with_columns(sizes.alias(c.name) for c in table if c.dtype == pl.Float64)
            for table in (self.figures, self.summary)
        )
        return replace(self, figures=figures, summary=summary, has_sizes=False)

    def largest(self, count: int) -> pl.DataFrame:
        """The figures that moved most, in standard errors where known. None is confidential."""
        moved = self.figures.filter(pl.col("change") == "moved", pl.col("status") != "confidential")
        sizes = pl.col("standard_errors").abs(), pl.col("relative").abs()
        ordered = moved.sort(*sizes, descending=True, nulls_last=True, maintain_order=True)
        return ordered.head(count if self.has_sizes else 0).drop("change")


def compare(
    old: Release, new: Manifest, estimates: pl.DataFrame, old_estimates: pl.DataFrame | None = None
) -> Revisions:
    """By default with the old version's stored table."""
    before = old.table("estimates") if old_estimates is None else old_estimates
    figures = query(
        "revisions",
        old_estimates=before.with_row_index("position"),
        new_estimates=estimates.with_row_index("position"),
    )
    return Revisions(
        old.version,
        new.version,
        input_changes(old.manifest, new),
        setting_changes(old.manifest, new),
        software_changes(old.manifest, new),
        figures,
        query("revisions_summary", figures=figures.with_row_index("position")),
    )


def has_same_figures(old: pl.DataFrame, new: pl.DataFrame) -> bool:
    """Whether two tables of figures differ by no more than rounding and the wording of notes."""
    return old.height == new.height and not any(
        differing_rows(column, new[column.name]) for column in old.drop("note")
    )


def differing_rows(old: pl.Series, new: pl.Series) -> int:
    if old.dtype == pl.Float64:
        return int((~np.isclose(new, old, rtol=TOLERANCE, atol=0, equal_nan=True)).sum())
    return int(old.ne_missing(new).sum())


def reason_to_hold(revisions: Revisions, limits: RevisionsSpec) -> str | None:
    """Under any limit a figure that lost its value counts too, unless the spec dropped it."""
    figures, tests = revisions.figures, {}
    if most := limits.max_standard_errors:
        tests[f"moved by more than {most:g} standard errors"] = (
            pl.col("standard_errors").abs() > most
        )
    if most := limits.max_relative_change:
        # A change between periods is near zero, so any revision is a large share of it.
        is_level = ~pl.col("indicator").str.contains(f"^{CHANGE.pattern}$")
        tests[f"moved by more than {100 * most:g}%"] = is_level & (
            pl.col("difference").abs() > most * pl.col("old").abs()
        )
    if tests:
        is_still_made = pl.col("new").is_not_null().any().over("estimate", "indicator")
        is_dropped = ~is_still_made & bool(revisions.settings)
        tests["lost their value"] = (pl.col("change") == "removed") & ~is_dropped
    counts = {words: figures.filter(test).height for words, test in tests.items()}
    reasons = [f"{count:,} {words}" for words, count in counts.items() if count]
    if not reasons:
        return None
    return f"Of {figures.height:,} figures, {' and '.join(reasons)} since v{revisions.old_version}."

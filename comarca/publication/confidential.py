"""What may leave the office: exports, the report and artifacts all pass through here."""

import polars as pl

_NOTE = "rests on too few units"
_FIGURES = (
    *("value", "mse", "cv", "lower", "upper", "rank", "rank_lower", "rank_upper"),
    *("old", "new", "difference", "relative", "standard_errors"),
)


def blank_confidential(table: pl.DataFrame) -> pl.DataFrame:
    """Estimates or revised figures, with nulls for the figures of `confidential` rows."""
    is_open = pl.col("status") != "confidential"
    blanked: list[pl.Expr] = [
        pl.when(is_open).then(pl.col(name)) for name in _FIGURES if name in table.columns
    ]
    if "note" in table.columns:  # "no case in the sample" gives a figure away
        blanked.append(pl.when(is_open).then("note").otherwise(pl.lit(_NOTE)))
    return table.with_columns(blanked)

"""What the result tables must satisfy before anyone sees them, as Pandera schemas."""

from functools import cache

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

from comarca.schemas.results import COLUMNS, STATUSES, Results

_KEYS = {
    "estimates": ["estimate", "indicator", "domain"],
    "parameters": ["estimate", "parameter"],
}
_REQUIRED = {"indicator", "status", "area_level", "parameter", "check", "verdict", "series"}
_NUMBERS = ("value", "mse", "cv", "lower", "upper")
_RULES = {
    "estimates": {
        "a row names its estimate and domain": pl.all_horizontal(
            pl.col("estimate", "domain").is_not_null()
        ),
        "the status is known": pl.col("status").is_in(STATUSES),
        "numbers are finite": pl.all_horizontal(pl.col(*_NUMBERS).is_finite()),
        "the MSE is not negative": pl.col("mse") >= 0,
        "the interval holds the value": pl.col("value").is_between("lower", "upper"),
        "exactly the rows without a value are missing": pl.col("value").is_null()
        == (pl.col("status") == "missing"),
        "a flag has a note": (pl.col("status") == "ok") | pl.col("note").is_not_null(),
    },
    "parameters": {"standard errors are not negative": pl.col("se") >= 0},
}


class InvalidResultsError(RuntimeError):
    """comarca computed a table that breaks its own rules. The message quotes no figure."""


def validated(results: Results) -> Results:
    for table in COLUMNS:
        try:
            _schema(table).validate(getattr(results, table), lazy=True)
        except SchemaErrors as errors:
            broken = sorted({_name_of(error.check) for error in errors.schema_errors})
            raise InvalidResultsError(
                f"The {table} table broke these rules, so nothing was published: "
                f"{'; '.join(broken)}. This is a fault in comarca, not in the deliveries."
            ) from None
    return results


@cache
def _schema(table: str) -> pa.DataFrameSchema:
    return pa.DataFrameSchema(
        {
            name: pa.Column(kind, nullable=name not in _REQUIRED)
            for name, kind in COLUMNS[table].items()
        },
        checks=[_check(words, rule) for words, rule in _RULES.get(table, {}).items()],
        unique=_KEYS.get(table),
        strict=True,
        ordered=True,
    )


def _check(words: str, rule: pl.Expr) -> pa.Check:
    return pa.Check(lambda data: data.lazyframe.select(rule.fill_null(True).all()), name=words)


def _name_of(check: object) -> str:
    return str(getattr(check, "name", check))

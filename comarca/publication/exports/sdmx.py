"""The long table as SDMX-CSV 2, with the cross-domain codes for status and confidentiality."""

import re

import polars as pl

from comarca.errors import InputError
from comarca.estimation.disclosure.guarded import SUBSTITUTED
from comarca.publication.exports.sdmx_codes import identifiers, time_period

CODED = {
    "ESTIMATE": "estimate",
    "INDICATOR": "indicator",
    "REF_AREA": "domain",
    "AREA_LEVEL": "area_level",
}
_OBS_STATUS = {"ok": "E", "caution": "U", "unreliable": "U", "confidential": "Q", "missing": "O"}
_DATAFLOW = re.compile(
    r"[A-Za-z][\w-]*(\.[A-Za-z][\w-]*)*:[A-Za-z][\w-]*\(\d+(\.\d+){1,2}\)", re.ASCII
)


def dataflow_of(name: str, chosen: str | None) -> str:
    if chosen is None:
        return f"COMARCA:DF_{re.sub('[^A-Z0-9]+', '_', name.upper())}(1.0)"
    if not _DATAFLOW.fullmatch(chosen):
        raise InputError(
            f"--dataflow `{chosen}` is not an SDMX reference. Write AGENCY:ID(VERSION), "
            'as in "NO1:DF_INCOME(1.0)".'
        )
    return chosen


def sdmx_table(long: pl.DataFrame, dataflow: str) -> pl.DataFrame:
    def coded(column: str) -> pl.Expr:
        return pl.col(column).replace_strict(identifiers(long[column].unique()))

    status, periods = pl.col("status"), {p: time_period(p) for p in long["period"].unique()}
    if len(set(periods.values())) < len(periods):
        raise InputError("Two periods of the series are the same time. Export one at a time.")
    is_imputed = pl.col("note").str.starts_with(SUBSTITUTED) & (status == "ok")
    return long.select(
        STRUCTURE=pl.lit("dataflow"),
        STRUCTURE_ID=pl.lit(dataflow),
        # Replace: under a merge, a figure that has become confidential would keep its old value.
        ACTION=pl.lit("R"),
        ESTIMATE=coded("estimate"),
        INDICATOR=coded("indicator"),
        REF_AREA=coded("domain"),
        TIME_PERIOD=pl.col("period").replace_strict(periods),
        OBS_VALUE="value",
        OBS_STATUS=pl.when(is_imputed)
        .then(pl.lit("I"))
        .otherwise(status.replace_strict(_OBS_STATUS)),
        CONF_STATUS=pl.when(status == "confidential").then(pl.lit("C")).otherwise(pl.lit("F")),
        QUALITY=status,
        MSE="mse",
        CV="cv",
        LOWER_BOUND="lower",
        UPPER_BOUND="upper",
        SAMPLE_SIZE="sample_size",
        POPULATION_SIZE="population_size",
        AREA_LEVEL=coded("area_level"),
        AREA_NAME="domain_name",
        RELEASE_VERSION="version",
        COMMENT_OBS="note",
    )

"""SAS, SPSS and Stata files. Their missing-value codes become missing; codes stay codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Table, whole_file
from comarca.estimation.chain.findings import Check


def read_statistical(path: Path, name: str, wanted: Wanted, kind: str) -> Table:
    read = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = {"output_format": "polars", "disable_datetime_conversion": True}
    if wanted.section.encoding and kind != "por":
        options["encoding"] = wanted.section.encoding
    header = read(str(path), metadataonly=True, **options)[1].column_names
    chosen = wanted.select(header, name)
    theirs = {ours: header[k] for ours, k in chosen.items()}
    read_frame, metadata = read(str(path), usecols=[*theirs.values()] or header[:1], **options)
    frame = pl.DataFrame({ours: read_frame[column] for ours, column in theirs.items()})
    labels = {ours: metadata.variable_value_labels.get(c, {}) for ours, c in theirs.items()}
    checks = tuple(_labelled_numbers(frame, labels, name, wanted))
    return Table(frame, tuple(header), whole_file(name, frame.height), checks=checks)


def _labelled_numbers(
    frame: pl.DataFrame, labels: dict[str, dict[Any, str]], name: str, wanted: Wanted
) -> Iterator[Check]:
    """Value labels show categories, or codes for no answer that were not declared as missing."""
    for column in frame:
        uses = wanted.uses.get(column.name, frozenset())
        if not (
            labels[column.name] and column.dtype.is_numeric() and uses & {"number", "covariate"}
        ):
            continue
        listed = (*wanted.section.missing, *wanted.section.column(column.name).missing)
        values = set(column.drop_nulls().unique()) - set(listed)
        labelled = values & set(labels[column.name])
        if labelled and len(values) > 2 and not wanted.section.column(column.name).number:
            verdict = (
                f"{name}, column `{column.name}`: it is used as a number, but {len(labelled)} of "
                "its values have labels. If they are categories, list it in `categorical`; if "
                "they mean no answer, list them in `missing`."
            )
            yield Check(f"{wanted.role}_value_labels:{column.name}", len(labelled), verdict, True)

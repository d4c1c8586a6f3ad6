"""SAS, SPSS and Stata files. Their missing-value codes become missing; codes stay codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyreadstat

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Places, Table, whole_file
from comarca.deliveries.reading.text.encoding import WINDOWS
from comarca.deliveries.reading.text.garbling import code_page_check
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check

_BYTES = "latin1"  # gives each byte as the character of its number
_UNICODE_STATA = (b"<release>118", b"<release>119", b"<release>12")


def read_statistical(path: Path, name: str, wanted: Wanted, kind: str) -> Table:
    """A file that names no encoding, or has a label that breaks it, is decoded column by column."""
    with path.open("rb") as stream:
        start = stream.read(64)
    encoding = None if kind == "por" else wanted.section.encoding
    if kind != "dta" or encoding or any(mark in start for mark in _UNICODE_STATA):
        try:
            return _read(path, name, wanted, kind, encoding, as_bytes=False)
        except (pyreadstat.ReadstatError, UnicodeError):
            if kind == "por":
                raise
    return _read(path, name, wanted, kind, _BYTES, as_bytes=True)


def _read(
    path: Path, name: str, wanted: Wanted, kind: str, encoding: str | None, as_bytes: bool
) -> Table:
    read = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = {"output_format": "polars", "disable_datetime_conversion": True}
    options |= {"encoding": encoding} if encoding else {}
    stored = read(str(path), metadataonly=True, **options)[1].column_names
    header = [_heading(own, wanted) for own in stored] if as_bytes else stored
    theirs = {ours: stored[k] for ours, k in wanted.select(header, name).items()}
    read_frame, metadata = read(str(path), usecols=[*theirs.values()] or stored[:1], **options)
    places, columns, legacy = whole_file(name, read_frame.height), [], []
    for ours, own in theirs.items():
        column = read_frame[own].alias(ours)
        if metadata.readstat_variable_types[own] == "float":
            column = column.cast(pl.Float32)
        elif kind == "sas7bdat" and column.dtype.is_float():
            column = short_numbers(column, metadata.variable_storage_width[own], places, wanted)
        elif as_bytes and column.dtype == pl.String:
            column, page = _decoded(column, name, wanted)
            legacy += [column] * (page == WINDOWS and not wanted.section.encoding)
        columns.append(column)
    frame = pl.DataFrame(columns)
    labels = {ours: metadata.variable_value_labels.get(c, {}) for ours, c in theirs.items()}
    checks = list(_labelled_numbers(frame, labels, name, wanted))
    checks += [code_page_check(pl.DataFrame(legacy), name, wanted.role)] if legacy else []
    return Table(frame, tuple(header), places, checks=tuple(checks))


def _heading(stored: str, wanted: Wanted) -> str:
    text = stored.encode(_BYTES).decode(wanted.section.encoding or "utf-8", "replace")
    return stored.encode(_BYTES).decode(WINDOWS, "replace") if "\ufffd" in text else text


def _decoded(column: pl.Series, name: str, wanted: Wanted) -> tuple[pl.Series, str]:
    text = column.alias("")
    odd = text.filter(text.str.contains(r"[^\x00-\x7f]")).unique().to_list()
    raw = [value.encode(_BYTES) for value in odd]
    # A field of fixed width may have cut its last letter in half.
    as_utf8 = [value.decode(errors="replace").removesuffix("\ufffd") for value in raw]
    is_utf8 = [not value.isascii() and "\ufffd" not in value for value in as_utf8]
    is_all_utf8 = any(is_utf8) and not any("\ufffd" in value for value in as_utf8)
    page = wanted.section.encoding or ("utf-8" if is_all_utf8 or not odd else WINDOWS)
    decoded = as_utf8 if page == "utf-8" else [value.decode(page, "replace") for value in raw]
    is_mixed = page == WINDOWS and any(is_utf8) and not wanted.section.encoding
    if is_mixed or any("\ufffd" in value for value in decoded):
        raise InputError(
            f"{name}, column `{column.name}`: its text is not all "
            f"{wanted.section.encoding or 'UTF-8, nor all cp1252'}. Save the file as UTF-8, or set "
            f'`encoding` in [{wanted.role}], as in encoding = "cp1250".'
        )
    return text.replace(odd, decoded).alias(column.name) if odd else column, page


def short_numbers(column: pl.Series, width: int, places: Places, wanted: Wanted) -> pl.Series:
    """SAS keeps the first bytes of a number whose LENGTH is under 8, so 9999999 may be 9999992."""
    if not 2 < width < 8:
        return column
    name, lost = column.name, np.uint64(8 * (8 - width))
    listed = (*wanted.section.missing, *wanted.section.column(name).missing)
    codes = pl.Series(list(map(str, listed)), dtype=pl.String).cast(pl.Float64, strict=False)
    stored = (codes.drop_nulls().to_numpy().view(np.uint64) >> lost << lost).view(np.float64)
    values = column.alias("")
    values = values.set(values.is_in(stored.tolist()).fill_null(False), None)
    is_rounded = values.abs() > (exact := 2 ** (8 * width - 11))
    if wanted.uses.get(name, frozenset()) & {"id", "code", "category"} and is_rounded.any():
        raise InputError(
            f"{places.at(name, is_rounded)}: a number of LENGTH {width} cannot hold codes above "
            f"{exact:,}, so these have lost digits. Deliver them with LENGTH 8, or as text."
        )
    return values.alias(name)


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
        codes = pl.Series(list(map(str, listed)), dtype=pl.String).cast(column.dtype, strict=False)
        values = set(column.drop_nulls().unique()) - set(listed) - set(codes)
        labelled = values & set(labels[column.name])
        if labelled and len(values) > 2 and not wanted.section.column(column.name).number:
            verdict = (
                f"{name}, column `{column.name}`: it is used as a number, but {len(labelled)} of "
                "its values have labels. If they are categories, list it in `categorical`; if "
                "they mean no answer, list them in `missing`."
            )
            yield Check(f"{wanted.role}_value_labels:{column.name}", len(labelled), verdict, True)

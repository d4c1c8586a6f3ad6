"""Releases as a file to hand out: CSV, Parquet, a workbook or SDMX-CSV."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from comarca.errors import InputError, listing
from comarca.estimation.disclosure.guarded import SUBSTITUTED
from comarca.failures import RunError
from comarca.files import write_atomically
from comarca.publication.exports.sdmx import dataflow_of, sdmx_table
from comarca.publication.exports.tables import long_table, wide_table
from comarca.publication.exports.workbook import workbook
from comarca.releases.disclosure.handout import handout_of
from comarca.releases.disclosure.rare_codes import UNLISTED
from comarca.releases.release import Release
from comarca.releases.store import Store

_FORMAT_OF_SUFFIX = {".csv": "csv", ".parquet": "parquet", ".xlsx": "xlsx"}
# What a spreadsheet would run as a formula. A signed number is only a number.
_FORMULA, _SIGNED_NUMBER = r"^\s*[=+\-@]", r"^[+-]\d+(\.\d+)?$"


@dataclass(frozen=True)
class Export:
    content: bytes
    rows: int
    blanked: int  # confidential figures
    substituted: int  # figures made without their domain's own respondents
    warnings: list[str]


def chosen_releases(
    store: Store, period: str | None, version: int | None, series: bool
) -> list[Release]:
    if not series:
        return [store.open(period, version)]
    if period is not None or version is not None:
        raise InputError(
            "--series takes the current version of every period. Drop --period and --version."
        )
    return store.series() or [store.open("latest")]  # which says why there is none


def gaps(store: Store, releases: Sequence[Release], series: bool) -> Iterator[str]:
    """What a reader of these releases would miss without knowing."""
    chosen = {release.period: release.version for release in releases}
    for period in store.known_periods() if series else chosen:
        lost = [n for n in store.lost_versions(period) if n > chosen.get(period, 0)]
        states = [f"v{n} is missing from the store" for n in lost]
        if period not in chosen:
            states += [f"v{r.version} is {store.status(r)}" for r in store.versions(period)]
            yield f"The series lacks {period}, which has no current version: {listing(states)}."
        elif lost:
            yield f"In {period}, the newer {listing(states)}."


def format_for(chosen: str | None, output: Path | None) -> str:
    implied = _FORMAT_OF_SUFFIX.get(output.suffix.lower()) if output else None
    name = chosen or implied or "csv"
    if output is None and name in ("parquet", "xlsx"):
        raise InputError(f"{name} is not text. Name a file with --output.")
    if output and implied not in (None, "csv" if name == "sdmx" else name):
        raise InputError(f"--format {name} does not go with the name {output.name}. Change one.")
    return name


def export_of(
    releases: Sequence[Release],
    file_format: str,
    layout: str = "long",
    estimates: Sequence[str] = (),
    dataflow: str | None = None,
) -> Export:
    if file_format == "sdmx" and layout == "wide":
        raise InputError("SDMX-CSV has a row for each figure. Drop --layout wide.")
    if dataflow is not None and file_format != "sdmx":
        raise InputError("--dataflow is for --format sdmx. Drop it.")
    for release in releases:
        if embargo := release.embargo:
            raise InputError(
                f"{release.label} is under embargo until {embargo}. Export it then, or move "
                "`embargo` in the spec."
            )
    long = long_table(releases, estimates)
    table = wide_table(long) if layout == "wide" else long
    warnings = [warning for release in releases for warning in _cautions(release)]
    if file_format == "xlsx":
        content = workbook(table, releases, estimates)
    elif file_format == "parquet":
        table.write_parquet(buffer := io.BytesIO())
        content = buffer.getvalue()
    else:
        if file_format == "sdmx":
            table = sdmx_table(long, dataflow_of(releases[0].name, dataflow))
        inert = _without_formulas(table)
        if not inert.equals(table):
            warnings.append("Text that a spreadsheet would run as a formula got a leading '.")
        content = inert.write_csv().encode()
    blanked = long.filter(status="confidential").height
    substituted = long.filter(pl.col("note").str.starts_with(SUBSTITUTED)).height
    return Export(content, table.height, blanked, substituted, warnings)


def _cautions(release: Release) -> Iterator[str]:
    if release.standing != "published":
        yield f"{release.label} is {release.standing}."
    unlisted = handout_of(release).diagnostics.filter(check=UNLISTED)["verdict"]
    for notice in (*release.manifest.notices, *unlisted):
        yield f"{release.label}: {notice}"
    if release.manifest.format_version == 1:
        yield (
            f"{release.label} is of format 1. This export is protected, but its stored "
            "report.html is not: run the period again before you hand that out."
        )


def structure_of(
    releases: Sequence[Release], estimates: Sequence[str], dataflow: str | None
) -> bytes:
    """What the SDMX export of the same arguments refers to."""
    try:
        from comarca.publication.exports.sdmx_structure import structure_message

        reference = dataflow_of(releases[0].name, dataflow)
        return structure_message(long_table(releases, estimates), reference, releases[-1].manifest)
    except ImportError:
        raise RunError('--structure needs pysdmx. Add it: pip install "comarca[sdmx]"') from None


def save(content: bytes, output: Path, store: Store) -> None:
    target = output.resolve()
    if target.is_relative_to(store.folder):
        raise InputError(f"{output} is inside the store, which never changes. Write elsewhere.")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"Cannot write {output}. Give --output a file in a folder that exists.")
    if target.exists() and not target.is_file():  # a pipe or a device, which must not be replaced
        output.write_bytes(content)
    else:
        write_atomically(target, content)


def _without_formulas(table: pl.DataFrame) -> pl.DataFrame:
    headings = pl.DataFrame({"name": table.columns}).select(_inert(pl.col("name")))
    inert = table.with_columns(_inert(pl.col(pl.String)))
    inert.columns = headings["name"].to_list()
    return inert


def _inert(text: pl.Expr) -> pl.Expr:
    is_formula = text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)
    return pl.when(~is_formula).then(text).otherwise(text.str.replace("^", "'"))

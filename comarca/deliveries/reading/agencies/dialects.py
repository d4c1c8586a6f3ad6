"""Delimited text with habits of its own: Eurostat's TSV, SDMX-CSV, the US Census Bureau's CSV."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Table, counted
from comarca.errors import listing
from comarca.estimation.chain.findings import Check

# As in freq,unit,geo\TIME_PERIOD. A spreadsheet may add quotes and change the delimiter.
EUROSTAT = re.compile(r'"?\w+(?:,\w+)*\\\w+ *"?(?P<delimiter>[\t;]|(?<="),)')
_FLAGGED = r"^\s*(:|[-+0-9.eE]*[0-9])\s*([a-zA-Z@|]*)\s*$"
_SDMX = re.compile(r"DATAFLOW|STRUCTURE(\[.\])?")
_LABELLED = r"^([\w@$.-]+):.*"


def with_dimensions(cells: Sequence[str]) -> list[str]:
    """A row of Eurostat's TSV, whose first cell holds the code of each dimension."""
    return [*cells[0].partition("\\")[0].split(","), *cells[1:]] if cells else []


def without_flags(table: Table, periods: Iterable[str], role: str) -> Table:
    frame, flags = table.frame, list[str]()
    for name in periods:
        cells = frame[name].alias("")
        flags += [flag for flag in cells.str.extract(_FLAGGED, 2) if flag]
        frame = frame.with_columns(cells.str.replace(_FLAGGED, "${1}").alias(name))
    verdict = (
        f"{table.places.name}: {counted(len(flags), 'figure')} read without Eurostat's flags "
        f"({listing(sorted(set(flags)))})."
    )
    checks = (Check(f"{role}_flags", len(flags), verdict),) if flags else ()
    return replace(table, frame=frame, decimal=".", checks=table.checks + checks)


def is_sdmx(header: Sequence[str]) -> bool:
    return bool(header and _SDMX.fullmatch(header[0]))


def headings(cells: Sequence[str], wanted: Wanted) -> Sequence[str]:
    """SDMX-CSV may follow each id with its label, as in `REF_AREA: Reference area`."""
    if not is_sdmx(cells):
        return cells
    return [cell if wanted.knows(cell) else re.sub(_LABELLED, r"\1", cell) for cell in cells]


def without_labels(table: Table, chosen: Mapping[str, int], wanted: Wanted) -> Table:
    """Its codes may be followed by labels too. A column that the spec takes apart is left."""
    frame = table.frame
    for name, position in chosen.items():
        cells, rules = frame[name].alias(""), wanted.section.column(name)
        is_left = rules.extract or rules.recode or ":" in table.header[position]
        if not is_left and cells.str.contains(_LABELLED).all():
            frame = frame.with_columns(cells.str.replace(_LABELLED, "${1}").alias(name))
    return replace(table, frame=frame)


def multiplier_checks(
    header: Sequence[str], rows: Iterable[Sequence[str]], name: str, wanted: Wanted
) -> Iterator[Check]:
    """SDMX gives figures in thousands or millions as a power of ten in a column of its own."""
    if "UNIT_MULT" not in header or wanted.knows("UNIT_MULT"):
        return
    position = header.index("UNIT_MULT")
    powers = {row[position].partition(":")[0] for row in rows if len(row) > position} - {"", "0"}
    if powers:
        verdict = (
            f"{name}: `UNIT_MULT` says that figures are in units of 10 to the power "
            f"{listing(sorted(powers))}, and they are read as written. Download them in single "
            f"units, or choose rows with `keep` in [{wanted.role}]."
        )
        yield Check(f"{wanted.role}_unit_multiplier", None, verdict, attention=True)


def is_census_labels(header: Sequence[str], cells: Sequence[str]) -> bool:
    """The second header of a download from data.census.gov."""
    pairs = zip(header, cells, strict=False)
    return any(top == "GEO_ID" and cell in ("Geography", "id") for top, cell in pairs)

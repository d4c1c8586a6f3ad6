"""Whether a register is streamed. That depends on its rows, and not on how they lie in files."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow.parquet

from comarca.deliveries.limits import MOST_DISTINCT_UNITS
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.reading.reduced import needs_units
from comarca.deliveries.reading.streamed.batches import rows_of
from comarca.deliveries.reading.streamed.register import Stream, UnstreamableError, stream_of
from comarca.deliveries.reading.streamed.tallies import has_few_kinds
from comarca.deliveries.remote.looks import Copy
from comarca.errors import InputError
from comarca.schemas.sources import RegisterSpec

MOST_ROWS_HELD = 5_000_000
MOST_KINDS_REDUCED = 1_000_000  # with no more different units, their cells are small and exact


def stream_if_due(
    name: str, copy: Copy, is_parquet: bool, wanted: Wanted, by_domain: frozenset[str]
) -> Stream | None:
    section = wanted.section
    if not isinstance(section, RegisterSpec) or section.stream is False:
        return None
    obstacle = next(_obstacles(is_parquet, section, wanted), None)
    if obstacle and section.stream:
        raise InputError(f"{name} cannot be streamed: {obstacle}, or remove `stream`.")
    if obstacle:
        return None
    count = sum(pyarrow.parquet.read_metadata(path).num_rows for path in copy.files.values())
    if count <= (0 if section.stream else MOST_ROWS_HELD):
        return None
    rows, empty = rows_of(name, copy.files, wanted)
    if not rows.groups or any(kind.is_nested() for kind in rows.types.values()):
        return None  # the ordinary reader says what is wrong
    names = [column for column in rows.types if column != wanted.id]
    if not section.stream and names and has_few_kinds(rows, names, MOST_KINDS_REDUCED):
        return None
    try:
        return stream_of(
            rows, replace(empty, header=copy.header or empty.header), wanted, by_domain
        )
    except UnstreamableError as error:
        if section.stream or count > MOST_DISTINCT_UNITS:
            raise InputError(*error.problems) from None
        return None


def _obstacles(is_parquet: bool, section: RegisterSpec, wanted: Wanted) -> Iterator[str]:
    if not is_parquet:
        yield "it is neither Parquet nor in a database. Deliver it so"
    if section.period:
        yield "it has a column of periods. Choose the period with `keep` or `{period}`"
    if section.equivalised:
        yield "`equivalised` needs whole households. Deliver the equivalised column"
    if needs_units(wanted):
        yield "its id has rules of its own, or is in `keep`. Remove those"

"""What is kept of a streamed register: its places, and a tally of each column that varies in them.

Both are tables of cells with counts, so they are cleaned and judged as any delivery is.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import duckdb
import numpy as np
import polars as pl

from comarca.deliveries.database import session
from comarca.deliveries.limits import MOST_DOMAINS, MOST_PLACES
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.numbers import LONG_NINES
from comarca.deliveries.raw_table import Table
from comarca.deliveries.reading.ids import NUMERIC_IDS, Ids
from comarca.deliveries.reading.selection import missing_codes, selected
from comarca.deliveries.reading.streamed.batches import Batch, Rows, gathered, lookup_in
from comarca.deliveries.reading.streamed.tallies import Tally, tally
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats

_IDS_AT_ONCE = 2_000_000


class UnstreamableError(InputError):
    """The register can only be read whole."""


@dataclass(frozen=True, repr=False)
class Stream:
    rows: Rows
    places: Table  # the different domains, clusters, household sizes and area covariates
    tallies: Mapping[str, Table]  # of each other column
    written: Mapping[str, pl.DataFrame]  # by column: its table, before `extract`
    measured: frozenset[str]  # columns of plain numbers, whose tallies may lack the inner values
    ids: Ids | None

    def units_with(self, sought: pl.Series) -> tuple[pl.Series, Batch]:
        """The units whose ids could be those sought, and those ids as they are read."""
        assert self.ids is not None
        units = pl.concat(own.select("code", "position") for own in self.ids.find(sought))
        units = units.sort("position")
        rows, found = units["position"].to_numpy(), list[Batch]()
        for batch in replace(self.rows, kept=None).batches(self.written):
            start, end = rows.searchsorted([batch.rows[0], batch.rows[-1] + 1])
            found.append(batch.subset(rows[start:end] - batch.rows[0]))
        columns = {name: pl.concat([own.columns[name] for own in found]) for name in self.written}
        return units["code"], Batch(columns, rows)


def stream_of(rows: Rows, empty: Table, wanted: Wanted, by_domain: frozenset[str]) -> Stream:
    """`empty` has the delivery's columns and places. `by_domain` names the area covariates."""
    named = dict.fromkeys(wanted.section.keep, "`keep`") | dict(wanted.required)
    if absent := [(name, key) for name, key in named.items() if name not in rows.types]:
        raise InputError(*(wanted.absent(n, empty.header, empty.places.name, k) for n, k in absent))
    checks: tuple[Check, ...] = ()
    if keep := tuple(wanted.section.keep):
        (chosen,) = _tables([Tally(keep, MOST_PLACES)], rows, empty)
        kept, is_kept = selected(chosen, wanted)
        assert is_kept is not None
        rows = replace(rows, kept=lookup_in(chosen.frame.filter(is_kept), keep))
        checks = kept.checks
    names = [name for name in rows.types if wanted.uses[name] and name != wanted.id]
    of_places = {*by_domain, wanted.household_size}
    place = tuple(name for name in names if "code" in wanted.uses[name] or name in of_places)
    others = [name for name in names if name not in place]
    landmarks = {n: _landmarks(n, wanted) for n in others if _is_measured(n, rows, wanted)}
    tallies = [Tally((name,), MOST_DOMAINS, landmarks.get(name)) for name in others]
    tables = _tables([Tally(place, MOST_PLACES), *tallies], rows, empty)
    unkept = replace(wanted, section=wanted.section.model_copy(update={"keep": {}}))
    places, *columns = (selected(table, unkept)[0] for table in tables)
    ids = None
    if wanted.id:
        is_numeric = rows.types[wanted.id] in NUMERIC_IDS
        views = partial(_views, rows, wanted.id, is_numeric)
        ids = Ids(views, is_numeric, empty.places, wanted)
        ids.refuse_duplicates()
    return Stream(
        rows,
        replace(places, checks=checks),
        dict(zip(others, columns, strict=True)),
        {name: table.frame for table in tables for name in table.frame.columns},
        frozenset(landmarks),
        ids,
    )


def _is_measured(name: str, rows: Rows, wanted: Wanted) -> bool:
    rules = wanted.section.column(name)
    return (
        rows.types[name].is_numeric()
        and wanted.uses[name] <= {"covariate", "rule"}
        and ("covariate" in wanted.uses[name] or rules.min is not None or rules.max is not None)
        and not (rules.recode or rules.extract or rules.allowed)
    )


def _landmarks(name: str, wanted: Wanted) -> Floats:
    """The codes that mean missing, or may, as eight bytes and as four bytes hold them."""
    written = pl.Series(missing_codes(name, wanted), dtype=pl.String).str.replace(",", ".")
    codes = np.r_[written.cast(pl.Float64, strict=False).drop_nulls().to_numpy(), LONG_NINES]
    with np.errstate(over="ignore"):
        return np.union1d(codes, codes.astype(np.float32))


def _tables(wanted: Sequence[Tally], rows: Rows, empty: Table) -> list[Table]:
    tallies = gathered(partial(tally, wanted), rows).each
    frames = [own.counted() for own in tallies]
    for own in (own for own in tallies if own.is_overfull):
        raise UnstreamableError(
            f"{empty.places.name} has over {own.most:,} different values of "
            f"{listing(f'`{name}`' for name in own.names)}, which is too many to stream. Store "
            "numbers as numbers, and check that codes and area covariates are the right columns."
        )
    return [
        replace(
            empty,
            frame=pl.DataFrame(dict(zip(own.names, frame, strict=False))),
            places=empty.places.subset(frame["first"].to_numpy()),
            count=frame["units"].to_numpy(),
            presumes_point=False,  # a column alone cannot ask the others for their decimal mark
        )
        for own, frame in zip(tallies, frames, strict=True)
    ]


def _views(rows: Rows, name: str, is_numeric: bool) -> Iterator[duckdb.DuckDBPyConnection]:
    def view(frames: Sequence[pl.DataFrame]) -> Iterator[duckdb.DuckDBPyConnection]:
        with session() as cursor:
            units = cursor.from_arrow(pl.concat(frames).to_arrow())
            unit = "id" if is_numeric else "trim(id::VARCHAR) AS id"
            cursor.register("units", units.project(f"position, {unit}"))
            yield cursor

    frames = list[pl.DataFrame]()
    for batch in rows.batches([name]):
        if sum(frame.height for frame in frames) >= _IDS_AT_ONCE:
            yield from view(frames)
            frames = []
        ids = batch.columns[name]
        ids = ids.cast(pl.String) if ids.dtype == pl.Int128 else ids  # which Arrow does not have
        frames.append(pl.DataFrame({"position": batch.rows, "id": ids}))
    yield from view(frames)

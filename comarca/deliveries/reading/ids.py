"""The ids of a register that is not held in memory: finding a few, and refusing duplicates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import duckdb
import numpy as np
import polars as pl

from comarca.deliveries.database import statement
from comarca.deliveries.labels import MISSING_MARKS, read_ids, spelt
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Places
from comarca.errors import InputError

NUMERIC_IDS = (pl.Int32, pl.UInt32, pl.Int64, pl.Float64)
MOST_HASHES = 70_000_000  # in memory at once, at 8 bytes each
_BATCH = 1 << 20


@dataclass(frozen=True, repr=False)
class Ids:
    # A connection for each part, with the view `units` of id and position in the whole delivery.
    views: Callable[[], Iterator[duckdb.DuckDBPyConnection]]
    is_numeric: bool
    places: Places
    wanted: Wanted

    def find(self, sought: pl.Series) -> Iterator[pl.DataFrame]:
        """Of each part, the units whose ids could be those sought, with the id read as `code`."""
        for cursor in self.views():
            cursor.register("sought", sought.to_frame("code").to_arrow())
            name = "find_numbered_units" if self.is_numeric else "find_units"
            units = cursor.sql(statement(name)).pl()
            places = self.places.subset(units["position"].cast(pl.Int64).to_numpy())
            codes = read_ids(units["id"].alias(self.wanted.id or ""), places, self._missing)
            yield units.with_columns(code=codes.cast(pl.String)).drop_nulls("code")

    def refuse_duplicates(self) -> None:
        """Hashes are sorted, and only ids whose hash repeats are compared."""
        rows = sum(part.rows for part in self.places.parts)
        rounds = -(-rows // MOST_HASHES)
        repeated = np.concatenate([self._repeated(rows, k, rounds) for k in range(rounds)])
        if not len(repeated):
            return
        found = []
        for cursor in self.views():
            cursor.register("repeated", pl.DataFrame({"hash": repeated}).to_arrow())
            found += [cursor.sql(statement("repeated_ids"), params={"missing": self._missing}).pl()]
        twice = pl.concat(found).filter(pl.col("code").is_duplicated())["position"].cast(pl.Int64)
        if len(twice):
            every = np.ones(len(twice), dtype=bool)
            where = self.places.subset(twice.to_numpy()).at(self.wanted.id or "", every)
            raise InputError(
                f"{where}: duplicate ids. Keep one row for each unit, or name the column that "
                "tells units apart."
            )

    @property
    def _missing(self) -> list[str]:
        return [
            *MISSING_MARKS,
            *(spelt(c) + end for c in self.wanted.section.missing for end in ("", ".0")),
        ]

    def _repeated(self, rows: int, number: int, rounds: int) -> np.typing.NDArray[np.uint64]:
        """Some of the hashes that come again, among this round's."""
        hashes, end = np.empty(rows, dtype=np.uint64), 0  # only what is filled takes memory
        for cursor in self.views():
            for batch in cursor.sql(statement("hash_ids")).to_arrow_reader(_BATCH):
                own = batch.column(0).to_numpy()
                own = own if rounds == 1 else own[own % rounds == number]
                hashes[end : (end := end + len(own))] = own
        hashes = hashes[:end]
        hashes.sort()
        is_again = hashes[1:] == hashes[:-1]
        is_again[1:] &= ~is_again[:-1]  # each hash once, however often it comes
        return np.array(hashes[1:][is_again][:1000])

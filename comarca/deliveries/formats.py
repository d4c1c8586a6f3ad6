"""Chooses the reader for a delivery or a frame."""

from typing import Any

import polars as pl

from comarca.deliveries.locate import Delivery
from comarca.deliveries.table import Table, whole_file
from comarca.deliveries.wanted import Wanted


def read_table(origin: Any, wanted: Wanted, may_reduce: bool = False) -> Table:
    name, is_typed = f"the {wanted.role} frame", True
    if isinstance(origin, Delivery):
        name, is_typed = origin.name, origin.path.suffix == ".parquet"
        path = origin.path
        origin = pl.read_parquet(path) if is_typed else pl.read_csv(path, infer_schema=False)
    elif not isinstance(origin, pl.DataFrame):
        origin = pl.from_pandas(origin)
    chosen = wanted.select(origin.columns, name)
    frame = pl.DataFrame({ours: origin.to_series(k) for ours, k in chosen.items()})
    return Table(frame, tuple(origin.columns), whole_file(name, frame.height), is_typed)

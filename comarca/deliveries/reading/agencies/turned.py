"""Totals with a column for each domain and a row for each variable, as Nomis gives them."""

from dataclasses import replace

import numpy as np
import polars as pl

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Part, Places, Table
from comarca.errors import InputError


def turned(table: Table, wanted: Wanted) -> Table:
    """`table` has every column of the file."""
    name = table.places.name
    if len(wanted.domain) != 1:
        raise InputError("[totals]: with `areas_in_columns` the domain is one column. Name one.")
    cells = [column.cast(pl.String).to_list() for column in table.frame]
    areas = [k for k in range(1, len(cells)) if table.header[k].strip()]
    if unnamed := [k for k in range(1, len(cells)) if k not in areas and any(cells[k])]:
        raise InputError(
            f"{name}: column {unnamed[0] + 1} has no heading, so its domain is not known. Check "
            "`header` in [totals], or give every column a name with `names`."
        )
    header = (wanted.domain[0], *(variable or "" for variable in cells[0]))
    columns = {
        ours: [cells[k][row - 1] if row else table.header[k] for k in areas]
        for ours, row in wanted.select(header, name).items()
    }
    numbers = np.array(areas, dtype=np.int64) + 1
    return replace(
        table,
        frame=pl.DataFrame(columns, dict.fromkeys(columns, pl.String)),
        header=header,
        places=Places(name, (Part(name, len(areas), "column", numbers.__getitem__),)),
        is_typed=False,
    )

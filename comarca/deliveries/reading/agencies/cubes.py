"""A table of several dimensions as a row for each cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from comarca.deliveries.limits import MOST_CELLS, MOST_CUBE_BYTES
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Part, Places, Table
from comarca.deliveries.reading.text.encoding import open_bytes
from comarca.errors import InputError


@dataclass(frozen=True)
class Dimension:
    name: str
    codes: Sequence[str]
    labels: Sequence[str]


def content_of(path: Path, name: str) -> bytes:
    with open_bytes(path) as stream:
        blocks, size = [], 0
        while block := stream.read(1 << 24):
            blocks.append(block)
            if (size := size + len(block)) > MOST_CUBE_BYTES:
                raise InputError(
                    f"{name} is over the limit of {MOST_CUBE_BYTES:,} bytes. Download less of it."
                )
    return b"".join(blocks)


def cell_count(dimensions: Sequence[Dimension], name: str) -> int:
    cells = math.prod(len(dimension.codes) for dimension in dimensions)
    if cells > MOST_CELLS:
        raise InputError(
            f"{name} has {cells:,} cells, and the limit is {MOST_CELLS:,}. Download less of it."
        )
    return cells


def cube_table(
    dimensions: Sequence[Dimension], values: pl.Series, name: str, wanted: Wanted
) -> Table:
    """The last dimension varies fastest. Each has a column of codes, and one of labels."""
    cells = cell_count(dimensions, name)
    if len(values) != cells:
        raise InputError(
            f"{name} has {len(values):,} figures where its dimensions have {cells:,} cells. It may "
            "be cut short: download it again."
        )
    names = [dimension.name for dimension in dimensions]
    header = (*names, "value", *(f"{own}_label" for own in names))
    numbers = values.cast(pl.Float64, strict=False)
    columns = {}
    for ours, position in wanted.select(header, name).items():
        if position == len(names):
            columns[ours] = numbers if numbers.null_count() == values.null_count() else values
            continue
        k = position % (len(names) + 1)
        texts = dimensions[k].codes if position < len(names) else dimensions[k].labels
        run = math.prod(len(dimension.codes) for dimension in dimensions[k + 1 :])
        columns[ours] = pl.Series(texts, dtype=pl.String).gather(
            np.arange(cells) // run % len(texts)
        )
    return Table(pl.DataFrame(columns), header, Places(name, (Part(name, cells, "cell"),)))

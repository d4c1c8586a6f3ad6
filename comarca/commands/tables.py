"""Tables on standard output."""

import sys
from typing import TYPE_CHECKING

from rich.cells import cell_len

from comarca.markup import cell_text

if TYPE_CHECKING:
    import polars as pl


def print_table(table: "pl.DataFrame", style: str = "table") -> None:
    """CSV and JSON keep every digit and column. A table for the eye drops empty columns."""
    if style == "csv":
        text = table.write_csv()
    elif style == "json":
        text = table.write_json() + "\n"
    else:
        text = aligned(table)
    sys.stdout.write(text)


def aligned(table: "pl.DataFrame") -> str:
    """Rich's tables take seconds for the thousands of rows that a release has."""
    columns = [_padded(c) for c in table if c.null_count() < table.height or not table.height]
    return "".join("  ".join(cells).rstrip() + "\n" for cells in zip(*columns, strict=True))


def _padded(column: "pl.Series") -> list[str]:
    cells = [column.name, *map(cell_text, column.to_list())]
    lengths = [len(cell) if cell.isascii() else cell_len(cell) for cell in cells]
    width = max(lengths)
    pairs = zip(cells, lengths, strict=True)
    if column.dtype.is_numeric():
        return [" " * (width - length) + cell for cell, length in pairs]
    return [cell + " " * (width - length) for cell, length in pairs]

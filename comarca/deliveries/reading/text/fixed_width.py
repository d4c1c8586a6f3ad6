"""Text whose columns stand at the positions that `widths` gives."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Part, Places, Table
from comarca.deliveries.reading.text.encoding import lines_of
from comarca.errors import InputError
from comarca.methods.arrays import Ints

_BATCH = 100_000


def read_fixed_width(path: Path, name: str, wanted: Wanted, encoding: str) -> Table:
    widths = wanted.section.widths
    header = tuple(widths)
    spans = {ours: widths[header[k]] for ours, k in wanted.select(header, name).items()}
    lines = partial(_data_lines, path, name, wanted, encoding)
    in_bytes = encoding.startswith("utf-8") and _counts_bytes(lines())
    frames, rows = [pl.DataFrame(schema=dict.fromkeys(spans, pl.String))], lines()
    shortest, number, last = max(end for _, end in widths.values()), 0, "\n"
    while batch := list(islice(rows, _BATCH)):
        text = pl.Series([line for _, line in batch]).str.strip_chars_end("\r\n")
        shortest = int(text.str.len_chars().to_numpy()[:-1].min(initial=shortest))
        frames.append(pl.DataFrame({n: _field(text, *span, in_bytes) for n, span in spans.items()}))
        number, last = batch[-1]
    if not last.endswith(("\n", "\r")) and len(last.encode() if in_bytes else last) < shortest:
        raise InputError(
            f"{name}, line {number}: shorter than the others, and without a line ending. The file "
            "may be cut short: deliver it again."
        )
    frame = pl.concat(frames)

    def numbers(sought: Ints) -> Ints:
        return np.array([number for number, _ in islice(lines(), int(sought.max()) + 1)])[sought]

    return Table(frame, header, Places(name, (Part(name, frame.height, "line", numbers),)), False)


def _data_lines(path: Path, name: str, wanted: Wanted, encoding: str) -> Iterator[tuple[int, str]]:
    section, held = wanted.section, deque[tuple[int, str]]()
    lines = enumerate(lines_of(path, name, encoding), 1)
    for row in islice(lines, int(section.header or 0) + (section.skip or 0), None):
        if row[1].strip(" \t\r\n\x1a"):
            held.append(row)
            if len(held) > (section.footer or 0):
                yield held.popleft()


def _counts_bytes(lines: Iterator[tuple[int, str]]) -> bool:
    """SAS and COBOL pad to a number of bytes: the lines differ in letters and agree in bytes."""
    letters, sizes = set(), set()
    for _, line in lines:
        letters.add(len(text := line.rstrip("\r\n")))
        sizes.add(len(text.encode()))
        if len(sizes) > 1:
            return False
    return len(letters) > 1


def _field(lines: pl.Series, first: int, last: int, in_bytes: bool) -> pl.Series:
    if in_bytes:
        text = pl.Series([line.encode()[first - 1 : last].decode() for line in lines])
    else:
        text = lines.str.slice(first - 1, last - first + 1)
    return text.str.strip_chars().replace("", None)

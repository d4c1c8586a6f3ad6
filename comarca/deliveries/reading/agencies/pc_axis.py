"""PC-Axis (.px), the format of PxWeb: statements of the form KEYWORD[language]("key")=values;"""

import codecs
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Table
from comarca.deliveries.reading.agencies.cubes import Dimension, cell_count, content_of, cube_table
from comarca.deliveries.reading.text.encoding import WINDOWS, marked_encoding
from comarca.deliveries.reading.text.garbling import code_page_check
from comarca.errors import InputError

Statements = Mapping[tuple[str, str], str]  # by keyword and variable, in the default language

_KEYWORD = re.compile(r'[\s;]*([\w-]+)(\[[^\]]*\])?(?:\(((?:"[^"]*"|[^")])*+)\))?\s*=')
_VALUE = re.compile(r'(?:"[^"]*"|[^";]+)*+;')
_ITEM = re.compile(r'(?:"[^"]*"\s*)+')  # a long text is cut into pieces without commas
_FIGURE = r'"[^"]*"|[^\s,;"\x1a]+'
_NIL = "-"  # exactly zero; dots stand for figures that are missing or withheld


def read_pc_axis(path: Path, name: str, wanted: Wanted) -> Table:
    content = content_of(path, name)
    encoding = marked_encoding(path) or wanted.section.encoding or _encoding(content)
    try:
        statements, data = _statements(content.decode(encoding or WINDOWS))
        table = _table(statements, data, name, wanted)
    except (InputError, UnicodeError):
        raise
    except (ValueError, LookupError):
        raise InputError(
            f"{name} cannot be read as PC-Axis: it is damaged or cut short. Download it again."
        ) from None
    if encoding not in (None, WINDOWS) or wanted.section.encoding:
        return table
    check = code_page_check(table.frame, name, wanted.role)
    return replace(table, checks=(check,) * check.attention)


def _encoding(content: bytes) -> str | None:
    """Files often say iso-8859-1 and hold UTF-8, or letters that only cp1252 has."""
    with suppress(UnicodeError):
        content.decode()
        return "utf-8"
    declared = re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', content)
    with suppress(LookupError):
        encoding = codecs.lookup(declared[1].decode() if declared else WINDOWS).name
        return WINDOWS if encoding == "iso8859-1" else encoding
    return None


def _statements(text: str) -> tuple[Statements, str]:
    found, position = dict[tuple[str, str], str](), 0
    while start := _KEYWORD.match(text, position):
        keyword, language, key = start.groups("")
        if keyword.upper() == "DATA":
            return found, text[start.end() :]
        if (value := _VALUE.match(text, start.end())) is None:
            break
        if not language:
            found[keyword.upper(), ",".join(_items(key))] = value[0][:-1]
        position = value.end()
    raise ValueError("no DATA")


def _items(value: str) -> list[str]:
    return ["".join(re.findall(r'"([^"]*)"', item)) for item in _ITEM.findall(value)]


def _table(statements: Statements, data: str, name: str, wanted: Wanted) -> Table:
    stub, heading = (_items(statements.get((key, ""), "")) for key in ("STUB", "HEADING"))
    dimensions = [_dimension(statements, variable) for variable in (*stub, *heading)]
    cells = cell_count(dimensions, name)
    words = pl.Series([data]).str.extract_all(_FIGURE)[0].str.strip_chars('"')
    # Without the closing semicolon or a line's end, the last figure may have lost digits.
    if not re.search(r"[;\n][\s\x1a]*$", data[-200:]):
        raise ValueError("cut short")
    if any(("KEYS", variable) in statements for variable in stub):
        words = _spread_out(words, statements, dimensions, len(stub), cells)
    figures = words.set(words.str.contains(r"^\.+$"), None).replace(_NIL, "0")
    return cube_table(dimensions, figures, name, wanted)


def _dimension(statements: Statements, variable: str) -> Dimension:
    labels = _items(statements["VALUES", variable])
    codes = _items(statements.get(("CODES", variable), "")) or labels
    if len(codes) != len(labels) or not codes:
        raise ValueError("not a code for each value")
    return Dimension(variable, codes, labels)


def _spread_out(
    words: pl.Series, statements: Statements, dimensions: Sequence[Dimension], stub: int, cells: int
) -> pl.Series:
    """With KEYS each row begins with its keys, and rows of zeros are left out."""
    width = cell_count(dimensions[stub:], "")
    rows = words.to_numpy().reshape(-1, stub + width)
    place = np.zeros(len(rows), dtype=np.int64)
    for k, dimension in enumerate(dimensions[:stub]):
        are_codes = statements["KEYS", dimension.name].strip().upper() == "CODES"
        index = {key: j for j, key in enumerate(dimension.codes if are_codes else dimension.labels)}
        place *= len(dimension.codes)
        place += np.array([index[key] for key in rows[:, k]], dtype=np.int64)
    figures = np.full((cells // width, width), "0", dtype=object)
    figures[place] = rows[:, stub:]
    return pl.Series(figures.ravel().tolist(), dtype=pl.String)

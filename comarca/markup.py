"""Users' names and labels as harmless text in a terminal, Markdown or Mermaid."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

# Control characters, line separators, and the marks that reverse the direction of text.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~#!$@]|:(?=//)|(?<=www)\.")
_MERMAID = re.compile(r"[^\w .,=+/()-]|_")


def one_line(text: str) -> str:
    return _CONTROL.sub(" ", text)


def markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text))


def mermaid_text(text: str) -> str:
    return _MERMAID.sub(lambda match: f"#{ord(match[0])};", one_line(text))


def cell_text(value: object) -> str:
    """A table's cell, with a number to about five digits."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}"
    return one_line(str(value))


def markdown_table(table: "pl.DataFrame") -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(markdown_text(cell_text(cell)) for cell in cells) + " |"

    rule = ["---:" if kind.is_numeric() else "---" for kind in table.dtypes]
    return "\n".join([line(table.columns), line(rule), *map(line, table.iter_rows())])


def markdown_list(items: Iterable[str]) -> str:
    return "\n".join(f"- {markdown_text(item)}" for item in items)

"""Markdown tables that set our figures beside a paper's."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from comarca.evaluation.measures import Measured
from comarca.methods.arrays import Floats

Tables = dict[str, str]  # Markdown, by the name of its place in the page


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)


def beside(theirs: float | None, ours: Measured, digits: int, scale: float = 1) -> str:
    """The paper's figure, and ours with its Monte Carlo error. `scale` applies to ours."""
    own = f"**{_number(scale * ours.value, digits)}** ±{_number(scale * ours.error, digits)}"
    return own if theirs is None else f"{_number(theirs, digits)} / {own}"


def among(theirs: float | None, by_sample: Floats, digits: int) -> str:
    """For a paper that had one sample: our median, and the range of nine in ten of our samples."""
    low, middle, high = (_number(x, digits) for x in np.nanquantile(by_sample, [0.05, 0.5, 0.95]))
    own = f"**{middle}** ({low} to {high})"
    return own if theirs is None else f"{_number(theirs, digits)} / {own}"


def _number(value: float, digits: int) -> str:
    return f"{value:z,.{digits}f}".replace("-", "−")


def filled(page: str, tables: Mapping[str, str]) -> str:
    """The page, with each table put between <!-- name --> and <!-- end -->."""
    for name, markdown in tables.items():
        place = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", page, re.DOTALL)
        if place is None:
            raise ValueError(f"The page has no place marked <!-- {name} -->.")
        page = f"{page[: place.start(1)]}{markdown}\n{page[place.end(1) :]}"
    return page

"""What a notebook keeps of a bare `results`, and so no figure of any area."""

from html import escape

import polars as pl

from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.markup import one_line
from comarca.publication.report.wording import counted, percent
from comarca.schemas.results import STATUSES, Results

_HEADINGS = ("estimate", "indicator", "domains", *STATUSES, "median CV")
_NAMES = 2  # columns; the others hold numbers
_FEWEST_CVS = 5  # a median of fewer is too near to one domain's own
_TABLES = "See .estimates, .parameters, .diagnostics, .details and .charts()."


def as_text(results: Results) -> str:
    rows = [_HEADINGS, *_rows(results)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if k < _NAMES else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
    return "\n".join([*lines, _attention(results), _TABLES])


def as_html(results: Results) -> str:
    def line(cells: tuple[str, ...], tag: str) -> str:
        sides = ("left" if k < _NAMES else "right" for k in range(len(cells)))
        pairs = zip(sides, map(escape, cells), strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs)

    body = "".join(f"<tr>{line(row, 'td')}</tr>" for row in _rows(results))
    return (
        f"<table><thead><tr>{line(_HEADINGS, 'th')}</tr></thead><tbody>{body}</tbody></table>"
        f"<p>{escape(_attention(results))}<br>{_TABLES}</p>"
    )


def _rows(results: Results) -> list[tuple[str, ...]]:
    cv = pl.col("cv").filter(pl.col("status") != "confidential")
    table = (
        results.estimates.filter(area_level=DOMAIN_LEVEL)
        .group_by("estimate", "indicator", maintain_order=True)
        .agg(
            pl.len(),
            *((pl.col("status") == status).sum().alias(status) for status in STATUSES),
            pl.when(cv.count() >= _FEWEST_CVS).then(cv.median()),
        )
    )
    return [
        (one_line(estimate), one_line(indicator), *(f"{n:,}" for n in counts), percent(median))
        for estimate, indicator, *counts, median in table.iter_rows()
    ]


def _attention(results: Results) -> str:
    """By name only, since a verdict may name a domain as an outlier."""
    checks = results.diagnostics.filter("attention").select("check", "estimate").rows()
    if not checks:
        return "No check asks for attention."
    names = ", ".join(f"{check} ({estimate or 'deliveries'})" for check, estimate in checks)
    return one_line(f"{counted(len(checks), 'check')} for attention: {names}.")

"""Numbers and names as the report prints them."""

import math

from markupsafe import Markup

from comarca.schemas.indicators import CHANGE

NOTHING = "–"
_INDICATORS = {
    "mean": "Mean",
    "total": "Total",
    "median": "Median",
    "poverty_rate": "Poverty rate",
    "fgt1": "Poverty gap (FGT1)",
    "fgt2": "Poverty severity (FGT2)",
    "median_poverty_gap": "Median poverty gap",
    "gini": "Gini coefficient",
    "s20_s80": "S20/S80",
    "s80_s20": "S80/S20",
}


def indicator_title(name: str, is_rate: bool = False) -> str:
    if change := CHANGE.fullmatch(name):
        span = "" if change[2] == "1" else f" over {change[2]} periods"
        return f"{indicator_title(change[1], is_rate)}: change{span}"
    if is_rate and name == "mean":
        return "Rate"
    kind, _, category = name.partition("=")
    if category and kind in ("share", "total"):
        return f"{kind.capitalize()}: {category}"
    return _INDICATORS.get(name, name)


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return NOTHING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    is_large = min(10 ** (digits - 1), 1000) <= abs(value) < 1e15
    text = f"{value:,.0f}" if is_large else f"{value + 0.0:.{digits}g}"
    return text.replace("-", "−")


def fixed(value: float | None, decimals: int) -> str:
    return NOTHING if value is None else f"{value:z,.{decimals}f}".replace("-", "−")


def percent(share: float | None, decimals: int = 1) -> str:
    return NOTHING if share is None else f"{share:,.{decimals}%}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def decimals_for(resolution: float) -> int:
    """The decimals that show two digits of a typical error."""
    return min(max(1 - math.floor(math.log10(resolution)), 0), 12) if resolution > 0 else 0


def prose(text: str) -> Markup:
    """A verdict, with what it puts in backticks set as code."""
    parts = text.split("`")
    if len(parts) % 2 == 0:
        return Markup.escape(text)
    code = Markup("<code>{}</code>")
    return Markup().join(code.format(part) if i % 2 else part for i, part in enumerate(parts))

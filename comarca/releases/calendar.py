"""A period's name as a span of time: when it ends, what follows it, and how SDMX writes it."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

_MONTHS = {"q": 3, "k": 3, "h": 6, "s": 6, "t": 4, "m": 1}
_SDMX_LETTERS = {3: "Q", 4: "T", 6: "S"}


@dataclass(frozen=True)
class Span:
    end: date  # the first day after it
    sdmx: str
    following: str  # the next period, written the same way


def span_of(period: str) -> Span | None:
    """None for a name that is no time, such as `wave 7`."""
    try:
        return _span(period)
    except (ValueError, OverflowError):
        return None


def _span(period: str) -> Span | None:
    if re.fullmatch(r"[0-9]{4}", period):
        return Span(date(int(period) + 1, 1, 1), period, str(int(period) + 1))
    if match := re.fullmatch(r"([0-9]{4})-([0-9]{4})", period):
        first, last = int(match[1]), int(match[2])
        span = Span(
            date(last + 1, 1, 1), f"{first}-01-01/P{last - first + 1}Y", f"{first + 1}-{last + 1}"
        )
        return span if last > first else None
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{8}", period):
        day = date.fromisoformat(period)
        end = day + timedelta(1)
        return Span(end, day.isoformat(), f"{end:%Y-%m-%d}" if "-" in period else f"{end:%Y%m%d}")
    if match := re.fullmatch(r"([0-9]{4})([-_]?[Ww])([0-9]{1,2})", period):
        end = date.fromisocalendar(int(match[1]), int(match[3]), 1) + timedelta(7)
        year, week, _ = end.isocalendar()
        following = f"{year}{match[2]}{week:0{len(match[3])}}"
        return Span(end, f"{match[1]}-W{int(match[3]):02}", following)
    if match := re.fullmatch(r"([0-9]{4})([-_]?[QKHSTM]?)([0-9]{1,2})", period, re.IGNORECASE):
        return _months(int(match[1]), match[2], match[3])
    return None


def _months(year: int, mark: str, digits: str) -> Span | None:
    length, number = _MONTHS.get(mark[-1:].lower(), 1), int(digits)
    if not 1 <= number * length <= 12 or not (mark or len(digits) == 2):
        return None
    years, month = divmod(number * length, 12)
    own = f"{number:02}" if length == 1 else f"{_SDMX_LETTERS[length]}{number}"
    following = f"{year + years}{mark}{month // length + 1:0{len(digits)}}"
    return Span(date(year + years, month + 1, 1), f"{year}-{own}", following)

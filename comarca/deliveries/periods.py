"""How far apart periods are, and which earlier ones a run uses. It imports nothing heavy."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

from comarca.errors import InputError, listing

if TYPE_CHECKING:
    from comarca.spec import Spec

EARLIER = "@"  # as in `survey@2023`: the role of an earlier period's delivery

_PART = re.compile(r"((?:19|2[01])\d\d)([-_/ ]?[QHSTMWK]?)(\d{1,2})", re.IGNORECASE)
_TWO_YEARS = re.compile(r"(\d{4})([-_/])(\d\d|\d{4})")
_DAY = re.compile(r"((?:19|2[01])\d\d)(-?)(\d\d)\2(\d\d)(?:[ T]00:00:00(?:\.0+)?)?")
# T is the trimestre and K the kvartal, both a quarter; S is the semester.
_PARTS_IN_A_YEAR = {"Q": 4, "T": 4, "K": 4, "H": 2, "S": 2, "M": 12}


@dataclass(frozen=True)
class Calendar:
    """Periods that are written like one given period, numbered without gaps."""

    number: Callable[[str], int | None]  # None for a period of another form
    label: Callable[[int], str]


def calendar_of(period: str, others: Collection[str]) -> Calendar:
    """The others settle what the form leaves open, as whether 2010-11 is a month or a season."""
    labels = [period, *others]
    if _day(period):
        return _dates([day for label in labels if (day := _day(label))])
    seasons = [match for label in labels if (match := _TWO_YEARS.fullmatch(label))]
    if (match := _TWO_YEARS.fullmatch(period)) and all(map(_is_season, seasons)):
        return _seasons(match)
    if (match := _PART.fullmatch(period)) and (calendar := _parts(match)).number(period):
        return calendar
    if period.isascii() and period.isdigit():
        return Calendar(
            lambda label: int(label) if label.isdigit() and len(label) < 10 else None,
            lambda number: str(number).zfill(len(period) * period.startswith("0")),
        )
    raise InputError(
        f"The period `{period}` has no place in time. Write periods as numbers or dates, such "
        "as 2025, 2025Q1, 2025-03, 2025W07 or 2024-2025."
    )


def lags_of(period: str, others: Iterable[str], window: int | None = None) -> dict[str, int]:
    """How long before it each earlier period of its form lies, oldest first, within the window."""
    labels = sorted(set(others) - {period})
    if not labels:
        return {}
    calendar, found = calendar_of(period, labels), dict[int, str]()
    last = calendar.number(period)
    for label in labels:
        if (number := calendar.number(label)) is None or last is None:
            continue
        twin = period if number == last else found.setdefault(last - number, label)
        if twin.casefold() != label.casefold():
            raise InputError(f"`{twin}` and `{label}` are the same period. Write it in one way.")
    kept = [lag for lag in sorted(found, reverse=True) if 0 < lag < (window or lag + 1)]
    return {found[lag]: lag for lag in kept}


def newest(labels: Collection[str], where: str) -> str:
    calendar = calendar_of(max(labels), labels)
    numbers = {label: calendar.number(label) for label in labels}
    if odd := sorted(label for label, number in numbers.items() if number is None):
        raise InputError(
            f"{where}: {listing(odd, 3)} and {max(labels)} are not periods of one kind. Write "
            "them alike, or leave some out with `keep`."
        )
    return max(labels, key=lambda label: numbers[label] or 0)


def period_before(period: str, lag: int, others: Collection[str]) -> str:
    calendar = calendar_of(period, others)
    return calendar.label((calendar.number(period) or 0) - lag)


def window_of(spec: "Spec") -> int | None:
    """How many periods the spec's estimates use at most; None for all."""
    windows = [1 if e.time == "none" else e.periods for e in spec.estimates]
    return None if None in windows else max(window or 1 for window in windows)


def _is_season(match: re.Match[str]) -> bool:
    return str(int(match[1]) + 1).endswith(match[3])


def _seasons(like: re.Match[str]) -> Calendar:
    return Calendar(
        lambda label: int(match[1]) if (match := _TWO_YEARS.fullmatch(label)) else None,
        lambda year: f"{year}{like[2]}{str(year + 1)[-len(like[3]) :]}",
    )


def _kind(match: re.Match[str]) -> str:
    """Without a letter, 20251 is a quarter, and 202501 and 2025-1 are months."""
    return match[2].strip("-_/ ").upper() or ("Q" if len(match[0]) == 5 else "M")


def _parts(like: re.Match[str]) -> Calendar:
    kind, width = _kind(like), 2 if _kind(like) in "MW" else 1

    def number(label: str) -> int | None:
        if not (match := _PART.fullmatch(label)) or _kind(match) != kind:
            return None
        year, part = int(match[1]), int(match[3])
        if kind == "W":
            return date.fromisocalendar(year, 1, 1).toordinal() // 7 + part - 1
        count = _PARTS_IN_A_YEAR[kind]
        return year * count + part - 1 if 1 <= part <= count else None

    def label(number: int) -> str:
        if kind == "W":
            year, part, _ = date.fromordinal(7 * number + 1).isocalendar()
        else:
            year, part = number // _PARTS_IN_A_YEAR[kind], number % _PARTS_IN_A_YEAR[kind] + 1
        return f"{year}{like[2]}{part:0{width}}"

    return Calendar(number, label)


def _day(label: str) -> date | None:
    try:
        match = _DAY.fullmatch(label)
        return date(int(match[1]), int(match[3]), int(match[4])) if match else None
    except ValueError:
        return None


def _dates(days: list[date]) -> Calendar:
    """Dates stand for the longest of years, quarters, months, weeks and days that fits them all."""
    last, are_ends = days[0], all((day + timedelta(1)).day == 1 for day in days)
    is_monthly = are_ends or len({day.day for day in days}) == 1

    def count(day: date) -> int:
        return day.year * 12 + day.month - 1 if is_monthly else day.toordinal()

    steps = (12, 3, 1) if is_monthly else (7, 1)
    step = next(s for s in steps if all((count(day) - count(last)) % s == 0 for day in days))

    def label(number: int) -> str:
        at = number * step + count(last) % step
        if not is_monthly:
            return date.fromordinal(at).isoformat()
        end = date((at + 1) // 12, (at + 1) % 12 + 1, 1) - timedelta(1)
        return (end if are_ends else end.replace(day=min(last.day, end.day))).isoformat()

    return Calendar(lambda text: count(day) // step if (day := _day(text)) else None, label)

"""Whether the period that is awaited has passed `[schedule] due` without its deliveries."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from zoneinfo import ZoneInfo

from comarca.deliveries.locate import LATEST, natural_key, periods
from comarca.errors import InputError
from comarca.failures import PassingError
from comarca.releases.calendar import Span, span_of
from comarca.releases.planning.arrivals import stamps_of
from comarca.releases.planning.plan import deliveries_of
from comarca.releases.store import Store
from comarca.spec import Spec


@dataclass(frozen=True)
class Late:
    period: str
    due: datetime


def late_period(spec: Spec, store: Store, now: datetime) -> Late | None:
    """The spec's period, or under `latest` the one after the newest that is known."""
    schedule, period = spec.schedule, spec.period
    if schedule is None or schedule.delay is None or period is None:
        return None
    if period == LATEST:
        known = store.periods()
        with suppress(PassingError):  # the watcher tells of a server that is down
            known = [*known, *periods(spec)]
        if not known:
            return None
        period = _span_or_refusal(max(known, key=natural_key)).following
    due = datetime.combine(_span_or_refusal(period).end, time(), ZoneInfo(schedule.timezone))
    due += schedule.delay
    if now < due or store.versions(period) or _is_delivered(spec, period):
        return None
    return Late(period, due)


def _span_or_refusal(period: str) -> Span:
    if span := span_of(period):
        return span
    raise InputError(
        f"[schedule]: `due` counts from a period's end, and `{period}` has none. Name periods as "
        "2025, 2025Q1 or 2025-03, or remove `due`."
    )


def _is_delivered(spec: Spec, period: str) -> bool:
    try:
        return bool(stamps_of(deliveries_of(spec, period)))
    except (InputError, PassingError, FileNotFoundError):
        return False

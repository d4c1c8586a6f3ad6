"""The spec's sections on when to run, when to hold a release back, and whom to tell."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from comarca.schemas.section import Section, Text

# What cronsim and Prefect's parser both read, and alike. Asking Prefect would slow every command.
_PLAIN_FIELD = r"(?:[\d*,/-]|[a-z]{3})+"
_CRON = re.compile(
    rf"{_PLAIN_FIELD} {_PLAIN_FIELD} (?:(?:[\d*/-]+|l)(?:,|(?= )))+ {_PLAIN_FIELD} "
    rf"(?:{_PLAIN_FIELD}|(?:(?:\d|[a-z]{{3}})#\d(?:,|$))+)",
    re.IGNORECASE,
)
_DELAY = re.compile(r"([0-9]{1,4}) ?([hdw])")
_HOURS = {"h": 1, "d": 24, "w": 168}


class ScheduleSpec(Section):
    cron: Text | None = None
    timezone: Text = "UTC"
    due: Text | None = None

    @field_validator("due")
    @classmethod
    def _a_delay(cls, due: str) -> str:
        if not _DELAY.fullmatch(due):
            raise ValueError('should be hours, days or weeks after the period ends, as in "45d".')
        return due

    @property
    def delay(self) -> timedelta | None:
        match = _DELAY.fullmatch(self.due or "")
        return timedelta(hours=int(match[1]) * _HOURS[match[2]]) if match else None

    @field_validator("cron")
    @classmethod
    def _five_fields(cls, cron: str) -> str:
        try:
            CronSim(cron, datetime.now(UTC))
            is_valid = bool(_CRON.fullmatch(" ".join(cron.split())))
        except CronSimError:
            is_valid = False
        if not is_valid:
            raise ValueError(
                "should be minute, hour, day, month and weekday, as in "
                '"0 6 * * 1" for Mondays at 06:00. The day may be L and the weekday 1#2, '
                "but Prefect knows neither LW nor 5L."
            )
        return cron

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('should be an IANA time zone, such as "Europe/Madrid".') from None
        return timezone


class RevisionsSpec(Section):
    """When a release waits for approval, for whose, and until when it stays inside."""

    max_standard_errors: PositiveFloat | None = None
    max_relative_change: PositiveFloat | None = None
    max_period_change: PositiveFloat | None = None
    approval: Literal["on_change", "always"] = "on_change"
    approvers: PositiveInt = 1
    embargo: Text | None = None  # ISO 8601

    @field_validator("embargo", mode="before")
    @classmethod
    def _a_time(cls, embargo: Any) -> str:
        try:
            text = embargo.isoformat() if isinstance(embargo, date) else embargo
            return datetime.fromisoformat(text).isoformat()
        except (ValueError, TypeError):
            raise ValueError("should be a time, as in 2026-03-01T09:00:00+01:00.") from None

    @property
    def has_limits(self) -> bool:
        return bool(self.max_standard_errors or self.max_relative_change or self.max_period_change)


class AlertsSpec(Section):
    urls: tuple[Text, ...] = Field((), repr=False)  # they often hold a token

    @field_validator("urls")
    @classmethod
    def _addresses(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.match(r"[a-z][a-z0-9+.-]*://.|\$\{", url, re.IGNORECASE) for url in urls):
            raise ValueError('should be addresses such as "https://...", or "${NAME}".')
        return urls

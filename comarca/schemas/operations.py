"""The spec's sections on when to run and when to hold a release back."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import PositiveFloat, field_validator

from comarca.schemas.section import Section, Text


class ScheduleSpec(Section):
    cron: Text
    timezone: Text = "UTC"

    @field_validator("cron")
    @classmethod
    def _five_fields(cls, cron: str) -> str:
        try:
            CronSim(cron, datetime.now(UTC))
            is_valid = len(cron.split()) == 5
        except CronSimError:
            is_valid = False
        if not is_valid:
            raise ValueError(
                "should be minute, hour, day, month and weekday, as in "
                '"0 6 * * 1" for Mondays at 06:00.'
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
    """How far a figure may move from the current version before a release waits for approval."""

    max_standard_errors: PositiveFloat | None = None
    max_relative_change: PositiveFloat | None = None

"""The spec's sections on when to run and when to hold a release back."""

from comarca.schemas.section import Section, Text


class ScheduleSpec(Section):
    cron: Text
    timezone: Text = "UTC"


class RevisionsSpec(Section):
    max_standard_errors: float | None = None

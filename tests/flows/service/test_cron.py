"""The spec accepts no schedule that Prefect would refuse."""

import itertools

import pytest
from prefect.schedules import Cron

from comarca.schemas.operations import ScheduleSpec

FIELDS = (
    "* */2 */40 0 1 01 7 12 31 59 1-5 5-1 1-1 0-7 6-7 1-5/2 1/2 1,2 *,1 ? L l LW 1W L-1 L/2 1,L "
    "L,1 1,LW 5L L5 FRIL 1#2 5#5 7#1 MON#2 1#2,3 1#1,2#2 1-5#2 MON mon-fri fri-sun JAN jan-mar"
)


def accepts(parser, cron):
    try:
        return bool(parser(cron))
    except ValueError:
        return False


def ours(cron):
    return ScheduleSpec(cron=cron)


def test_prefect_reads_whatever_the_spec_accepts():
    plain = ["0", "6", "*", "*", "*"]
    crons = [
        " ".join([*plain[:place], field, *plain[place + 1 :]])
        for place, field in itertools.product(range(5), FIELDS.split())
    ]
    accepted = [cron for cron in crons if accepts(ours, cron)]
    assert len(accepted) > 80
    assert [cron for cron in accepted if not accepts(Cron, cron)] == []


@pytest.mark.parametrize(
    "cron", ["0 6 L * *", "0 6 1,L jul *", "0 6 * * mon#2", "0  6 * * MON-fri"]
)
def test_last_days_names_and_nth_weekdays_are_accepted(cron):
    assert accepts(ours, cron)

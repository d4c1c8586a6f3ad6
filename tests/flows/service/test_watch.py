"""When the watcher asks for a run, on a clock that the tests move."""

import os
import sys
import time
from types import SimpleNamespace

import pytest

from comarca.flows.service import watch
from comarca.releases.planning import arrivals
from comarca.releases.planning.plan import DeliveryChangedError, plan_for
from comarca.releases.planning.rejections import reject
from comarca.spec import read_spec
from tests.support.office import register, richer, stored, survey


@pytest.fixture
def service(office, monkeypatch):
    """`service.after(seconds)` gives the periods announced meanwhile, looking once a second."""
    state = SimpleNamespace(now=0, is_idle=True, complaints=[])
    clock = SimpleNamespace(monotonic=lambda: state.now, time=time.time)
    monkeypatch.setattr(watch, "time", clock)
    monkeypatch.setattr(arrivals, "time", clock)
    watcher = watch.Watcher(
        office.spec, office.store, state.complaints.append, lambda: state.is_idle
    )

    def after(seconds, step=1):
        announced = []
        for _ in range(0, seconds, step):
            state.now += step
            announced += [plan.period for plan in watcher.due()]
        return announced

    state.after = after
    return state


def current_plan(office):
    return plan_for(read_spec(office.spec), office.store, "2025")


def test_what_is_in_the_store_is_left_alone(office, service):
    stored(office)
    office.deliver("survey_2025_v2.csv", survey())
    office.deliver("survey_2025_v3.csv.part", richer(2))
    office.edit('["age"]', "[]")
    assert service.after(60, step=5) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["survey_2025.csv", "survey_2025_v2.csv"])
def test_a_changed_or_new_file_is_announced_once_it_is_quiet(office, service, name):
    stored(office)
    assert service.after(10) == []
    office.deliver(name, richer(2))
    assert service.after(8) == []
    assert service.after(2) == ["2025"]
    stored(office)
    assert service.after(100, step=10) == []


def test_a_source_on_a_slow_share_can_ask_for_a_longer_quiet(office, service):
    office.edit('domain = "area"', 'domain = "area"\nquiet_seconds = 30')
    assert service.after(30) == []
    assert service.after(2) == ["2025"]


def test_a_growing_file_is_not_announced(office, service):
    for rows in range(10, 200, 30):
        office.deliver("survey_2025.csv", survey().head(rows))
        assert service.after(6, step=2) == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who is writing")
def test_a_stalled_copy_is_not_announced_until_it_is_closed(office, service):
    with (office.folder / "in" / "survey_2025.csv").open("ab"):
        assert service.after(100, step=10) == []
    assert service.after(1) == ["2025"]


def test_every_complete_period_is_caught_up_oldest_first(office, service):
    for period in (2026, 2024):
        office.deliver(f"survey_{period}.csv", survey())
        office.deliver(f"register_{period}.csv", register())
    office.deliver("survey_2027.csv", survey())
    service.is_idle = False
    assert service.after(100, step=10) == ["2024"]
    stored(office, "2024")
    assert service.after(2) == ["2025"]
    reject(current_plan(office), ("A problem.",))
    assert service.after(2) == ["2026"]


def test_a_period_whose_runs_come_to_nothing_holds_up_no_other(office, service):
    office.deliver("survey_2024.csv", survey())
    office.deliver("register_2024.csv", register())
    assert service.after(50, step=10) == ["2024", "2024", "2025"]


@pytest.fixture
def two_periods(office):
    office.add('[report]\ngeojson = "map.json"')
    (office.folder / "map.json").write_text("{}")
    office.deliver("survey_2024.csv", survey())
    office.deliver("register_2024.csv", register())
    return stored(office, "2024"), stored(office)


@pytest.mark.slow
def test_a_new_map_reruns_no_past_period_but_its_own_data_do(office, service, two_periods):
    (office.folder / "map.json").write_text("{ }")
    assert service.after(10) == ["2025"]
    office.deliver("survey_2024_v2.csv", richer(1.01))
    assert service.after(10) == ["2024"]


def test_a_new_map_does_not_rerun_what_was_withdrawn(office, service, two_periods):
    two_periods[1].withdraw("Wrong")
    (office.folder / "map.json").write_text("{ }")
    assert service.after(10) == []


@pytest.mark.slow
def test_a_new_file_that_loses_to_an_old_one_is_told_once(office, service):
    os.utime(office.deliver("survey_2025_v2.csv", survey()), (0, 0))
    stored(office)
    office.deliver("survey_2025_corrected.csv", richer(2))
    assert service.after(20) == []
    assert len(service.complaints) == 1 and "hides survey_2025_corr" in service.complaints[0]


def test_a_lost_event_is_repeated_ever_more_rarely_and_not_during_a_run(service):
    assert len(service.after(10)) == 1
    assert len(service.after(30, step=10)) == 1
    assert len(service.after(50, step=10)) == 0
    service.is_idle = False
    assert len(service.after(500, step=100)) == 0
    service.is_idle = True
    assert len(service.after(1)) == 1


def test_a_rejected_delivery_waits_for_a_corrected_file_or_spec(office, service):
    reject(current_plan(office), ("A problem.",))
    assert service.after(100, step=10) == []
    office.edit('["age"]', "[]")
    assert service.after(1) == ["2025"]


def test_a_broken_spec_or_a_missing_file_is_told_once_and_survived(office, service):
    office.edit("[survey]", "[surveys]")
    assert service.after(5) == []
    office.edit("[surveys]", "[survey]")
    (office.folder / "in" / "register_2025.csv").unlink()
    assert service.after(5) == []
    assert len(service.complaints) == 2 and "no file matches" in service.complaints[1]
    office.deliver("register_2025.csv", register())
    assert service.after(10) == ["2025"]


def test_a_file_changed_and_changed_back_is_noticed(office):
    plan = current_plan(office)
    plan.confirm()
    file = office.folder / "in" / "survey_2025.csv"
    office.deliver("again.csv", survey()).replace(file)
    with pytest.raises(DeliveryChangedError, match=r"survey_2025\.csv"):
        plan.confirm()


def test_a_part_added_to_a_folder_is_noticed(office):
    (office.folder / "in" / "survey_2025_v2.csv").mkdir()
    office.deliver("survey_2025_v2.csv/1.csv", survey().head(100))
    plan = current_plan(office)
    office.deliver("survey_2025_v2.csv/2.csv", survey().tail(-100))
    with pytest.raises(DeliveryChangedError):
        plan.confirm()

"""Alerts from a command's run, and when a period counts as late. test_serve has the automations."""

from datetime import datetime

import pytest

from comarca.flows.service.lateness import late_period
from comarca.spec import read_spec
from tests.support.office import new_office, register, stored, survey
from tests.support.secrets import ID, INCOME, failing_survey, files_holding, plant
from tests.support.webhook import webhook


def test_failed_and_held_runs_are_announced_without_data_or_tokens(
    tmp_path, prefect_server, monkeypatch
):
    office = new_office(tmp_path, replicates=10)
    with webhook() as hook:
        monkeypatch.setenv("HOOK", f"{hook.url}/hush-1")
        urls = ["${HOOK}", f"json://{hook.host}/hush-2", f"{hook.url}/hush-3/broken"]
        office.add(f'[revisions]\napproval = "always"\n[alerts]\nurls = {urls}')
        plant(office)
        held = office.run()
        office.run()  # nothing new, and so no alert
        office.deliver("survey_2025_v2.csv", failing_survey())
        failed = office.command("run")
    assert failed.status == 2 and "alert to address 3 failed" in held.stderr
    assert len(hook.about("Held: incomes 2025")) == len(hook.about("Failed: incomes 2025")) == 3
    assert office.release(1).manifest.flow_run_id in hook.received[0]["text"]
    assert not any(str(secret) in str(hook.received) for secret in (ID, INCOME))
    assert "hush-" not in held.stderr + failed.stderr
    assert files_holding(office.store.root, b"hush-") == set()


@pytest.mark.parametrize("url", ["${NO_SUCH_HOOK}", "nonesuch://hush", "hush"])
def test_an_address_that_cannot_work_is_refused_and_not_quoted(office, prefect_server, url):
    office.add(f'[alerts]\nurls = ["{url}"]')
    ended = office.command("run")
    assert ended.status == 2 and "[alerts]" in ended.stderr and "hush" not in ended.stderr


def late(office, now):
    found = late_period(read_spec(office.spec), office.store, datetime.fromisoformat(now))
    return found and found.period


def test_the_next_period_is_late_until_all_its_deliveries_are_there(office):
    stored(office)
    office.add('[schedule]\ndue = "45d"\ntimezone = "Europe/Oslo"')
    assert late(office, "2030-01-01T00:00Z") is None
    office.edit('"2025"', '"latest"')
    assert late(office, "2027-02-14T22:59Z") is None
    office.deliver("survey_2026.csv", survey())
    assert late(office, "2027-02-14T23:00Z") == "2026"
    office.deliver("register_2026.csv", register())
    assert late(office, "2027-02-14T23:00Z") is None


def test_a_due_that_cannot_be_followed_is_refused(office):
    office.add('[schedule]\ndue = "45d"')
    office.edit('"2025"', '"spring"')
    assert "`spring` has none" in office.command("serve", "--port", 0).stderr
    office.edit('"45d"', '"soon"')
    assert 'as in "45d"' in office.command("check").stderr

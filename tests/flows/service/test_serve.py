"""`comarca serve` from end to end, with the server that it starts on loopback."""

import os
import socket
import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import httpx
import pytest

from tests.support.browser import open_page
from tests.support.commands import PATIENCE, comarca_process, command_line
from tests.support.office import new_office, register, richer, stored
from tests.support.prefect_api import Api, eventually
from tests.support.secrets import (
    ID,
    INCOME,
    failing_survey,
    files_holding,
    leaks,
    plant,
    with_secret,
)
from tests.support.webhook import webhook

pytestmark = [
    pytest.mark.server,
    pytest.mark.xdist_group("serve"),
    pytest.mark.skipif(sys.platform == "win32", reason="the tests stop the service by a signal"),
]


class Service:
    def __init__(self, office, **environment):
        self.office, self.environment = office, environment
        self.log = office.folder / "logs" / "serve.log"
        self.log.parent.mkdir(exist_ok=True)

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                command_line("serve", self.office.spec, "--port", 0),
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=os.environ | self.environment,
            )
        self.api = Api(self.process.stdout.readline().strip())
        assert self.api.address.startswith("http://127.0.0.1:"), self.log.read_text()

    def stop(self):
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE)
        return self.process.returncode

    def run_that_published(self, delivery):
        def release():
            assert self.process.poll() is None, self.log.read_text()
            current = self.office.store.current("2025")
            return current.manifest.inputs[0].name == delivery and current

        return self.ended(eventually(release).manifest.flow_run_id)

    def ended(self, run_id):
        def run():
            found = self.api.get(f"flow_runs/{run_id}").json()
            return found["end_time"] and found

        return eventually(run)


def quick_office(folder):
    office = new_office(folder, replicates=20)
    office.edit('*.csv"', '*.csv"\nquiet_seconds = 1')
    return office


@pytest.fixture(scope="module")
def hook():
    with webhook() as started:
        yield started


@pytest.fixture(scope="module")
def service(tmp_path_factory, hook):
    """Its v1 was made beforehand by `comarca run`, with an embedded server."""
    office = quick_office(tmp_path_factory.mktemp("served"))
    office.add(f'[alerts]\nurls = ["{hook.url}/token"]\n[revisions]\nmax_relative_change = 0.5')
    plant(office)
    service = Service(office)
    ended = comarca_process("run", office.spec)
    assert ended.status == 0, ended.stderr
    (service.log.parent / "run.log").write_text(ended.stdout + ended.stderr)
    service.start()
    yield service
    service.stop()


@pytest.fixture(scope="module")
def scheduled(service, hook, tmp_path_factory):
    """A namesake on the same server. Its edit starts no run, so only its schedule can."""
    office = quick_office(tmp_path_factory.mktemp("scheduled"))
    office.edit('"2025"', '"latest"')
    for file in (office.folder / "in").iterdir():
        file.rename(file.with_name(file.name.replace("2025", "1997")))
    stored(office, "1997")
    zone = "Pacific/Kiritimati"
    hour = datetime.now(ZoneInfo(zone)).hour
    office.edit('["age"]', "[]")
    office.add(f'[schedule]\ncron = "* {hour},{(hour + 1) % 24} * * *"\ntimezone = "{zone}"')
    office.add(f'due = "45d"\n[alerts]\nurls = ["json://{hook.host}/token"]')
    joined = Service(office, PREFECT_API_URL=f"{service.api.address}/api")
    joined.start()
    yield joined
    joined.stop()


def deliver(service, number, table=None):
    name = f"survey_2025_v{number}.csv"
    service.office.deliver(name, with_secret(richer(1 + number / 100)) if table is None else table)
    return name


# It asks for `scheduled` so that the wait for the next minute passes during the first tests.
def test_the_server_refuses_other_sites(service, scheduled):
    url, other = f"{service.api.address}/api/flow_runs/filter", {"Origin": "http://other.example"}
    assert "CSRF" in httpx.post(url, json={}, trust_env=False, timeout=PATIENCE).text
    assert service.api.get("health").status_code == 200
    for headers in (other, {"Host": "other.example"}):
        answer = service.api.get("health", headers=headers)
        assert answer.status_code == 403 and "access-control-allow-origin" not in answer.headers


@pytest.mark.browser
def test_a_figure_leads_to_its_fit_deliveries_and_run_in_three_clicks(service):
    release = service.office.release(1)
    manifest, address = release.manifest, service.api.address
    tasks = service.api.tasks(manifest.flow_run_id)
    assert len(tasks) == 10 and {task["state_type"] for task in tasks.values()} == {"COMPLETED"}
    with open_page(release.folder / "report.html") as visit:
        link = visit.page.locator("#estimate-2").get_by_role("link", name="Its fit")
        usual, target = "http://127.0.0.1:4200", link.get_attribute("href")
    assert target.startswith(usual)
    with open_page(target.replace(usual, address)) as visit:  # the first click
        page = visit.page
        page.get_by_text("parameters-by-tax", exact=True).first.click()
        for words in ("survey_2025.csv", manifest.checksums["register"][:12], "area_variance"):
            page.get_by_text(words, exact=True).first.wait_for()
        page.get_by_role("link", name="the run that read them").click()
        page.wait_for_url(f"**/flow-run/{manifest.flow_run_id}*")
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("lineage", exact=True).first.click()
        diagram = page.locator("svg.flowchart").first
        diagram.wait_for()
        for words in ("survey_2025.csv", manifest.checksums["survey"][:12], "by_tax", "2025 v1"):
            assert words in diagram.text_content()
        assert visit.outside_requests == []


def test_deliveries_in_quick_succession_end_with_the_newest(service):
    deliver(service, 9)
    eventually(lambda: "survey_2025_v9.csv" in service.log.read_text())
    deliver(service, 11)
    deliver(service, 10)
    run = service.run_that_published("survey_2025_v11.csv")
    assert (run["created_by"]["type"], run["state_name"]) == ("AUTOMATION", "Published")
    assert run["parameters"]["period"] == "2025"
    assert {"product:incomes", "period:2025", "cause:delivery"} < set(run["tags"])
    assert service.office.statuses()[-1] == "current"


def test_a_namesake_gets_its_own_deployment_and_its_own_alerts(service, scheduled, hook):
    names = {d["parameters"]["store"]: d["name"] for d in service.api.filter("deployments")}
    assert names[str(service.office.store.root)] == "incomes"
    assert f"`{names[str(scheduled.office.store.root)]}`" in scheduled.log.read_text()
    [alert] = eventually(lambda: hook.about("Late: incomes 1998"))
    assert "1999-02-15" in alert["message"]


def test_the_schedule_runs_in_its_time_zone_on_a_server_that_was_joined(service, scheduled):
    eventually(lambda: len(scheduled.office.store.releases()) == 2)
    run = scheduled.ended(scheduled.office.release(2, "1997").manifest.flow_run_id)
    assert run["auto_scheduled"] and "cause:schedule" in run["tags"]
    assert scheduled.api == service.api and not (scheduled.office.store.root / ".prefect").exists()
    assert scheduled.stop() == 0
    assert service.api.get("health").is_success


def test_a_bad_delivery_fails_once_and_discloses_nothing(service, hook):
    def failures():
        return [run for run in service.api.runs() if run["state_type"] == "FAILED"]

    office, before = service.office, service.office.statuses()
    name = deliver(service, 20, failing_survey())
    report = service.api.artifacts(eventually(failures)[0]["id"])["validation-report"]
    assert "column \\`income\\`, line 224" in report and "column \\`person\\`" in report
    assert office.statuses() == before
    eventually(lambda: "line 224" in service.log.read_text())

    deliver(service, 20)
    assert service.run_that_published(name)["state_name"] == "Published"
    assert len(failures()) == 1
    [alert] = eventually(lambda: hook.about("Failed: incomes, run incomes 2025"))
    assert failures()[0]["id"] in alert["body"]
    assert not any(str(secret) in str(hook.received) for secret in (ID, INCOME))
    assert any("prefect.db" in file for file in files_holding(office.store.root, b"line 224"))
    assert "survey_2025.csv" in leaks(office.folder / "in")
    assert leaks(office.store.root) == leaks(office.folder / "logs") == set()


@pytest.mark.browser
def test_the_run_button_works_while_a_run_is_under_way_and_a_held_one_is_announced(service, hook):
    def requested():
        runs = service.api.filter("flow_runs", sort="EXPECTED_START_TIME_DESC")
        return [run for run in runs if run["id"] in created and run["end_time"]]

    own = next(d for d in service.api.filter("deployments") if d["name"] == "incomes")
    with open_page(f"{service.api.address}/v2/deployments/deployment/{own['id']}") as visit:
        page = visit.page
        page.get_by_role("button", name="Run", exact=True).first.click()
        page.get_by_role("menuitem", name="Quick run").click()
        name = deliver(service, 21, with_secret(richer(3)))
        eventually(lambda: f"Read {name}" in service.log.read_text())
        with page.expect_response("**/create_flow_run") as asked:
            page.get_by_role("dialog").get_by_role("button", name="Run", exact=True).click()
        assert asked.value.status == 201
        created = {asked.value.json()["id"]}
    [run] = eventually(requested)
    assert run["state_name"] == "Unchanged" and "cause:request" in run["tags"]
    assert len(eventually(lambda: hook.about("Held: incomes"))) == 1


def test_a_spec_is_served_once(service):
    ended = service.office.command("serve", "--port", 0)
    assert ended.status == 1 and "already served" in ended.stderr


def test_the_service_marks_a_killed_run_as_crashed(service, tmp_path):
    office = new_office(tmp_path / "killed", replicates=100_000)
    line = command_line("run", office.spec, "--store", service.office.store.root, "--period", 1999)
    for source in ("survey", "register"):
        (office.folder / f"in/{source}_2025.csv").rename(office.folder / f"in/{source}_1999.csv")
    environment = os.environ | {"PREFECT_API_URL": f"{service.api.address}/api"}
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, env=environment) as run:
        assert any("Estimated by_age" in text for text in run.stderr)
        run.kill()
    killed = next(run for run in service.api.runs() if run["name"] == "incomes 1999")
    assert service.ended(killed["id"])["state_type"] == "CRASHED"
    running = {"state": {"type": {"any_": ["RUNNING"]}}, "tags": {"all_": ["period:1999"]}}
    assert service.api.filter("flow_runs", flow_runs=running) == []


def test_a_restart_catches_up_and_keeps_the_history(service):
    runs, address = {run["id"] for run in service.api.runs()}, service.api
    automations = len(service.api.filter("automations"))
    assert service.stop() == 0
    assert service.log.read_text().endswith("Stopped.\n")
    assert "Traceback" not in service.log.read_text()
    with pytest.raises(httpx.ConnectError):
        address.get("health")
    name = deliver(service, 30)
    service.office.deliver("register_2025_v2.csv", with_secret(register()).reverse())
    service.start()
    assert service.run_that_published(name)["created_by"]["type"] == "AUTOMATION"
    assert runs < {run["id"] for run in service.api.runs()}
    assert len(service.api.filter("automations")) == automations  # not one for each start
    assert service.office.command("verify").status == 0


def test_an_address_beyond_loopback_needs_a_password(office):
    ended = office.command("serve", "--host", "0.0.0.0")
    assert ended.status == 2 and "PREFECT_SERVER_API_AUTH_STRING" in ended.stderr
    assert not (office.store.root / ".prefect").exists()


def test_a_port_in_use_is_explained(office):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = comarca_process("serve", office.spec, "--port", taken.getsockname()[1])
    assert ended.status == 1 and "Choose another --port" in ended.stderr

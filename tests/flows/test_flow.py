"""The main flow, on a real server."""

import errno
import hashlib
import shutil

import polars as pl
import pytest

import comarca
from comarca.schemas.results import COLUMNS
from tests.support.office import (
    TINY_AREA,
    Office,
    files_of,
    new_office,
    register,
    richer,
    survey,
    unreadable_survey,
)
from tests.support.prefect_api import Api, eventually
from tests.support.secrets import ID, INCOME, files_holding, leaks
from tests.support.upgrades import upgrade


@pytest.fixture(scope="module")
def first_runs():
    return []


@pytest.fixture
def office(prefect_server, first_runs, tmp_path_factory, tmp_path, monkeypatch):
    """A copy of an office whose v1 was made by the flow, with one worker. Only v1 has charts."""
    if not first_runs:
        first = new_office(tmp_path_factory.mktemp("first"))
        first.run("--workers", 1)
        first_runs.append(first)
    monkeypatch.setattr("comarca.tasks.publishing.render", lambda *_: "<p>A report</p>")
    return Office(shutil.copytree(first_runs[0].folder, tmp_path / "office"))


@pytest.fixture
def api(prefect_server):
    return Api(prefect_server.address)


def reused(release):
    return {record.name: record.reused_from for record in release.manifest.estimates}


def assert_same_as_python(release, spec):
    results = comarca.estimate(spec)
    for table in COLUMNS:
        assert release.table(table).equals(getattr(results, table)), table


def test_the_flow_and_the_python_call_give_the_same_tables(office):
    assert_same_as_python(office.release(1), office.spec)


def test_the_manifest_names_the_inputs_outputs_and_run(office, api):
    release = office.release(1)
    manifest, files = release.manifest, files_of(release.folder)
    assert release.folder == office.folder / "releases" / "incomes" / "2025" / "v1"
    assert manifest.outputs == {
        name: hashlib.sha256(content).hexdigest()
        for name, content in files.items()
        if name != "manifest.json"
    }
    assert {"estimates.parquet", "parameters.parquet", "report.html"} < set(manifest.outputs)
    delivered = files_of(office.folder / "in")
    assert [(i.name, i.sha256, i.rows) for i in manifest.inputs] == [
        (name, hashlib.sha256(delivered[name]).hexdigest(), table.height)
        for name, table in {"survey_2025.csv": survey(), "register_2025.csv": register()}.items()
    ]
    assert manifest.spec["estimate"][0]["fit"] == "reml"
    assert manifest.packages["polars"] == pl.__version__
    run = api.get(f"flow_runs/{manifest.flow_run_id}").json()
    assert (run["name"], run["state_name"]) == ("incomes 2025 v1", "Published")


def subflow(release, name):
    return next(r.flow_run_id for r in release.manifest.estimates if r.name == name)


def test_each_estimate_is_a_subflow_and_tasks_are_joined_by_their_true_edges(office, api):
    release, plan = office.release(1), "checksum deliveries"
    assert api.parents(release.manifest.flow_run_id) == {
        plan: set(),
        "read survey": {plan},
        "read register": {plan},
        "link": {"read survey", "read register"},
        "estimate / by_age": {"link"},
        "estimate / by_tax": {"link"},
        "validate results": {"estimate / by_age", "estimate / by_tax"},
        "revisions and disclosure": {"validate results"},
        "report": {"revisions and disclosure"},
        "publish v1": {"revisions and disclosure", "report"},
    }
    chunks = {"replicates by_tax 1-100", "replicates by_tax 101-120"}
    refit = "refit by_tax without exposed respondents"
    assert api.parents(subflow(release, "by_tax")) == {
        "prepare by_tax": set(),
        "fit by_tax": {"prepare by_tax"},
        "predict by_tax": {"fit by_tax"},
        **{stage: {"fit by_tax"} for stage in (*chunks, refit)},
        "flag by_tax": {"fit by_tax", "predict by_tax", *chunks},
        "guard by_tax": {"flag by_tax", refit},
    }


def test_runs_are_tagged_and_a_release_is_an_asset_of_its_deliveries(office, api):
    release = office.release(1)
    for run in (release.manifest.flow_run_id, subflow(release, "by_age")):
        found = api.get(f"flow_runs/{run}").json()
        assert set(found["tags"]) == {"product:incomes", "period:2025", "cause:command"}
    assert found["parameters"]["linked"] == found["parameters"]["setting"] == "<Local>"
    wanted = {"event": {"name": ["prefect.asset.materialization.succeeded"]}}
    wanted["related"] = {"id": [f"prefect.flow-run.{release.manifest.flow_run_id}"]}
    [event] = eventually(lambda: api.filter("events", filter=wanted)["events"])
    assert event["resource"]["prefect.resource.id"] == "comarca://incomes/releases/2025/v1"
    assert {r["prefect.resource.id"] for r in event["related"]} >= {
        f"comarca://incomes/deliveries/{i.name}/{i.sha256[:12]}" for i in release.manifest.inputs
    }


def test_the_artifacts_tell_what_was_checked_fitted_and_published(office, api):
    manifest = office.release(1).manifest
    artifacts = api.artifacts(manifest.flow_run_id)
    assert set(artifacts) == {"validation-summary", "link-summary", "revisions", "lineage"}
    assert "222 rows" in artifacts["validation-summary"]
    assert "```mermaid" in artifacts["lineage"]
    fit = api.artifacts(subflow(office.release(1), "by_tax"))["parameters-by-tax"]
    assert "| tax |" in fit
    assert all(
        e.sha256[:12] in page for e in manifest.inputs for page in (fit, artifacts["lineage"])
    )


def test_the_same_bytes_publish_nothing_even_under_a_new_name(office, api):
    runs = len(api.runs())
    office.deliver("survey_2025_v2.csv", survey())
    office.add('[schedule]\ncron = "0 6 * * 1"')
    ended = office.run()
    assert "Nothing changed since incomes 2025 v1" in ended.stderr
    assert ended.stdout.strip() == str(office.release(1).folder)
    assert (office.statuses(), len(api.runs())) == (["current"], runs)


def test_a_changed_register_recomputes_only_the_estimates_that_it_touches(office, api):
    before = files_of(office.release(1).folder)
    office.deliver("register_2025_v2.csv", register().with_columns(pl.col("age") ** 2))
    office.run()
    second = office.release(2)
    assert files_of(office.release(1).folder) == before
    assert reused(second) == {"by_age": None, "by_tax": 1}
    assert_same_as_python(second, office.spec)
    assert "fit by_age" in api.tasks(subflow(second, "by_age"))
    assert set(api.tasks(subflow(second, "by_tax"))) == {"prepare by_tax", "reuse by_tax of v1"}
    revisions = api.artifacts(second.manifest.flow_run_id)["revisions"]
    assert "11 of 24 figures moved" in revisions
    largest = revisions.partition("Largest moves")[2]
    assert "| mean | 11 |" in largest and f"| mean | {TINY_AREA} |" not in largest


def test_new_code_gives_the_same_bytes_on_more_workers_and_so_publishes_nothing(
    office, api, monkeypatch
):
    upgrade(monkeypatch)
    assert "no figure moved since incomes 2025 v1" in office.run().stderr
    runs = len(api.runs())
    assert "Nothing changed since incomes 2025 v1" in office.run().stderr
    assert (office.statuses(), len(api.runs())) == (["current"], runs)

    upgrade(monkeypatch, "a third")
    office.edit('period = "2025"', 'period = "2025"\ndescription = "Again"')
    office.run("--workers", 3)
    first, second = office.release(1), office.release(2)
    assert reused(second) == {"by_age": None, "by_tax": None}
    for table in COLUMNS:
        assert first.content(f"{table}.parquet") == second.content(f"{table}.parquet")


def test_a_bad_delivery_fails_once_with_every_problem_and_its_correction_goes_through(office, api):
    office.deliver("survey_2025_v2.csv", unreadable_survey())
    office.deliver("register_2025_v2.csv", register().drop("area"))
    ended = office.command("run")
    assert ended.status == 2 and "Traceback" not in ended.stderr
    assert "survey_2025_v2.csv, column `income`, line 4" in ended.stderr
    assert "register_2025_v2.csv" in ended.stderr
    run = api.runs()[-1]
    assert run["state_type"] == "FAILED"
    assert api.tasks(run["id"])["read survey"]["run_count"] == 1
    assert "line 4" in api.artifacts(run["id"])["validation-report"]
    assert "line 4" in office.command("releases").stderr
    assert office.statuses() == ["current"]

    office.deliver("survey_2025_v2.csv", richer(1.01))
    office.deliver("register_2025_v2.csv", register())
    office.run()
    assert office.statuses() == ["superseded", "current"]
    assert "rejected" not in office.command("releases").stderr


def test_an_estimate_that_cannot_be_fitted_is_bad_input_and_publishes_nothing(office):
    office.deliver("register_2025_v2.csv", register().with_columns(tax=2 * pl.col("age")))
    office.edit('["tax"]', '["tax", "age"]')
    ended = office.command("run")
    assert ended.status == 2 and "`age`" in ended.stderr
    assert office.statuses() == ["current"]


def test_a_passing_io_error_is_retried(office, api, monkeypatch):
    from comarca.tasks import reading

    real, faults = reading.read_source, [OSError(errno.ESTALE, "Stale file handle")]

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        return real(*arguments)

    monkeypatch.setattr(reading, "read_source", flaky)
    office.edit('period = "2025"', 'period = "2025"\ndescription = "Again"')
    office.run()
    assert api.tasks(office.release(2).manifest.flow_run_id)["read survey"]["run_count"] == 2
    assert reused(office.release(2)) == {"by_age": 1, "by_tax": 1}


def test_a_read_that_fails_once_as_if_the_file_were_damaged_rejects_nothing(office, monkeypatch):
    from comarca.tasks import reading

    real, faults = reading.read_source, [comarca.InputError("It is damaged or cut short.")]

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        return real(*arguments)

    monkeypatch.setattr(reading, "read_source", flaky)
    office.edit('period = "2025"', 'period = "2025"\ndescription = "Again"')
    office.run()
    assert not faults and office.statuses() == ["superseded", "current"]


def test_a_delivery_replaced_while_it_is_read_is_never_mislabelled(office, monkeypatch):
    from comarca.tasks import reading

    real, replacements = reading.read_source, [richer(3)]

    def replaced_first(*arguments):
        if replacements:
            office.deliver("survey_2025_v2.csv", replacements.pop())
        return real(*arguments)

    monkeypatch.setattr(reading, "read_source", replaced_first)
    monkeypatch.setattr("comarca.releases.planning.arrivals.QUIET_SECONDS", 0)
    file = office.deliver("survey_2025_v2.csv", richer(2))
    assert "changed while it was being read" in office.run().stderr
    assert office.statuses() == ["superseded", "current"]
    checksum = hashlib.sha256(file.read_bytes()).hexdigest()
    assert office.release(2).manifest.checksums["survey"] == checksum
    assert_same_as_python(office.release(2), office.spec)


def test_a_release_that_moves_too_much_is_held(office, api):
    office.add("[revisions]\nmax_standard_errors = 3")
    office.deliver("survey_2025_v2.csv", richer(2))
    assert "held for approval" in office.run().stderr
    assert api.runs()[-1]["state_name"] == "Held"
    assert "Nothing changed since incomes 2025 v2, which is held" in office.run().stderr
    assert office.statuses() == ["current", "held"]


def test_a_withdrawn_version_comes_back_only_when_reissued(office):
    office.command("withdraw", "--version", 1, "--reason", "A false alarm")
    assert "withdrawn: A false alarm" in office.run().stderr
    assert office.statuses() == ["withdrawn"]
    office.run("--reissue")
    assert office.statuses() == ["withdrawn", "current"]
    assert reused(office.release(2)) == {"by_age": None, "by_tax": None}


def test_a_library_s_message_reaches_neither_prefect_nor_the_terminal(
    office, prefect_server, monkeypatch, caplog
):
    def fail(job):
        try:
            raise KeyError(ID)
        except KeyError as error:
            raise ValueError(f"cannot use {INCOME}") from error

    monkeypatch.setattr("comarca.estimation.steps.fit", fail)
    office.edit('["age"]', "[]")
    ended = office.command("run")
    assert ended.status == 1 and "Unexpected ValueError" in ended.stderr
    (office.store.root / "terminal.log").write_text(ended.stderr + caplog.text)
    assert files_holding(prefect_server.home, b"Unexpected ValueError")
    assert leaks(prefect_server.home) == leaks(office.store.root) == set()

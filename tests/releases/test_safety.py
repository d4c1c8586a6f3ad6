"""Kills, full disks and runs at once never leave a partial, mislabelled or lost version."""

import errno
import shutil
import subprocess
import sys

import pytest

from comarca import files
from comarca.files import exclusive
from comarca.releases import publish
from comarca.releases.store import Store
from comarca.releases.verify import faults
from tests.support.commands import PATIENCE, command_line
from tests.support.office import draft_for, files_of, richer, stored
from tests.support.prefect_api import Api, eventually


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def every_state_of(root, action, copies):
    """Copy the store at each line of `action` that changed it: what a kill there would leave."""
    states, seen = [], []

    def trace(frame, event, argument):
        if frame.f_code.co_filename not in (publish.__file__, files.__file__):
            return None
        if (now := contents(root)) not in seen:
            seen.append(now)
            states.append(shutil.copytree(root, copies / str(len(states))))
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    finally:
        sys.settrace(earlier)
    return states


@pytest.mark.slow
def test_a_kill_at_any_line_of_publishing_leaves_whole_versions(office, tmp_path):
    stored(office)
    office.deliver("survey_2025_v2.csv", richer(2))
    draft = draft_for(office)
    states = every_state_of(
        office.store.root, lambda: publish.publish(office.store, draft, "page"), tmp_path / "states"
    )
    assert len(states) > 12
    counts = set()
    for root in states:
        store = Store(root, "incomes")
        counts.add(len(store.releases()))
        assert [fault for release in store.releases() for fault in faults(release)] == []
        if len(store.releases()) == 1:
            release = publish.publish(store, draft, "page")
            assert files_of(release.folder) == files_of(office.release(2).folder)
    assert counts == {1, 2}


@pytest.mark.slow
@pytest.mark.parametrize("room", range(6))
def test_a_full_disk_leaves_the_store_as_it_was(office, monkeypatch, room):
    stored(office)
    before, draft, written = contents(office.store.root), draft_for(office), []

    def write(path, content):
        written.append(path)
        if len(written) > room:
            path.write_bytes(content[:10])
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        path.write_bytes(content)

    monkeypatch.setattr(publish, "write_durably", write)
    with pytest.raises(OSError, match="No space"):
        publish.publish(office.store, draft, "page")
    assert contents(office.store.root) == before


@pytest.mark.slow
def test_a_version_is_never_overwritten_even_without_the_lock(office):
    slow = draft_for(office)
    office.deliver("survey_2025_v2.csv", richer(2))
    before = files_of(stored(office).folder)
    with pytest.raises(OSError):
        publish.publish(office.store, slow, "page")
    assert files_of(office.release(1).folder) == before


def test_publishing_again_after_a_lost_answer_is_harmless(office):
    draft = draft_for(office)
    assert publish.publish(office.store, draft, "") == publish.publish(office.store, draft, "")


def started(office):
    line = command_line("run", office.spec)
    return subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def read_until(process, words):
    assert any(words in line for line in process.stderr), f"it never said: {words}"


def test_two_runs_at_once_publish_the_newest_delivery_once(office, prefect_server):
    with exclusive(office.store.work_folder("2025") / "run.lock"):
        runs = [started(office), started(office)]
        for run in runs:
            read_until(run, "Waiting for another run")
        office.deliver("survey_2025_v2.csv", richer(2))
    endings = sorted(run.communicate(timeout=PATIENCE)[1].splitlines()[-1] for run in runs)
    assert endings == ["Nothing changed since incomes 2025 v1.", "Published incomes 2025 v1."]
    assert office.release(1).manifest.inputs[0].name == "survey_2025_v2.csv"


def test_after_a_kill_the_next_run_needs_no_clean_up(office, prefect_server):
    api = Api(prefect_server.address)
    office.edit("replicates = 120", "replicates = 100000")
    with started(office) as run:
        read_until(run, "Read register")
        run.kill()
    killed = api.runs()[-1]["id"]
    assert office.statuses() == []
    office.edit("replicates = 100000", "replicates = 20")
    office.run()
    assert office.statuses() == ["current"]
    eventually(lambda: api.get(f"flow_runs/{killed}").json()["state_type"] == "CRASHED")

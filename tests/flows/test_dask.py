"""A real Dask cluster on several hosts, which are network namespaces of the test's own."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from comarca.deliveries.named_columns import every_column
from comarca.deliveries.reading.streamed.batches import rows_of
from comarca.failures import RunError
from comarca.releases.store import Store
from comarca.schemas.results import COLUMNS
from comarca.schemas.sources import RegisterSpec
from tests.support import nation
from tests.support.commands import PATIENCE

# Its own network, mounts and processes: nothing can reach it, and all of it ends with the first.
APART = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
SIZES = (60, 900, 1400, 3000, 2000, 1000)
SPEC = """
name = "incomes"
period = "2025"
survey = { path = "survey.parquet", domain = "town", id = "person" }
register = { path = "register", stream = true }

[[estimate]]
name = "poverty"
predictor = "empirical_best"
response = "income"
covariates = ["age", "wealth", "schooling"]
indicators = ["poverty_rate", "gini"]
replicates = 30
"""


@pytest.fixture
def apart():
    has_tools = sys.platform == "linux" and shutil.which("unshare") and shutil.which("ip")
    line = APART + ["--map-root-user"] * bool(has_tools and os.geteuid())
    probe = ["ip", "link", "add", "port", "type", "veth", "peer", "other"]
    if not has_tools or subprocess.run([*line, *probe], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("network namespaces cannot be made")
    return line


@pytest.mark.slow
@pytest.mark.server
def test_hosts_give_the_bytes_of_one_worker_though_one_is_cut_off_and_one_dies(apart, tmp_path):
    people = nation.register(SIZES)
    nation.write_parts(tmp_path / "register", people[:5000], people[5000:], rows=700)
    nation.survey(SIZES, 400).write_parquet(tmp_path / "survey.parquet")
    (tmp_path / "spec.toml").write_text(SPEC)
    root = Path(__file__).parents[2]
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | {
        "PYTHONPATH": str(root),
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",  # the least that Dask takes
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "11s",
    }
    line = [*apart, sys.executable, "-m", "tests.support.cluster", tmp_path]
    subprocess.run(line, cwd=root, env=environment, timeout=PATIENCE, check=True)

    alone, spread = (Store(tmp_path / store, "incomes").open() for store in ("alone", "spread"))
    for table in COLUMNS:
        assert spread.content(f"{table}.parquet") == alone.content(f"{table}.parquet")
    assert (tmp_path / "cut off").readlink() != (tmp_path / "killed").readlink()
    hosts, rows = zip(*(file.name.split()[1:] for file in tmp_path.glob("read *")), strict=True)
    assert len(set(hosts)) > 1
    assert max(map(int, rows)) < people.height / 2
    assert "is read here" not in (tmp_path / "spread.log").read_text()
    recorded = set(json.loads((tmp_path / "tasks.json").read_text()))
    assert {f"read register, pass {p}, share {s}" for p in (1, 2, 3) for s in (1, 2, 3)} < recorded


@pytest.mark.parametrize("theirs", ["the same", "another", "none"])
def test_the_flow_reads_a_share_whose_file_the_worker_lacks(tmp_path, monkeypatch, theirs):
    from comarca.flows import shares
    from comarca.flows.runners import Workforce

    def submit(task, parameters):
        return SimpleNamespace(result=lambda: inspect.unwrap(task.fn)(**parameters))

    file, people, said = tmp_path / "register.parquet", nation.register(SIZES), []
    people.write_parquet(file)
    rows, _ = rows_of("register", {"register": file}, every_column("register", RegisterSpec()))
    people[int(theirs == "another") :].write_parquet(file)
    if theirs == "none":
        file.unlink()
    monkeypatch.setattr(shares, "say", said.append)
    read = shares.readers_of(Workforce(SimpleNamespace(submit=submit), 1))
    assert list(read(lambda share: share.count, rows)) == [people.height]
    assert len(said) == (theirs != "the same")


def test_a_worker_with_other_code_refuses():
    from comarca.tasks.estimating import Fitted

    with pytest.raises(RunError, match="another version of comarca"):
        Fitted(None, None, "other code").checked()

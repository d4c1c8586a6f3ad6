"""A real Dask scheduler with two worker processes."""

import os
import subprocess
import sys

import pytest

from comarca.failures import RunError
from comarca.releases.store import Store
from comarca.schemas.results import COLUMNS
from tests.support.commands import PATIENCE
from tests.support.office import new_office
from tests.support.prefect_api import Api, eventually

# Each worker runs this first. The one that starts replicate 201 dies there, once.
SABOTAGE = """
import os
from comarca.estimation import chain

def replicate(job, fitted, batch, real=chain.replicate):
    if batch.start == 200 and not os.path.exists({marker!r}):
        open({marker!r}, "w").close()
        os._exit(9)
    return real(job, fitted, batch)

chain.replicate = replicate
"""


@pytest.fixture
def cluster(tmp_path):
    from distributed import LocalCluster

    sabotage = tmp_path / "sabotage.py"
    sabotage.write_text(SABOTAGE.format(marker=str(tmp_path / "died")))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=0, **options) as scheduler:
        address = scheduler.scheduler_address
        line = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        line += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", f"--preload={sabotage}"]
        line += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        environment = {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"}
        workers = [subprocess.Popen(line, env=environment) for _ in range(2)]
        try:
            eventually(lambda: len(scheduler.scheduler.workers) == 2)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait(PATIENCE)


def test_a_cluster_gives_the_bytes_of_one_worker_though_a_worker_dies(
    prefect_server, cluster, tmp_path
):
    address, workers = cluster
    office = new_office(tmp_path / "office", replicates=400)
    office.run("--workers", 1)
    office.run("--scheduler", address, "--store", tmp_path / "spread")
    assert sorted(worker.poll() or 0 for worker in workers) == [0, 9]

    local, spread = office.release(1), Store(tmp_path / "spread", "incomes").open()
    for table in COLUMNS:
        assert spread.content(f"{table}.parquet") == local.content(f"{table}.parquet")
    api, run = Api(prefect_server.address), spread.manifest.flow_run_id
    eventually(lambda: {task["state_type"] for task in api.tasks(run).values()} == {"COMPLETED"})
    parents = api.parents(run)
    assert parents["fit by_tax"] == {"prepare by_tax"}
    assert parents["replicates by_tax 201-300"] == {"fit by_tax"}
    assert parents["validate results"] == {"link", "flag by_age", "flag by_tax"}


def test_a_worker_with_other_code_refuses():
    from comarca.tasks.estimating import Fitted

    with pytest.raises(RunError, match="another version of comarca"):
        Fitted(None, None, "other code").checked()

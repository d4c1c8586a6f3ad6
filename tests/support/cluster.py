"""A cluster of four hosts: this process's network namespace, and three that it makes.

Run as `python -m tests.support.cluster FOLDER`, under `unshare`. It runs the spec in the folder on
one thread and on the cluster. Dask's workers load this file too, which gives them their mishaps.
"""

import json
import os
import subprocess
import sys
import traceback
from pathlib import Path

HEAD, HOSTS = "10.0.0.1", ("10.0.0.2", "10.0.0.3", "10.0.0.4")
PASSWORD = "test:test"


def dask_setup(worker):
    """The first to read a share of the second pass is cut off. The first at replicate 11 dies."""
    from comarca.deliveries.arrays.streamed.units import Units
    from comarca.deliveries.reading.streamed.batches import Rows
    from comarca.estimation import steps

    host, batches, parts, replicate = os.environ["HOST"], Rows.batches, Units.parts, steps.replicate

    def is_first_to(mishap):
        try:
            Path(mishap).symlink_to(host)
        except FileExistsError:
            return False
        return True

    def noted_batches(rows, *arguments):
        Path(f"read {host} {rows.count}").touch()
        return batches(rows, *arguments)

    def cut_off(*arguments):
        if is_first_to("cut off"):
            ip("link set eth0 down")
        return parts(*arguments)

    def killed(job, fitted, batch):
        if batch.start == 10 and is_first_to("killed"):
            os._exit(9)
        return replicate(job, fitted, batch)

    Rows.batches, Units.parts, steps.replicate = noted_batches, cut_off, killed


def ip(*commands):
    for command in commands:
        subprocess.run(["ip", *command.split()], check=True)


def build_network():
    assert os.getpid() == 1, "only in namespaces of its own"
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)  # for the hosts' names
    ip("link set lo up", "link add hub up type bridge", f"address add {HEAD}/24 dev hub")
    for number, host in enumerate(HOSTS):
        ip(
            f"netns add {host}",
            f"link add port{number} up master hub type veth peer eth0 netns {host}",
            f"-n {host} address add {host}/24 dev eth0",
            f"-n {host} link set eth0 up",
            f"-n {host} link set lo up",
        )


def main(folder):
    build_network()
    os.environ["PREFECT_API_URL"] = f"http://{HEAD}:4200/api"
    os.environ["PREFECT_API_AUTH_STRING"] = PASSWORD
    for host in HOSTS:
        line = ["ip", "netns", "exec", host, sys.executable, "-m", "distributed.cli.dask_worker"]
        line += [f"tcp://{HEAD}:8786", f"--host={host}", "--nthreads=1", "--no-nanny"]
        line += ["--no-dashboard", f"--local-directory={folder}", f"--preload={__file__}"]
        subprocess.Popen(line, cwd=folder, env=os.environ | {"HOST": host})

    from distributed import LocalCluster

    from comarca.flows.server.connection import Listener, started, wait_until_healthy
    from tests.support.commands import comarca
    from tests.support.prefect_api import eventually

    with started(folder, Listener(HEAD, 4200), PASSWORD) as server:
        dask = LocalCluster(n_workers=0, host=HEAD, scheduler_port=8786, dashboard_address=None)
        wait_until_healthy(server)
        eventually(lambda: len(dask.scheduler.workers) == len(HOSTS))
        runs = {"alone": ("--workers", 1), "spread": ("--scheduler", dask.scheduler_address)}
        for store, options in runs.items():
            ended = comarca("run", folder / "spec.toml", "--store", folder / store, *options)
            assert ended.status == 0, ended.stderr
            (folder / f"{store}.log").write_text(ended.stderr)
        (folder / "tasks.json").write_text(json.dumps(eventually(_recorded_tasks)))
        os._exit(0)  # as the first process of its namespace, which ends all the others


def _recorded_tasks():
    """The names of those that completed, once the server has heard of the last of both runs."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        names = [run.name for run in client.read_task_runs() if run.state.is_completed()]
    return names if sum(name.startswith("publish") for name in names) == 2 else None


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except BaseException:
        traceback.print_exc()
        os._exit(1)

"""A real Dask scheduler and two worker processes, on loopback."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import LocalCluster

import waveqsm
from tests.sessions import map_in, stored


def local_cluster(workers, memory):
    return LocalCluster(
        host="127.0.0.1",
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        dashboard_address="127.0.0.1:0",
        resources={"MEMORY": memory},
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(workers=2, memory=2e9) as started:
        yield started


def run(scans, folder, cluster, protocol="protocol.toml"):
    address = cluster.scheduler_address
    protocol = protocol and scans / protocol
    return waveqsm.run(scans, protocol=protocol, scheduler=address, output=folder)


def test_a_worker_killed_at_work_leaves_the_map_as_it_is_locally(
    scans, cluster, tmp_path, expected
):
    with ThreadPoolExecutor(1) as pool:
        running, victim = pool.submit(run, scans, tmp_path, cluster), None
        while victim is None and not running.done():
            time.sleep(0.01)
            workers = list(cluster.scheduler.workers.values())
            busy = [worker.name for worker in workers if worker.processing]
            victim = cluster.workers[busy[0]].pid if busy and stored(tmp_path) else None
        os.kill(victim, signal.SIGKILL)
        running.result(600)
    assert "on the cluster" in (tmp_path / "logs/waveqsm.log").read_text()
    assert not list(tmp_path.rglob(".partial-*"))
    np.testing.assert_array_equal(map_in(tmp_path), expected)


def test_bad_input_on_a_worker_is_the_same_error_as_here(scans, cluster, tmp_path):
    with pytest.raises(waveqsm.InputError, match=r"ori-\d\.dat.*wave"):
        run(scans, tmp_path, cluster, protocol=None)


def test_a_task_too_large_for_every_worker_is_refused(scans, tmp_path):
    with local_cluster(workers=1, memory=1e8) as small:
        with pytest.raises(waveqsm.InputError, match=r"largest worker has 0\.1 GiB"):
            run(scans, tmp_path, small)
        assert not stored(tmp_path)

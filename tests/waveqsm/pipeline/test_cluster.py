"""A real Dask scheduler and two worker processes, on loopback."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import LocalCluster

import waveqsm
from tests.sessions import map_in, stored
from waveqsm.pipeline import cluster as on_cluster
from waveqsm.pipeline import installation
from waveqsm.pipeline.tasks import Cost, Task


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


def test_workers_with_other_code_store_nothing(scans, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(on_cluster, "installed_code", lambda: "another commit")
    with pytest.raises(waveqsm.InputError, match="Install the same commit"):
        run(scans, tmp_path, cluster)
    assert not stored(tmp_path)


def test_an_installation_is_told_by_its_source_and_weights_alone(tmp_path, monkeypatch):
    def code(place, changed):
        for name in ("waveqsm/stage.py", "waveqsm/weights/a.safetensors", "recon/kernel.py"):
            (tmp_path / place / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / place / name).write_text("as released")
        (tmp_path / place / changed).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / place / changed).write_text("changed")
        monkeypatch.setattr(
            installation,
            "import_module",
            lambda package: SimpleNamespace(__path__=[tmp_path / place / package]),
        )
        return installation.installed_code.__wrapped__()

    released = code("a", "recon/__pycache__/kernel.nbc")
    assert code("b", "waveqsm/protocol/presets/demo.toml") == released
    assert code("c", "recon/kernel.py") != released
    assert code("d", "waveqsm/weights/a.safetensors") != released


@pytest.mark.parametrize("resources", [{"MEMORY": 100e9}, None])
def test_tasks_are_planned_to_the_memory_at_which_dask_pauses(tmp_path, monkeypatch, resources):
    def task(memory):
        return Task("inversion", tmp_path / "work/map.h5", print, (), Cost(memory, 0))

    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 100e9)
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    sizes = {"n_workers": 1, "memory_limit": 100e9, "resources": resources}
    with LocalCluster(processes=False, **loopback, **sizes) as one, one.get_client() as client:
        with pytest.raises(waveqsm.InputError, match=r"largest worker has 74\.5 GiB"):
            on_cluster._survey(client, [task(81e9)])
        claim = on_cluster._survey(client, [task(79e9)])
    assert claim(task(40e9)) == (resources and {"MEMORY": pytest.approx(50e9)})

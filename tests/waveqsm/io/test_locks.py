import errno
import fcntl
import os
import subprocess
import sys
import threading
import time

import pytest

from waveqsm import InputError
from waveqsm.io import locks
from waveqsm.io.locks import locked, refusing

BUSY = refusing("It is busy.")
HOLDER = """
import fcntl, os, pathlib, sys
from waveqsm.io.locks import locked
def refuse(*arguments):
    raise OSError(int(sys.argv[2]), "no flock")
if int(sys.argv[2]):
    fcntl.flock = refuse
with locked(pathlib.Path(sys.argv[1]), print):
    print("held", flush=True)
    sys.stdin.read()
"""


def lose_flock(monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    if number:
        monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture(params=[0, errno.ENOSYS, errno.ENOLCK], ids=["local", "Lustre", "NFS"])
def file_system(request, monkeypatch):
    lose_flock(monkeypatch, request.param)
    return request.param


def test_a_lock_keeps_others_out_until_its_holder_is_killed(tmp_path, file_system):
    path = tmp_path / ".lock"
    command = [sys.executable, "-c", HOLDER, path, str(file_system)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="busy"), locked(path, BUSY):
            pass
        holder.kill()
    with locked(path, BUSY):
        pass
    assert [one.name for one in tmp_path.iterdir()] in ([".lock"], [])


def test_takers_that_race_hold_the_lock_one_at_a_time(tmp_path, file_system, monkeypatch):
    monkeypatch.setattr(locks, "_POLL_S", 0.001)
    inside, crowds = [], []

    def work():
        for _ in range(10):
            with locked(tmp_path / ".lock", lambda: None):
                inside.append(1)
                time.sleep(0.001)
                crowds.append(len(inside))
                inside.pop()

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert crowds == [1] * 40


def test_another_machine_s_lease_ends_only_when_it_is_not_renewed(tmp_path, monkeypatch):
    lose_flock(monkeypatch, errno.EOPNOTSUPP)
    holder = tmp_path / ".lock.held" / "0ther000-99999999-00000000"
    holder.parent.mkdir()
    holder.touch()
    with pytest.raises(InputError, match="busy"), locked(tmp_path / ".lock", BUSY):
        pass
    os.utime(holder, (0, time.time() - locks.LEASE_S - 5))
    with locked(tmp_path / ".lock", BUSY):
        assert not holder.exists()


def test_a_living_holder_renews_its_lease(tmp_path, monkeypatch):
    lose_flock(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(locks, "RENEWAL_S", 0.01)
    with locked(tmp_path / ".lock", BUSY):
        [holder] = (tmp_path / ".lock.held").iterdir()
        os.utime(holder, (0, 0))
        for _ in range(1000):
            if holder.stat().st_mtime == 0:
                time.sleep(0.01)
        with pytest.raises(InputError, match="busy"), locked(tmp_path / ".lock", BUSY):
            pass

"""A lock on a folder, which a killed holder does not keep, on any file system.

The system's own lock, flock, ends with its holder. Lustre mounted without it, and NFS without its
lock daemon, refuse the call. There the lock is a lease, which its holder renews while it lives.
"""

import errno
import os
import secrets
import shutil
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from waveqsm.io.fingerprint import digest
from waveqsm.model.errors import InputError

RENEWAL_S = 10.0
LEASE_S = 300.0  # well above the minute for which NFS may show a file's old times
_POLL_S = 0.25
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}


@contextmanager
def locked(path: Path, if_busy: Callable[[], None]) -> Iterator[None]:
    """Hold the lock `path`. If it is taken, call `if_busy`, and wait unless that raises."""
    with ExitStack() as held:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            take = _take_flock if _has_flock(path) else _take_lease
            if not take(path, held):
                if_busy()
                while not take(path, held):
                    time.sleep(_POLL_S)
        except OSError as error:
            raise InputError(
                f"{path.parent} cannot be written: {error.strerror}. Choose another output folder."
            ) from error
        yield


def refusing(why: str) -> Callable[[], None]:
    """Return the `if_busy` of a command that does not wait."""

    def refuse() -> None:
        raise InputError(why)

    return refuse


def _has_flock(path: Path) -> bool:
    """Ask the system, as filelock's answer depends on its release and on the error."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_FLOCK
    return True


def _take_flock(path: Path, held: ExitStack) -> bool:
    try:
        held.enter_context(FileLock(path).acquire(timeout=0))
    except Timeout:
        return False
    return True


def _take_lease(path: Path, held: ExitStack) -> bool:
    """The lease is a folder with one file, which is named after the holder.

    A folder can be renamed only onto none or an empty one, so of two takers one wins. A dead
    holder's file is removed by its name, so a slow taker cannot remove its successor's.
    """
    lease = path.with_name(f"{path.name}.held")
    path.touch()  # to read the file server's clock, from which ours may differ
    with suppress(FileNotFoundError):
        for holder in lease.iterdir():
            if not _is_dead(holder, now=path.stat().st_mtime):
                return False
            holder.unlink()
    name = f"{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
    offer = path.with_name(f"{path.name}.{name}")
    offer.mkdir()
    try:
        (offer / name).touch()
        offer.rename(lease)
    except OSError as error:
        shutil.rmtree(offer)
        if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
            return False
        raise
    held.enter_context(_renewing(lease / name))
    return True


@contextmanager
def _renewing(holder: Path) -> Iterator[None]:
    done = threading.Event()

    def renew() -> None:
        while not done.wait(RENEWAL_S):
            with suppress(OSError):
                os.utime(holder)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with suppress(OSError):  # the next holder may be there already
            holder.unlink()
            holder.parent.rmdir()


def _is_dead(holder: Path, now: float) -> bool:
    import psutil

    machine, _, rest = holder.name.partition("-")
    if machine == _machine() and not psutil.pid_exists(int(rest.partition("-")[0])):
        return True
    return now - holder.stat().st_mtime > LEASE_S


def _machine() -> str:
    """Containers may share a host's name, but they number their processes apart."""
    namespace = Path("/proc/self/ns/pid")
    return digest(socket.gethostname(), namespace.exists() and namespace.stat().st_ino)[:8]

"""Folders for Numba's and Matplotlib's caches, where their usual ones cannot be written.

Numba refuses to import a cached kernel, ours or SigPy's, if it can write neither beside the source
nor in the home folder, as in a container or a shared install. SigPy's kernels are not ours to
decorate, so the remedy is for the whole process, before any of them is imported.
"""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PREFIX = "waveqsm-cache-"
_WITH_KERNELS = ("waveqsm", "recon", "inversion", "sigpy")


def provide_caches() -> None:
    """Set NUMBA_CACHE_DIR and MPLCONFIGDIR if they are needed, and else change nothing."""
    if sys.platform != "linux":
        return
    home_cache = _can_write(_in_home("XDG_CACHE_HOME", ".cache") / "numba")
    if _is_inherited("NUMBA_CACHE_DIR") or not (
        home_cache or _is_given("NUMBA_CACHE_DIR") or _can_write_beside_kernels()
    ):
        os.environ["NUMBA_CACHE_DIR"] = str(_private_folder() / "numba")
        if numba := sys.modules.get("numba"):
            numba.config.reload_config()
    home_config = _can_write(_in_home("XDG_CONFIG_HOME", ".config") / "matplotlib")
    if _is_inherited("MPLCONFIGDIR") or not (
        (home_cache and home_config) or _is_given("MPLCONFIGDIR")
    ):
        os.environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")


def _in_home(variable: str, default: str) -> Path:
    with suppress(RuntimeError):  # a container's user may have no home at all
        return Path(os.environ.get(variable) or Path.home() / default)
    return Path(os.devnull)


def _is_given(variable: str) -> bool:
    return bool(os.environ.get(variable)) and _can_write(Path(os.environ[variable]))


def _is_inherited(variable: str) -> bool:
    """Slurm hands our choice on to other machines, where that folder may be someone else's."""
    return Path(os.environ.get(variable, "")).parent.name.startswith(_PREFIX)


def _can_write_beside_kernels() -> bool:
    origins = (spec.origin for spec in map(find_spec, _WITH_KERNELS) if spec and spec.origin)
    return all(_can_write(Path(origin).with_name("__pycache__")) for origin in origins)


def _can_write(folder: Path) -> bool:
    """Say whether the folder can be written, or made."""
    nearest = next(filter(os.path.lexists, (folder, *folder.absolute().parents)))
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


@cache
def _private_folder() -> Path:
    """Return a temporary folder that is this user's alone, and the same each time if possible.

    A cache holds code that is run, so one that another user could have filled is never used.
    """
    folder = Path(tempfile.gettempdir()) / f"{_PREFIX}{os.geteuid()}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if (
            found.st_uid == os.geteuid()
            and stat.S_ISDIR(found.st_mode)
            and not found.st_mode & 0o77
        ):
            return folder
    for_this_run = tempfile.mkdtemp(prefix=_PREFIX)
    atexit.register(shutil.rmtree, for_this_run, ignore_errors=True)
    return Path(for_this_run)

"""What tells two installations of waveqsm apart."""

from functools import cache
from importlib import import_module
from pathlib import Path

from waveqsm.io.fingerprint import digest, fingerprint

_NOT_RUN = {"__pycache__", "presets"}  # a task carries its protocol with it


@cache
def installed_code() -> str:
    """Return a digest of the source, weights and other files that decide a stage's result.

    The version number cannot serve: it stays the same from one commit to the next. The answer is
    kept, as a process goes on running what it has imported when the files are upgraded.
    """
    files = {}
    for package in ("waveqsm", "recon", "inversion"):
        folder = Path(import_module(package).__path__[0])
        for path in folder.rglob("[!.]*"):
            name = path.relative_to(folder.parent)
            if _NOT_RUN.isdisjoint(name.parts) and path.is_file():
                files[name.as_posix()] = fingerprint(path)
    return digest(files)

"""Simulate a session: raw files as a scanner would write them, and the truth behind them."""

import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from waveqsm.io.locks import locked, refusing
from waveqsm.io.protocol import load_protocol, locate_protocol
from waveqsm.model.errors import InputError
from waveqsm.model.progress import Progress, silent

MAX_ORIENTATIONS = 99
_OUR_NAMES = re.compile(r"ori-\d+(_ref)?\.(dat|mrd)|protocol\.toml|(sequence|reference)\.seq|truth")


@dataclass(frozen=True)
class Simulation:
    """Where a simulated session was written."""

    folder: Path
    scans: tuple[Path, ...]  # one an orientation; a separate reference of X.dat is X_ref.dat
    protocol: Path  # for the reconstruction
    truth: Path  # a folder


def simulate_scans(
    protocol: str | Path,
    output: str | Path,
    *,
    orientations: int | None = None,
    progress: Progress = silent,
) -> Simulation:
    """Write raw files, their protocol and their truth to the folder `output`.

    `protocol` is a TOML file or the name of a preset. `orientations` defaults to the number of
    head rotations in it. An earlier simulation in the folder is replaced; other files are kept.
    """
    from waveqsm.simulate.session import simulate_session

    source, folder = locate_protocol(protocol), Path(output)
    settings = load_protocol(source)
    if orientations is not None and not 1 <= orientations <= MAX_ORIENTATIONS:
        raise InputError(
            f"{orientations} orientations cannot be simulated. Ask for 1 to {MAX_ORIENTATIONS}."
        )
    try:
        earlier = _earlier_simulation(folder, source)
        with _staging(folder) as scratch:
            simulate_session(settings, scratch, orientations, progress=progress)
            written = list(scratch.glob("ori-*[0-9].*"))
            for path in earlier:
                path.rename(scratch / f".replaced-{path.name}")
            for path in sorted(scratch.glob("[!.]*"), reverse=True):  # references before scans
                if not (folder / path.name).exists():
                    path.rename(folder / path.name)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. "
            "Free some space, or choose another output folder."
        ) from error
    scans = tuple(folder / f"ori-{n + 1}{path.suffix}" for n, path in enumerate(written))
    return Simulation(folder, scans, folder / "protocol.toml", folder / "truth")


def _earlier_simulation(folder: Path, source: Path) -> list[Path]:
    """Return what is to be replaced: never the protocol in use, nor files from elsewhere."""
    found = [path for path in sorted(folder.glob("*")) if _OUR_NAMES.fullmatch(path.name)]
    found = [path for path in found if path.resolve() != source.resolve()]
    if found and not (folder / "truth" / "poses.json").is_file():
        raise InputError(
            f"{found[0]} would be overwritten, and is not from an earlier simulation. "
            "Choose another output folder."
        )
    return found


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder inside `folder`. It leaves no trace, nor does a `folder` left empty."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    scratch, lock_file = folder / ".partial-simulation", folder / ".simulation.lock"
    busy = f"{folder} is being written by another simulation. Wait, or choose another folder."
    lock = ExitStack()
    lock.enter_context(locked(lock_file, refusing(busy)))  # if refused, the file is not ours
    try:
        with lock:
            try:
                shutil.rmtree(scratch, ignore_errors=True)  # what a killed run left
                scratch.mkdir()
                yield scratch
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    finally:
        lock_file.unlink(missing_ok=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()

"""What the reconstruction benchmarks share: simulated scans, and commands timed from outside."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from recon.coils import calibrate_coils
from recon.groups import FoldedScan, fold
from recon.kspace import Acquisition, Complex, Double, Grid, KSpace
from recon.lattice import find_lattice
from waveqsm.io.nifti import write_volume
from waveqsm.io.protocol import load_protocol
from waveqsm.io.raw import read_scans
from waveqsm.model.progress import silent
from waveqsm.model.volume import Volume
from waveqsm.studies.scoring import score_magnitude


class Cost(NamedTuple):
    seconds: float
    gibibytes: float  # at the peak; never less than the caller's own, so keep that small


def run_command(*arguments: str | Path, cores: int = 2, checkout: Path | None = None) -> Cost:
    """Run `waveqsm ARGUMENTS` in a process of its own, with the code in `checkout` if given."""
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(cores))
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    command = ["taskset", "-c", allowed, sys.executable, "-m", "waveqsm", *arguments]
    start = time.perf_counter()
    process = subprocess.Popen(
        command, env=os.environ | threads, stdout=subprocess.DEVNULL, cwd=checkout
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 2**20)


def describe(folder: Path, amplitude_mT_m: float, **simulation: Any) -> Path:
    """Write the protocol of a scan with seven wave cycles beside its folder."""
    tables = {"wave": {"amplitude_mT_m": amplitude_mT_m, "cycles": 7}, "simulation": simulation}
    folder.with_suffix(".toml").write_text(tomli_w.dumps(tables))
    return folder.with_suffix(".toml")


def time_recon(folder: Path, output: Path, cores: int = 2) -> Cost:
    scan, protocol = folder / "ori-1.dat", folder / "protocol.toml"
    return run_command("recon", scan, "-p", protocol, "-o", output, cores=cores)


def output_error(folder: Path, output: Path) -> float:
    return score_magnitude(min(output.rglob("*part-mag*.nii.gz")), folder / "truth")


def image_error(folder: Path, image: Complex, grid: Grid) -> float:
    """Return the magnitude's error against the truth, in percent."""
    with tempfile.TemporaryDirectory() as scratch:
        write_volume(Path(scratch, "magnitude.nii"), Volume(abs(image), grid.affine))
        return score_magnitude(Path(scratch, "magnitude.nii"), folder / "truth")


def open_scan(folder: Path) -> Acquisition:
    protocol = load_protocol(folder / "protocol.toml")
    (scan,) = read_scans(
        folder / "ori-1.dat", reference=folder / "ori-1_ref.dat", protocol=protocol
    )
    return scan.slabs[0]


def fold_scan(folder: Path) -> tuple[KSpace, FoldedScan]:
    acquisition = open_scan(folder)
    kspace = acquisition.echoes[0]
    lattice = find_lattice(kspace.lines)
    assert lattice is not None
    assert kspace.wave is not None
    return kspace, fold(kspace, lattice, calibrate_coils(acquisition), silent)


def true_trajectory(folder: Path) -> Double:
    """Return the actual wave trajectory, centred on its line as AutoPSF's is."""
    wave = json.loads((folder / "truth" / "wave.json").read_text())
    trajectory = np.vstack([wave["k_per_m"], wave["off_centre_cycles"]])
    return np.asarray(trajectory - trajectory.mean(axis=1, keepdims=True))

"""Small sessions that go the whole way to a map in a few seconds, and ways to look at a run."""

import subprocess
import sys

import nibabel
import numpy as np

from tests.simulation import simulate_tiny
from waveqsm.model.identity import Identity

ANNA = Identity("Quixotte^Annabel", "PID-778899", "19570412", "F", patient_position="HFS")
BORIS = Identity("Zarkovich^Borislav", "PID-112233", "19811230", "M", patient_position="HFS")
SMALL = {
    "matrix": (48, 40, 40),
    "echo_times_ms": (16,),
    "snr": 150,
    "head_rotations_deg": ((0, 0, 0), (16, 0, 0)),
    "identity": ANNA,
}
COMMAND = [sys.executable, "-m", "waveqsm"]


def simulate_session(folder, **overrides):
    simulate_tiny(folder, **(SMALL | overrides))
    return folder


def command(*arguments, **options):
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=600, **options)


def map_in(folder, label="sub-01"):
    return np.asarray(nibabel.load(folder / label / "anat" / f"{label}_Chimap.nii.gz").dataobj)


def stored(folder):
    """Return when each entry of the work store was written, by name."""
    return {path.name: path.stat().st_mtime_ns for path in (folder / "work").glob("*.h5")}


def stages_redone(folder, before):
    return sorted(name.split("-")[0] for name, _ in stored(folder).items() - before.items())

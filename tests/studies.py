"""A BIDS study of small heads, some of them broken."""

import nibabel
import numpy as np

from tests.waveqsm.io.images.head import echoes
from tests.waveqsm.io.images.spellings import file_an_echo


def write_subject(folder, name, seed=0, gain=1.0):
    """Write the head with noise of its own. `gain` scales the map, by a wrong field strength."""
    noise = np.random.default_rng(seed).normal(0, 3, (2, *echoes().shape))
    z = echoes() + noise[0] + 1j * noise[1]
    return file_an_echo(folder, name=name, z=z, MagneticFieldStrength=3 / gain)


def cut(files):
    files.phase[1].write_bytes(files.phase[1].read_bytes()[:9000])


def lose_phase(files):
    for path in files.phase:
        path.unlink()


def unfetch(files):
    for path in files.images:
        path.unlink()
        path.symlink_to(f"../../.git/annex/objects/{path.name}")


BREAKS = {
    cut: "cut short|not a complete",
    lose_phase: "no gradient-echo phase",
    unfetch: "not fetched",
}


def write_study(folder, count, broken):
    """Write sub-1 to sub-`count`, of which the three numbered in `broken` are broken."""
    files = {n: write_subject(folder, f"sub-{n}", seed=n) for n in range(1, count + 1)}
    for number, spoil in zip(broken, BREAKS, strict=True):
        spoil(files[number])
    return folder


def maps_in(folder):
    paths = sorted(folder.rglob("*_Chimap.nii.gz"))
    return {path.name.split("_Chi")[0]: nibabel.load(path).get_fdata().tobytes() for path in paths}

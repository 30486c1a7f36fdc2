"""The automatic brain mask against known brains.

    python -m benchmarks.brain_mask

The T1-weighted head is MRIcron's `ch2`, from the Debian package mricron-data, and its brain is
`ch2bet`. Two harder heads are made from it. In both the brain is uniform, as it nearly is in a
gradient echo. One has a strong bias field, and in the other the skull base is as bright as brain.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.paper.drawing import print_table
from benchmarks.paper.subjects import DATA
from tests.waveqsm.phase.heads import head, scan
from waveqsm.io.nifti import read_mask, read_volume
from waveqsm.model.volume import Affine, FloatVolume, Mask, voxel_size_mm
from waveqsm.phase.brain_mask import find_brain
from waveqsm.phase.morphology import dilate

TEMPLATES = Path("/usr/share/mricron/templates")
MARGIN_MM = 6.0  # the mask is meant to take in the CSF around the brain
SKULL_BASE_MM, SKULL_BASE_TOP_MM = 15.0, -20.0  # its thickness, and its top in the template's z

Case = tuple[FloatVolume, Mask, Affine]  # magnitude, true brain, affine


def t1_head(step: int) -> Case:
    """Return every step-th voxel of the 1 mm template."""
    every = (slice(None, None, step),) * 3
    image, brain = read_volume(TEMPLATES / "ch2.nii.gz"), read_volume(TEMPLATES / "ch2bet.nii.gz")
    return image.data[every], brain.data[every] > 0, image.affine @ np.diag([step, step, step, 1])


def cases() -> Iterator[tuple[str, Case]]:
    magnitude = read_volume(DATA / "challenge2016" / "magn.nii.gz")
    brain = read_mask(DATA / "challenge2016" / "msk.nii.gz").data
    yield "Real gradient echo without its skull", (magnitude.data, brain, magnitude.affine)
    yield "Real T1-weighted head, 2 mm", t1_head(2)

    image, brain, affine = t1_head(3)
    level = np.median(image[brain])
    x, y, z = np.tensordot(affine[:3, :3], np.indices(image.shape), 1)
    x, y, z = x + affine[0, 3], y + affine[1, 3], z + affine[2, 3]
    bias = np.exp(0.007 * x + 0.005 * z + 0.6 * (y / 100) ** 2).astype(np.float32)
    uniform = np.where(brain, level, image)
    yield "That head at 3 mm, uniform brain, strong bias field", (uniform * bias, brain, affine)
    base = dilate(brain, voxel_size_mm(affine), SKULL_BASE_MM) & (z < SKULL_BASE_TOP_MM)
    bright = np.where(base, level, uniform)
    yield "That head at 3 mm, uniform brain, bright skull base", (bright, brain, affine)

    echo = abs(scan(head(), (12,), tesla=7, snr=30, bias=1).echoes[0])
    yield "Simulated head and neck, strong bias field", (echo, head().tissues.brain, head().affine)


def score(magnitude: FloatVolume, brain: Mask, affine: Affine) -> list[str]:
    found, voxel_mm = find_brain(magnitude, affine), voxel_size_mm(affine)
    outside_ml = (found & ~dilate(brain, voxel_mm, MARGIN_MM)).sum() * np.prod(voxel_mm) / 1000
    return [f"{found[brain].mean():.1%}", f"{outside_ml:.0f} ml"]


def main() -> None:
    columns = ["Magnitude image", "True brain kept", f"Mask more than {MARGIN_MM:g} mm outside it"]
    print_table(columns, [[name, *score(*case)] for name, case in cases()])


if __name__ == "__main__":
    main()

"""The two subjects: the 2016 challenge's real brain, and the simulator's head."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inversion.problem import FloatVolume, Orientation, Problem, Vector3
from waveqsm.io.nifti import read_volume
from waveqsm.model.volume import radians_per_ppm, voxel_size_mm
from waveqsm.simulate.field import tissue_field
from waveqsm.simulate.phantom import head_phantom

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("WAVEQSM_TEST_DATA", ROOT.parent / "shared" / "data"))
FIELD_OF_VIEW_MM = np.array([160, 200, 160])
SNR = 25


@dataclass(frozen=True, eq=False)
class Subject:
    problem: Problem
    reference_ppm: FloatVolume  # the truth, or COSMOS of 12 orientations for the real brain
    view: tuple[int, int, int]  # the voxel that the figures cut through
    labels: NDArray[np.uint8] | None = None

    def first(self, count: int) -> Problem:
        """Return the problem of the first few orientations."""
        return replace(self.problem, orientations=self.problem.orientations[:count])


@cache
def real_brain() -> Subject:
    field, magnitude, mask, cosmos = (
        read_volume(DATA / "challenge2016" / f"{name}.nii.gz")
        for name in ("phs_tissue", "magn", "msk", "chi_cosmos")
    )
    inside = np.ascontiguousarray(mask.data > 0)
    orientation = Orientation(
        np.ascontiguousarray(field.data * inside),
        np.ascontiguousarray(magnitude.data),
        (0, 0, 1),
        radians_per_ppm(3, 0.025),
    )
    problem = Problem((orientation,), inside, voxel_size_mm(field.affine))
    return Subject(problem, np.ascontiguousarray(cosmos.data), view=(86, 80, 80))


@cache
def five_orientations() -> Subject:
    """At 3 T and 25 ms, in the first five orientations that a volunteer really reached."""
    directions = np.loadtxt(DATA / "b0_directions.txt", usecols=(1, 2, 3), max_rows=5)
    return simulated_head([tuple(b) for b in directions.tolist()], 2.0, 3, 0.025)


@cache
def shallow_rotations() -> Subject:
    """At 7 T and 19 ms, with the head nodding by 0, 7 and 13 degrees."""
    return simulated_head(nods(0, 7, 13), 1.25, 7, 0.019)


def nods(*angles_deg: float) -> list[Vector3]:
    return [(0.0, float(np.sin(a)), float(np.cos(a))) for a in np.radians(angles_deg)]


def simulated_head(
    directions: Sequence[Vector3], voxel_mm: float, b0_t: float, echo_time_s: float
) -> Subject:
    """Return registered tissue fields, made on a grid twice as fine and with thermal noise."""
    x, y, z = shape = (2 * np.rint(FIELD_OF_VIEW_MM / voxel_mm)).astype(int).tolist()
    affine = np.diag([voxel_mm / 2] * 3 + [1])
    affine[:3, 3] = -FIELD_OF_VIEW_MM / 2 - [0, 0, 5]
    head = head_phantom((x, y, z), affine)
    chi = (head.chi_ppm - head.chi_ppm[head.brain].mean()) * head.brain
    mask, scale = halved(head.brain) == 1, radians_per_ppm(b0_t, echo_time_s)
    magnitude = halved(head.magnitude * np.exp(-head.r2star_per_s * b0_t / 3 * echo_time_s))
    random, orientations = np.random.default_rng(0), []
    for direction in directions:
        field = halved(tissue_field(chi, upright(direction) @ affine))
        noise = random.standard_normal((2, *mask.shape), np.float32)
        signal = magnitude + np.median(magnitude[mask]) / SNR * (noise[0] + 1j * noise[1])
        field += np.angle(signal) / scale
        orientations.append(Orientation(field * mask, np.abs(signal) * mask, direction, scale))
    view = np.array(shape) // 4 + np.rint(np.array([20, 0, 5]) / voxel_mm).astype(int)
    # A voxel keeps its label only if the structure fills it.
    labels = head.labels[::2, ::2, ::2] * (np.ptp(_blocks(head.labels), axis=(1, 3, 5)) == 0)
    problem = Problem(tuple(orientations), mask, (voxel_mm, voxel_mm, voxel_mm))
    return Subject(problem, halved(chi), tuple(view), labels)


def upright(direction: Vector3) -> NDArray[np.float64]:
    """Return a rotation that takes `direction` onto the magnet's axis."""
    across = np.cross((0.0, 1.0, 0.0), direction)
    across /= np.linalg.norm(across)
    rotation = np.eye(4)
    rotation[:3, :3] = across, np.cross(direction, across), direction
    return rotation


def _blocks(volume: NDArray[np.generic]) -> NDArray[np.generic]:
    x, y, z = volume.shape
    return volume.reshape(x // 2, 2, y // 2, 2, z // 2, 2)


def halved(volume: NDArray[np.generic]) -> FloatVolume:
    halved: FloatVolume = _blocks(volume).mean(axis=(1, 3, 5), dtype=np.float32)
    return halved

"""Complex images of the simulator's head, made without passing through k-space."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from waveqsm.model.volume import Image, radians_per_ppm
from waveqsm.simulate import field, geometry
from waveqsm.simulate.phantom import Tissues, head_phantom


@dataclass(frozen=True, eq=False)
class Head:
    tissues: Tissues
    tissue_ppm: np.ndarray
    background_ppm: np.ndarray
    affine: np.ndarray
    pose: np.ndarray


@cache
def head(voxel_mm=(3, 3, 3), size_mm=(180, 216, 180), turn_deg=(0, 0, 0), shift_mm=(0, 0, 0)):
    shape = tuple(round(size / voxel) for size, voxel in zip(size_mm, voxel_mm, strict=True))
    slab = geometry.SlabGeometry(np.multiply(shape, voxel_mm, dtype=float), np.eye(3), np.zeros(3))
    affine, pose = slab.affine(shape), geometry.pose(turn_deg, shift_mm)
    tissues = head_phantom(shape, affine, pose)
    own = field.tissue_field(tissues.chi_ppm, affine)
    # On a coarse grid the skull's field would be blurred into the brain.
    step = 2 if min(voxel_mm) > 2 else 1
    background = field.background_field(slab, tuple(step * n for n in shape), pose)
    centred = tuple(slice(step * n // 2 % step, None, step) for n in shape)
    return Head(tissues, own, background[centred], affine, pose)


def positions(shape, affine):
    """Return x, y and z in units of 100 mm."""
    return geometry.grid_points(affine, *map(np.arange, shape)) / 100


def scan(head, times_ms, tesla=3.0, snr=50.0, bias=0.0, seed=0):
    """Return its echoes, with a curved phase offset and a bias field of strength -1 to 1."""
    x, y, z = positions(head.tissue_ppm.shape, head.affine)
    shadow = np.exp(-((x + 0.5) ** 2 + y**2 + (z + 0.3) ** 2) / 0.1)
    profile = np.exp(bias * (0.7 * x + 0.5 * z + 0.6 * y**2 - 0.8 * shadow))
    offset = 1 + 2 * x - y + tesla / 2 * (x**2 + y**2 + 0.7 * z**2)
    total_ppm = head.tissue_ppm + head.background_ppm
    random = np.random.default_rng(seed)
    echoes = np.empty((len(times_ms), *x.shape), np.complex64)
    times_s = tuple(time / 1e3 for time in times_ms)
    for echo, time_s in zip(echoes, times_s, strict=True):
        decay = np.exp(-head.tissues.r2star_per_s * (tesla / 3 * time_s))
        echo[...] = np.exp(1j * (offset + radians_per_ppm(tesla, time_s) * total_ppm))
        echo *= head.tissues.magnitude * profile * decay
        echo.real += random.standard_normal(x.shape, np.float32) / snr
        echo.imag += random.standard_normal(x.shape, np.float32) / snr
    return Image(echoes, head.affine, times_s, tesla)

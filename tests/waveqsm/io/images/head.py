"""A small oblique head with odd sizes, whose field is that of spheres in closed form."""

from functools import cache

import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

SHAPE = (41, 47, 37)
TIMES_MS = (4.0, 9.0, 14.0)
TIMES_S = tuple(time / 1000 for time in TIMES_MS)
FIELD_T = 3.0
SPHERES = [((20, 10, 5), 11, 0.2), ((-18, -14, -4), 10, -0.12)]  # centre and radius in mm, ppm
AIR = ((0, 55, -75), 20, 9.0)


def grid(shape=SHAPE, voxel_mm=(3.5, 3.5, 3.5)):
    axes = Rotation.from_euler("xyz", [20, -8, 5], degrees=True).as_matrix() * voxel_mm
    return nibabel.affines.from_matvec(axes, -axes @ (np.array(shape) - 1) / 2)


AFFINE = grid()


def positions(shape=SHAPE, affine=AFFINE):
    return nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def sphere_field_ppm(ras, centre, radius, chi):
    offset = ras - centre
    distance = np.maximum(np.linalg.norm(offset, axis=-1), 1e-3)
    outside = chi / 3 * (radius / distance) ** 3 * (3 * (offset[..., 2] / distance) ** 2 - 1)
    return np.where(distance > radius, outside, 0)


@cache
def echoes(shape=SHAPE, voxel_mm=(3.5, 3.5, 3.5)):
    """Return complex echoes (x, y, z, echo), with wraps, a phase offset and noise."""
    ras = positions(shape, grid(shape, voxel_mm))
    ppm = sum(sphere_field_ppm(ras, *sphere) for sphere in [*SPHERES, AIR]) + 0.004 * ras[..., 0]
    depth = np.linalg.norm(ras / [56, 66, 50], axis=-1)
    scalp = (depth > 1.12) & (depth < 1.2)
    density = 1000.0 * (depth < 1) + 700 * scalp
    times = np.array(TIMES_S)
    phase = 0.02 * ras[..., 1:2] + 2 * np.pi * 42.577478 * FIELD_T * ppm[..., None] * times
    noise = np.random.default_rng(0).normal(0, 5, (2, *phase.shape))
    return density[..., None] * np.exp(-25 * times + 1j * phase) + noise[0] + 1j * noise[1]


def coil_echoes(count):
    """Return (x, y, z, echo, coil) for a ring of coils."""
    angles = 2 * np.pi * np.arange(count) / count
    centres = 90 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    distance = np.linalg.norm(positions()[..., None, :] - centres, axis=-1)
    sensitivity = np.exp(-((distance / 90) ** 2) + 1j * (distance / 60 + angles))
    return echoes()[..., None] * sensitivity[..., None, :]
